"""Products and row statistics of a matrix stored by diagonals: A[i, i + shift] = weights[i]."""

import numpy as np
from numba import uint64

from opframe.arrays import Indices, Mask, Vector
from opframe.compiled.jit import kernel
from opframe.compiled.threads import in_chunks
from opframe.compiled.vectors import any_nonzero, empty

GRAIN = 60_000
"""Fewer nodes than this are not worth another thread."""

_PACK = 9  # Diagonals per pass. A kernel is compiled, and unrolled, for each count up to this.
_NOTHING = np.empty(0)


class Diagonals:
    """The diagonals of a square matrix, packed for the kernels."""

    def __init__(self, size: int, diagonals: list[tuple[int, Vector]]) -> None:
        self.size = size
        diagonals = diagonals or [(0, np.zeros(size))]
        self._packs = [
            tuple(zip(*diagonals[first : first + _PACK], strict=True))
            for first in range(0, len(diagonals), _PACK)
        ]

    def multiply(self, u: Vector, plus: Vector | None = None) -> Vector:
        """A·u + plus."""
        for pack in self._packs:
            out = empty(self.size)
            start = _NOTHING if plus is None else plus
            in_chunks(_multiply, self.size, *pack, u, start, out, grain=GRAIN)
            plus = out
        return out

    def row_statistics(self) -> tuple[Vector, Vector]:
        """Each row's sum, and the least of 0 and its off-diagonal entries."""
        sums, least = np.zeros(self.size), np.zeros(self.size)
        for pack in self._packs:
            in_chunks(_row_statistics, self.size, *pack, sums, least, grain=GRAIN)
        return sums, least


def mean_on(rows: Mask, first: Vector, second: Vector) -> Vector | None:
    """(first + second) / 2 on ``rows`` and 0 elsewhere, or None if that is 0 everywhere."""
    out = empty(rows.size)
    in_chunks(_mean_on, rows.size, rows, first, second, out, grain=GRAIN)
    return out if any_nonzero(out) else None


@kernel
def add_entries(rows: Indices, columns: Indices, values: Vector, u: Vector, out: Vector) -> None:
    """Add to ``out`` the product with u of a few entries that lie on no diagonal."""
    for k in range(rows.size):
        out[rows[k]] += values[k] * u[columns[k]]


@kernel
def _multiply(
    start: int,
    stop: int,
    shifts: tuple[int, ...],
    weights: tuple[Vector, ...],
    u: Vector,
    plus: Vector,
    out: Vector,
) -> None:
    # Between low and high every diagonal stays inside u, so that loop needs no tests. Its indices
    # are unsigned to spare Numba's test for negative ones, which would stop vectorisation.
    low = min(max(start, -min(shifts)), stop)
    high = max(min(stop, u.size - max(shifts)), low)
    for i in range(low, high):
        total = plus[uint64(i)] if plus.size else 0.0
        for k in range(len(shifts)):
            total += weights[k][uint64(i)] * u[uint64(i + shifts[k])]
        out[uint64(i)] = total
    for first, last in ((start, low), (high, stop)):
        for i in range(first, last):
            total = plus[i] if plus.size else 0.0
            for k in range(len(shifts)):
                total += weights[k][i] * u[min(max(i + shifts[k], 0), u.size - 1)]
            out[i] = total


@kernel
def _row_statistics(
    start: int,
    stop: int,
    shifts: tuple[int, ...],
    weights: tuple[Vector, ...],
    sums: Vector,
    least: Vector,
) -> None:
    for i in range(uint64(start), uint64(stop)):
        total, lowest = sums[i], least[i]
        for k in range(len(shifts)):
            entry = weights[k][i]
            total += entry
            lowest = entry if (entry < lowest) & (shifts[k] != 0) else lowest
        sums[i], least[i] = total, lowest


@kernel
def _mean_on(start: int, stop: int, rows: Mask, first: Vector, second: Vector, out: Vector) -> None:
    for i in range(uint64(start), uint64(stop)):
        mean = 0.5 * (first[i] + second[i])
        out[i] = mean if rows[i] else 0.0
