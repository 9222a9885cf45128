"""Allocating and scanning vectors."""

import numpy as np

from opframe.arrays import Vector
from opframe.compiled.jit import kernel

_HUGE = 2**19  # From this size NumPy asks for huge pages, which matter more than alignment.


def empty(size: int) -> Vector:
    """An uninitialised vector for a kernel to fill, aligned for vector instructions."""
    return _aligned(size) if size < _HUGE else np.empty(size)


@kernel
def _aligned(size: int) -> Vector:
    return np.empty(size)  # Numba aligns to 32 bytes, and NumPy only to 16.


@kernel
def any_nonzero(values: Vector) -> bool:
    # Unlike NumPy's, this stops at the first.
    for value in values:  # noqa: SIM110
        if value != 0:
            return True
    return False
