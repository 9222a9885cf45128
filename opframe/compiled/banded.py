"""Banded LU on many grid lines at once; see `Lines` and `LineFactors`."""

import numpy as np
from numba import uint64

from opframe.arrays import Array, Mask, Vector
from opframe.compiled.jit import inline, kernel

_ABREAST = 8  # Lines swept together when they are not side by side in memory.


@inline
def _span(first: int, last: int, j: int, gap: int, step: int, size: int) -> tuple[int, int]:
    """The number of node j on line ``first``, and how many lines before ``last`` have a node j."""
    node = first * gap + j * step
    return node, max(0, min(last - first, size - node))


@kernel
def factor(
    start: int, stop: int, length: int, gap: int, step: int, lu: Array, limit: float, failed: Mask
) -> None:
    """Overwrite the bands of −h·A with L's multipliers, the inverse pivots and the rest of U."""
    width = lu.shape[0] // 2
    abreast = stop - start if gap == 1 else _ABREAST
    for first in range(start, stop, abreast):
        for j in range(length):
            node, count = _span(first, min(first + abreast, stop), j, gap, step, lu.shape[1])
            for k in range(count):
                i = uint64(node + k * gap)
                lu[width, i] += 1
                row, growth = 0.0, 0.0
                for band in range(2 * width + 1):
                    row += abs(lu[band, i])
                for back in range(min(width, j), 0, -1):
                    pivot = i - uint64(back * step)
                    multiplier = lu[width - back, i] * lu[width, pivot]
                    lu[width - back, i] = multiplier
                    for ahead in range(1, width + 1):
                        update = multiplier * lu[width + ahead, pivot]
                        lu[width - back + ahead, i] -= update
                        growth += abs(update)
                lu[width, i] = 1 / lu[width, i]
                if not (growth <= limit * row and abs(lu[width, i]) < np.inf):
                    failed[0] = True


@kernel
def solve(
    start: int,
    stop: int,
    length: int,
    gap: int,
    step: int,
    lu: Array,
    rhs: Vector,
    extra: Vector,
    before: float,
    after: float,
    x: Vector,
) -> None:
    width = lu.shape[0] // 2
    abreast = stop - start if gap == 1 else _ABREAST
    for first in range(start, stop, abreast):
        last = min(first + abreast, stop)
        for j in range(length):
            node, count = _span(first, last, j, gap, step, x.size)
            for k in range(count):
                i = uint64(node + k * gap)
                total = rhs[i] + before * extra[i]
                for back in range(1, min(width, j) + 1):
                    total -= lu[uint64(width - back), i] * x[i - uint64(back * step)]
                x[i] = total
        for j in range(length - 1, -1, -1):
            node, count = _span(first, last, j, gap, step, x.size)
            for k in range(count):
                i = uint64(node + k * gap)
                total = x[i]
                for ahead in range(1, min(width, length - 1 - j) + 1):
                    if i + uint64(ahead * step) < x.size:
                        total -= lu[uint64(width + ahead), i] * x[i + uint64(ahead * step)]
                x[i] = total * lu[width, i]
        for j in range(length if after else 0):
            node, count = _span(first, last, j, gap, step, x.size)
            for k in range(count):
                x[uint64(node + k * gap)] += after * extra[uint64(node + k * gap)]
