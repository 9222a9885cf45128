"""Sparse-matrix operators with pluggable schemes."""
