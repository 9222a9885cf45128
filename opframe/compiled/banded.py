"""Banded LU on many grid lines at once; see `Lines` and `LineFactors`.

The lines must lie abreast: node j of line k has the number k + j·step. Each innermost loop then
takes one node of every line, and vectorises.
"""

from typing import Any

import numpy as np

from opframe.arrays import Array, Mask, Vector
from opframe.compiled.jit import inline, kernel, unsigned
from opframe.compiled.tridiagonal import GROWTH


@inline
def _span(start: int, stop: int, j: int, step: int, size: int) -> tuple[Any, Any]:
    """The number of node j on line ``start``, and how many lines before ``stop`` have a node j."""
    return unsigned(start + j * step), unsigned(max(0, min(stop, size - j * step) - start))


@kernel
def factor(
    start: int, stop: int, length: int, gap: int, step: int, factors: tuple[Array, Mask]
) -> bool:
    """Overwrite the bands of −h·A with L's multipliers, the inverse pivots and the rest of U.

    The second of ``factors`` marks which bands any line uses at its node j. The outer ones tend to
    serve only the nodes beside an edge. Returns whether every pivot was sound.
    """
    lu, used = factors
    width, sound, margin = len(lu) // 2, True, np.zeros(stop - start)
    for j in range(length):
        node, count = _span(start, stop, j, step, lu.shape[1])
        for k in range(count):
            lu[width, node + k] += 1
            margin[k] = 0  # How much the elimination may still add to this row.
        for band in range(len(lu)):
            nonzero = 0
            for k in range(count):
                margin[k] += GROWTH * abs(lu[band, node + k])
                nonzero += lu[band, node + k] != 0
            if nonzero:  # Threads share the marks, so none is ever taken away.
                used[band, j] = True
        for back in range(min(width, j), 0, -1):
            lower, pivot = width - back, node - unsigned(back * step)
            if not used[lower, j]:
                continue
            for k in range(count):
                lu[lower, node + k] *= lu[width, pivot + k]
            for ahead in range(1, width + 1):
                if used[width + ahead, j - back]:
                    used[lower + ahead, j] = True
                    for k in range(count):
                        update = lu[lower, node + k] * lu[width + ahead, pivot + k]
                        lu[lower + ahead, node + k] -= update
                        margin[k] -= abs(update)
        for k in range(count):
            lu[width, node + k] = inverse = 1 / lu[width, node + k]
            sound &= (margin[k] >= 0) & (abs(inverse) < np.inf)
    return sound


@kernel
def solve(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: tuple[Array, Mask], rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    lu, used = factors
    width = len(lu) // 2
    for j in range(length):
        node, count = _span(start, stop, j, step, x.size)
        for i in range(node, node + count):
            x[i] = rhs[i] + before * extra[i]
        for back in range(1, min(width, j) + 1):
            if used[width - back, j]:
                for i in range(node, node + count):
                    x[i] -= lu[width - back, i] * x[i - unsigned(back * step)]
    for j in range(length - 1, -1, -1):
        node, count = _span(start, stop, j, step, x.size)
        for ahead in range(1, min(width, length - 1 - j) + 1):
            if used[width + ahead, j]:
                there, reaching = _span(start, stop, j + ahead, step, x.size)
                for k in range(reaching):
                    x[node + k] -= lu[width + ahead, node + k] * x[there + k]
        for i in range(node, node + count):
            x[i] *= lu[width, i]
    for j in range(length if after else 0):
        node, count = _span(start, stop, j, step, x.size)
        for i in range(node, node + count):
            x[i] += after * extra[i]
