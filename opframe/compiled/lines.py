"""LU sweeps along grid lines, for a matrix that couples nodes along one lattice direction."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from opframe.arrays import Vector
from opframe.compiled import banded, tridiagonal
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.simd import WIDTH
from opframe.compiled.threads import in_chunks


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

    _factors: object
    _sweep: Callable[..., None]
    _turned: tuple[int, int] | None = None
    """If the sweep takes transposed vectors, the shape in which to transpose them."""

    def __init__(self, lines: Lines, bands: Mapping[int, Vector], h: complex) -> None:
        # Threads share out the lines, or the bundles of them. Each chunk must be worth a thread.
        self._layout, self._grain = tuple(lines), GRAIN // lines.length + WIDTH
        size = next(iter(bands.values())).size
        width = max(1, max(bands), -min(bands))
        rows = tuple([bands[k] if k in bands else np.zeros(size) for k in range(-width, width + 1)])
        if width == 1 and not h.imag:
            sound = self._tridiagonal(lines, rows, h.real)
        else:
            sound = self._banded(lines, rows, h)
        self.stable = all(sound)

    def _banded(self, lines: Lines, rows: tuple[Vector, ...], h: complex) -> list[bool]:
        lu = np.empty((len(rows), rows[0].size), np.result_type(h, float))
        if lines.step == 1 and lines.number > 1:  # They lie end to end, so turn them abreast.
            self._turned = lines.number, lines.length
            self._layout = lines.number, lines.length, 1, lines.number
        for band, row in zip(lu, rows, strict=True):
            turned = row.reshape(self._turned or -1).T
            np.multiply(turned, -h, out=band.reshape(turned.shape))
        used = np.zeros((len(rows), lines.length), dtype=bool)
        self._factors, self._sweep = (lu, used), banded.solve
        return in_chunks(banded.factor, *self._layout, self._factors, grain=self._grain)

    def _tridiagonal(self, lines: Lines, rows: tuple[Vector, ...], h: float) -> list[bool]:
        count, size = lines.number, rows[0].size
        if lines.step > 1:
            factor, self._sweep = tridiagonal.factor_abreast, tridiagonal.solve_abreast
        elif count < WIDTH:
            factor, self._sweep = tridiagonal.factor_singly, tridiagonal.solve_singly
        else:
            factor, self._sweep = tridiagonal.factor_bundles, tridiagonal.solve_bundles
            count = -(-count // WIDTH)
            self._layout, self._grain = (count, *lines[1:]), self._grain // WIDTH
            if all(_repeats(row, lines.length) for row in rows):
                count = 1
            size = count * -(-lines.length // WIDTH) * WIDTH**2
        self._factors = np.empty((3, size))
        return in_chunks(factor, count, *lines[1:], h, rows, self._factors, grain=self._grain)

    def solve(self, rhs: Vector, extra: Vector, before: complex, after: float) -> Vector:
        """(I − h·A)⁻¹(rhs + before·extra) + after·extra, in one pass each way."""
        if shape := self._turned:
            turned = (rhs + before * extra if before else rhs).reshape(shape).T.ravel()
            x = self._swept(turned, turned, 0 * before, 0.0).reshape(shape[::-1]).T.ravel()
            return x + after * extra if after else x
        return self._swept(rhs, extra, before, after)

    def _swept(self, rhs: Vector, extra: Vector, before: complex, after: float) -> Vector:
        x = np.empty(rhs.size, rhs.dtype)
        vectors = rhs, extra, before, after, x
        in_chunks(self._sweep, *self._layout, self._factors, *vectors, grain=self._grain)
        return x


def _repeats(band: Vector, length: int) -> bool:
    """Whether every line has the same band. Nearly always, the middle one already differs."""
    middle = band.size // length // 2 * length + length // 2
    return bool(band[middle] == band[length // 2] and (band[length:] == band[:-length]).all())
