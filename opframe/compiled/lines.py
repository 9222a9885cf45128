"""LU sweeps along grid lines, for a matrix that couples nodes along one lattice direction."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from opframe.arrays import Vector
from opframe.compiled import banded, tridiagonal
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.threads import in_chunks

_GROWTH = 1e3  # An elimination step that outgrows its row by more than this needs pivoting.


class Lines(NamedTuple):
    """Node j of line k has the number k·gap + j·step, where gap or step is 1."""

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


class LineFactors:
    """I − h·A = LU without pivoting, where A[i, i + k·step] = bands[k][i].

    ``stable`` tells whether the factors can be trusted. With a complex h, vectors are complex too.
    """

    def __init__(self, lines: Lines, bands: Mapping[int, Vector], h: complex) -> None:
        # Chunks of whole lines, each long enough to be worth a thread.
        self._grain = GRAIN // lines.length + 8
        self._lines = lines
        size = next(iter(bands.values())).size
        width = max(1, *map(abs, bands))
        rows = tuple(bands[k] if k in bands else np.zeros(size) for k in range(-width, width + 1))
        failed = np.zeros(1, dtype=bool)
        self._factors: object
        self._sweep: Callable[..., None]
        if width == 1 and not h.imag:
            abreast = lines.step > 1
            factor = tridiagonal.factor_abreast if abreast else tridiagonal.factor_in_fours
            self._sweep = tridiagonal.solve_abreast if abreast else tridiagonal.solve_in_fours
            if (
                not abreast
                and lines.number > 1
                and all(_repeats(row, lines.length) for row in rows)
            ):
                size, lines = lines.length, lines._replace(number=1)
                self._sweep = tridiagonal.solve_alike
            self._factors = tuple(np.empty((3, size)))
            in_chunks(factor, *lines, h, rows, self._factors, _GROWTH, failed, grain=self._grain)
        else:
            used = np.zeros((len(rows), lines.length), dtype=bool)
            self._factors, self._sweep = (np.multiply(-h, rows), used), banded.solve
            in_chunks(banded.factor, *lines, self._factors, _GROWTH, failed, grain=self._grain)
        self.stable = not failed[0]

    def solve(self, rhs: Vector, extra: Vector, before: complex, after: float) -> Vector:
        """(I − h·A)⁻¹(rhs + before·extra) + after·extra, in one pass each way."""
        x = np.empty_like(rhs)
        vectors = rhs, extra, before, after, x
        in_chunks(self._sweep, *self._lines, self._factors, *vectors, grain=self._grain)
        return x


def _repeats(band: Vector, length: int) -> bool:
    """Whether every line has the same band. Nearly always, the middle one already differs."""
    lines = band.reshape(-1, length)
    middle = lines[len(lines) // 2]
    return bool(middle[length // 2] == band[length // 2] and (lines == lines[0]).all())
