"""Steppers that work part by part."""
