"""Banded LU on many grid lines at once; see `Lines` and `LineFactors`."""

import numpy as np
from numba import uint64

from opframe.arrays import Array, Mask, Vector
from opframe.compiled.jit import inline, kernel
from opframe.compiled.tridiagonal import GROWTH

_ABREAST = 16  # Lines swept together when they are not side by side in memory.


@inline
def _span(first: int, last: int, j: int, gap: int, step: int, size: int) -> tuple[int, int]:
    """The number of node j on line ``first``, and how many lines before ``last`` have a node j."""
    node = first * gap + j * step
    return node, max(0, min(last - first, size - node))


@kernel
def factor(
    start: int, stop: int, length: int, gap: int, step: int, factors: tuple[Array, Mask]
) -> bool:
    """Overwrite the bands of −h·A with L's multipliers, the inverse pivots and the rest of U.

    The second of ``factors`` marks which bands any line uses at its node j. The outer ones tend to
    serve only the nodes beside an edge. Returns whether every pivot was sound.
    """
    lu, used = factors
    width, sound = lu.shape[0] // 2, True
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
                    if multiplier == 0:
                        continue
                    lu[width - back, i] = multiplier
                    for ahead in range(1, width + 1):
                        update = multiplier * lu[width + ahead, pivot]
                        lu[width - back + ahead, i] -= update
                        growth += abs(update)
                lu[width, i] = 1 / lu[width, i]
                sound &= growth <= GROWTH * row and abs(lu[width, i]) < np.inf
                for band in range(2 * width + 1):
                    if lu[band, i] != 0:
                        used[band, j] = True
    return sound


@inline
def _take_away(x: Vector, band: Vector, node: int, count: int, gap: int, shift: int) -> None:
    """x[i] −= band[i]·x[i + shift], for one node on each of ``count`` lines."""
    if gap == 1:  # Apart, so that it vectorises.
        for i in range(uint64(node), uint64(node + count)):
            x[i] -= band[i] * x[i + uint64(shift)]
    else:
        for k in range(count):
            i = uint64(node + k * gap)
            x[i] -= band[i] * x[i + uint64(shift)]


@kernel
def solve(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: tuple[Array, Mask], rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    lu, used = factors
    width, abreast = lu.shape[0] // 2, stop - start if gap == 1 else _ABREAST
    pivots = lu[width]
    for first in range(start, stop, abreast):
        last = min(first + abreast, stop)
        # The nodes of these lines lie in runs, which the pointwise work takes whole.
        runs, run = (length, last - first) if gap == 1 else (1, (last - first) * gap)
        for node in range(first * gap, first * gap + runs * step, step):
            for i in range(uint64(node), uint64(min(node + run, x.size))):
                x[i] = rhs[i] + before * extra[i]
        for j in range(1, length):
            node, count = _span(first, last, j, gap, step, x.size)
            for back in range(1, min(width, j) + 1):
                if used[width - back, j]:
                    _take_away(x, lu[width - back], node, count, gap, -back * step)
        for j in range(length - 1, -1, -1):
            node, count = _span(first, last, j, gap, step, x.size)
            for ahead in range(1, min(width, length - 1 - j) + 1):
                if used[width + ahead, j]:
                    reaching = _span(first, last, j + ahead, gap, step, x.size)[1]
                    _take_away(x, lu[width + ahead], node, reaching, gap, ahead * step)
            for k in range(count):
                x[uint64(node + k * gap)] *= pivots[uint64(node + k * gap)]
        for node in range(first * gap, first * gap + runs * step if after else 0, step):
            for i in range(uint64(node), uint64(min(node + run, x.size))):
                x[i] += after * extra[i]
