"""LU sweeps along grid lines, for a matrix that couples nodes along one lattice direction.

Node j of line k has the number k·gap + j·step. Many lines are swept side by side: when they are
adjacent in memory (gap = 1) that vectorises, and otherwise it hides each recurrence's latency.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numba import uint64

from opframe.arrays import Array, Mask, Vector
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import inline, kernel
from opframe.compiled.threads import in_chunks

_ABREAST = 8  # Lines swept together when they are not adjacent in memory.
_GROWTH = 1e3  # An elimination step that outgrows its row by more than this needs pivoting.


class Lines(NamedTuple):
    number: int
    length: int
    gap: int
    step: int

    @classmethod
    def along(cls, step: int, shape: tuple[int, ...]) -> "Lines":
        """The lines that join nodes ``step`` apart.

        One of them may hold several grid lines end to end: no weight crosses an edge of the grid.
        """
        size = math.prod(shape)
        if step == 1:
            length = next((count for count in reversed(shape) if count > 1), 1)
            return cls(size // length, length, length, 1)
        return cls(step, -(-size // step), 1, step)

    def run(self, work: Callable[..., None], *arguments: object) -> None:
        grain = max(GRAIN // self.length, _ABREAST)
        in_chunks(work, self.number, self.length, self.gap, self.step, *arguments, grain=grain)


class LineFactors:
    """I − h·A = LU without pivoting, where A[i, i + k·step] = bands[k][i].

    ``stable`` tells whether the factors can be trusted.
    """

    def __init__(self, lines: Lines, bands: Mapping[int, Vector], h: float) -> None:
        self._lines = lines
        size = next(iter(bands.values())).size
        width = max(1, *map(abs, bands))
        rows = [bands[k] if k in bands else np.zeros(size) for k in range(-width, width + 1)]
        failed = np.zeros(1, dtype=bool)
        self._factors: tuple[Array, ...]
        if width == 1:
            self._factors = np.empty(size), np.empty(size), np.empty(size)
            lines.run(_factor_tridiagonal, h, *rows, *self._factors, failed)
        else:
            self._factors = (np.multiply(-h, rows),)
            self._factors[0][width] += 1
            lines.run(_factor_banded, *self._factors, failed)
        self.stable = not failed[0]

    def solve(self, rhs: Vector) -> Vector:
        x = np.empty_like(rhs)
        sweep = _solve_banded if len(self._factors) == 1 else _solve_tridiagonal
        self._lines.run(sweep, *self._factors, rhs, x)
        return x


@inline
def _span(first: int, last: int, j: int, gap: int, step: int, size: int) -> tuple[int, int]:
    """The number of node j on line ``first``, and how many lines before ``last`` have a node j."""
    node = first * gap + j * step
    return node, max(0, min(last - first, size - node))


@inline
def _eliminate(
    i: int,
    carried: float,
    h: float,
    lower: Vector,
    centre: Vector,
    upper: Vector,
    left: Vector,
    scale: Vector,
    right: Vector,
) -> bool:
    below, middle, above = h * lower[i], 1 - h * centre[i], h * upper[i]
    inverse = 1 / (middle - below * carried)
    left[i], scale[i], right[i] = below * inverse, inverse, above * inverse
    row = abs(below) + abs(middle) + abs(above)
    return bool((abs(below * carried) <= _GROWTH * row) & (abs(inverse) < np.inf))


@kernel
def _factor_tridiagonal(
    start: int,
    stop: int,
    length: int,
    gap: int,
    step: int,
    h: float,
    lower: Vector,
    centre: Vector,
    upper: Vector,
    left: Vector,
    scale: Vector,
    right: Vector,
    failed: Mask,
) -> None:
    abreast = stop - start if gap == 1 else _ABREAST
    sound = True
    for first in range(start, stop, abreast):
        for j in range(length):
            node, count = _span(first, min(first + abreast, stop), j, gap, step, scale.size)
            for k in range(count):
                i = uint64(node + k * gap)
                carried = right[i - uint64(step)] if j else 0.0
                sound &= _eliminate(i, carried, h, lower, centre, upper, left, scale, right)
    if not sound:
        failed[0] = True


@inline
def _sweep_tridiagonal(
    first: int,
    last: int,
    length: int,
    gap: int,
    step: int,
    left: Vector,
    scale: Vector,
    right: Vector,
    rhs: Vector,
    x: Vector,
) -> None:
    for k in range(first, last):
        x[uint64(k * gap)] = scale[uint64(k * gap)] * rhs[uint64(k * gap)]
    for j in range(1, length):
        node, count = _span(first, last, j, gap, step, x.size)
        for k in range(count):
            i = uint64(node + k * gap)
            x[i] = scale[i] * rhs[i] + left[i] * x[i - uint64(step)]
    for j in range(length - 1, 0, -1):
        node, count = _span(first, last, j, gap, step, x.size)
        for k in range(count):
            i = uint64(node - step + k * gap)
            x[i] += right[i] * x[i + uint64(step)]


@kernel
def _solve_tridiagonal(
    start: int,
    stop: int,
    length: int,
    gap: int,
    step: int,
    left: Vector,
    scale: Vector,
    right: Vector,
    rhs: Vector,
    x: Vector,
) -> None:
    if gap == 1:
        _sweep_tridiagonal(start, stop, length, 1, step, left, scale, right, rhs, x)
        return
    for first in range(start, stop, _ABREAST):
        last = min(first + _ABREAST, stop)
        _sweep_tridiagonal(first, last, length, gap, 1, left, scale, right, rhs, x)


@kernel
def _factor_banded(
    start: int, stop: int, length: int, gap: int, step: int, lu: Array, failed: Mask
) -> None:
    """Overwrite the bands with L's multipliers, the inverse pivots and the rest of U."""
    width = lu.shape[0] // 2
    abreast = stop - start if gap == 1 else _ABREAST
    for first in range(start, stop, abreast):
        for j in range(length):
            node, count = _span(first, min(first + abreast, stop), j, gap, step, lu.shape[1])
            for k in range(count):
                i = uint64(node + k * gap)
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
                if not (growth <= _GROWTH * row and abs(lu[width, i]) < np.inf):
                    failed[0] = True


@kernel
def _solve_banded(
    start: int, stop: int, length: int, gap: int, step: int, lu: Array, rhs: Vector, x: Vector
) -> None:
    width = lu.shape[0] // 2
    abreast = stop - start if gap == 1 else _ABREAST
    for first in range(start, stop, abreast):
        last = min(first + abreast, stop)
        for j in range(length):
            node, count = _span(first, last, j, gap, step, x.size)
            for k in range(count):
                i = uint64(node + k * gap)
                total = rhs[i]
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
