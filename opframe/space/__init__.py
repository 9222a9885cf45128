"""Grids, and the sparse matrices that live on them."""
