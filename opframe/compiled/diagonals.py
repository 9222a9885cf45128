"""Products and row statistics of a matrix stored by diagonals: A[i, i + shift] = weights[i]."""

import numpy as np
from numba import uint64

from opframe.arrays import Indices, Mask, Vector
from opframe.compiled.jit import kernel
from opframe.compiled.threads import in_chunks

GRAIN = 60_000
"""Fewer nodes than this are not worth another thread."""

_PACK = 9  # Diagonals per call. A fixed tuple length means that each kernel compiles once.
_BLOCK = 1024  # Nodes per pass, few enough that their sums stay in the first-level cache.


class Diagonals:
    """The diagonals of a square matrix, packed for the kernels."""

    def __init__(self, size: int, diagonals: list[tuple[int, Vector]]) -> None:
        self.size = size
        self._packs = []
        for first in range(0, max(len(diagonals), 1), _PACK):
            pack = diagonals[first : first + _PACK]
            shifts = np.array([shift for shift, _ in pack], dtype=np.int64)
            weights = [weight for _, weight in pack] + [np.empty(0)] * (_PACK - len(pack))
            self._packs.append((shifts, tuple(weights)))

    def multiply(self, u: Vector, plus: Vector | None = None) -> Vector:
        """A·u + plus."""
        out = np.empty(self.size)
        start = np.empty(0) if plus is None else plus
        for pack in self._packs:
            in_chunks(_multiply, self.size, *pack, u, start, out, grain=GRAIN)
            start = out
        return out

    def row_statistics(self) -> tuple[Vector, Vector]:
        """Each row's sum, and the least of 0 and its off-diagonal entries."""
        sums, least = np.zeros(self.size), np.zeros(self.size)
        for pack in self._packs:
            in_chunks(_row_statistics, self.size, *pack, sums, least, grain=GRAIN)
        return sums, least


def mean_on(rows: Mask, first: Vector, second: Vector) -> Vector | None:
    """(first + second) / 2 on ``rows`` and 0 elsewhere, or None if that is 0 everywhere."""
    out = np.empty(rows.size)
    in_chunks(_mean_on, rows.size, rows, first, second, out, grain=GRAIN)
    return out if _any(out) else None


@kernel
def _multiply(
    start: int,
    stop: int,
    shifts: Indices,
    weights: tuple[Vector, ...],
    u: Vector,
    plus: Vector,
    out: Vector,
) -> None:
    # Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
    for low in range(start, stop, _BLOCK):
        high = min(low + _BLOCK, stop)
        for i in range(uint64(low), uint64(high)):
            out[i] = plus[i] if plus.size else 0.0
        for k in range(len(shifts)):
            shift, weight = shifts[k], weights[k]
            for i in range(max(low, -shift), min(high, u.size - shift)):
                out[uint64(i)] += weight[uint64(i)] * u[uint64(i + shift)]


@kernel
def _row_statistics(
    start: int,
    stop: int,
    shifts: Indices,
    weights: tuple[Vector, ...],
    sums: Vector,
    least: Vector,
) -> None:
    for low in range(start, stop, _BLOCK):
        for k in range(len(shifts)):
            weight, off_diagonal = weights[k], shifts[k] != 0
            for i in range(uint64(low), uint64(min(low + _BLOCK, stop))):
                sums[i] += weight[i]
                entry = weight[i] if off_diagonal else 0.0
                least[i] = entry if entry < least[i] else least[i]


@kernel
def _mean_on(start: int, stop: int, rows: Mask, first: Vector, second: Vector, out: Vector) -> None:
    for i in range(uint64(start), uint64(stop)):
        mean = 0.5 * (first[i] + second[i])
        out[i] = mean if rows[i] else 0.0


@kernel
def _any(values: Vector) -> bool:
    # Unlike NumPy's, this stops at the first non-zero.
    for value in values:  # noqa: SIM110
        if value != 0:
            return True
    return False
