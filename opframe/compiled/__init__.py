"""The compiled path: Numba kernels, and what runs them."""
