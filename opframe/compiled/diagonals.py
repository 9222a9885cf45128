"""Products and row statistics of a matrix stored by diagonals: A[i, i + shift] = weights[i]."""

from collections.abc import Sequence

import numpy as np
from numba import uint64

from opframe.arrays import Indices, Mask, Vector
from opframe.compiled.jit import kernel
from opframe.compiled.threads import in_chunks

GRAIN = 60_000
"""Fewer nodes than this are not worth another thread."""

_PACK = 9  # Diagonals per pass. A kernel is compiled, and unrolled, for each count up to this.
_MEANS = 3  # Means per pass, which likewise bounds the kernels to compile.
_FEW = 4096  # Up to this many nodes, a diagonal is quicker to pass over than to search.
NOTHING = np.empty(0)


class Diagonals:
    """The diagonals of a square matrix, packed for the kernels."""

    def __init__(self, size: int, diagonals: list[tuple[int, Vector]]) -> None:
        self.size = size
        self._entries = None
        if len(diagonals) > 2 * _PACK and size > _FEW:
            # A wide stencil has diagonals for the rows beside its edges alone. List their entries.
            rare = [np.count_nonzero(weight != 0) < size / 16 for _, weight in diagonals]
            if listed := [pair for pair, is_rare in zip(diagonals, rare, strict=True) if is_rare]:
                found = [(np.flatnonzero(w != 0), shift, w) for shift, w in listed]
                entries = [(rows, rows + shift, w[rows]) for rows, shift, w in found]
                self._entries = tuple(map(np.concatenate, zip(*entries, strict=True)))
                diagonals = [d for d, is_rare in zip(diagonals, rare, strict=True) if not is_rare]
        diagonals = diagonals or [(0, np.zeros(size))]
        self._packs = [
            tuple(zip(*diagonals[first : first + _PACK], strict=True))
            for first in range(0, len(diagonals), _PACK)
        ]

    def multiply(self, u: Vector, plus: Vector | None = None) -> Vector:
        """A·u + plus."""
        for pack in self._packs:
            out = np.empty(self.size)
            start = NOTHING if plus is None else plus
            in_chunks(_multiply, self.size, *pack, u, start, out, grain=GRAIN)
            plus = out
        if self._entries:
            rows, columns, values = self._entries
            add_entries(rows, columns, values, u, out)
        return out

    def row_statistics(self) -> tuple[Vector, Vector]:
        """Each row's sum, and the least of 0 and its off-diagonal entries."""
        sums, least = np.zeros(self.size), np.zeros(self.size)
        for pack in self._packs:
            in_chunks(_row_statistics, self.size, *pack, sums, least, grain=GRAIN)
        if self._entries:
            rows, columns, values = self._entries
            np.add.at(sums, rows, values)
            np.minimum.at(least, rows, values * (rows != columns))
        return sums, least


def means_on(rows: Mask, pairs: Sequence[tuple[Vector, Vector]]) -> list[Vector | None]:
    """The mean of each pair on ``rows`` and 0 elsewhere, or None where that is 0 everywhere."""
    found: list[Vector | None] = []
    for first in range(0, len(pairs), _MEANS):
        ones, others = zip(*pairs[first : first + _MEANS], strict=True)
        outs, nonzero = tuple(np.empty((len(ones), rows.size))), np.zeros(len(ones), dtype=bool)
        in_chunks(_means_on, rows.size, rows, ones, others, outs, nonzero, grain=GRAIN)
        found += [out if kept else None for out, kept in zip(outs, nonzero.tolist(), strict=True)]
    return found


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
def _means_on(
    start: int, stop: int, rows: Mask, ones: tuple[Vector, ...], others: tuple[Vector, ...],
    outs: tuple[Vector, ...], nonzero: Mask,
) -> None:  # fmt: skip
    for k in range(len(outs)):
        one, other, out = ones[k], others[k], outs[k]
        for i in range(uint64(start), uint64(stop)):
            mean = 0.5 * (one[i] + other[i])
            out[i] = mean if rows[i] else 0.0
        for i in range(start, stop):
            if out[i] != 0:
                nonzero[k] = True
                break


@kernel
def keep_faults(least: Vector, diagonal: Vector, rounding: float) -> int:
    """Zero the entries of ``least`` that are rounding error beside the diagonal; count the rest."""
    count = 0
    for i in range(least.size):
        faulty = least[i] < -rounding * abs(diagonal[i])
        least[i] = least[i] if faulty else 0.0
        count += faulty
    return count
