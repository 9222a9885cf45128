"""Shifted solves with a term, by the fastest way that fits its pattern."""

import math
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse as sp

from opframe.arrays import Vector
from opframe.compiled.cyclic import CyclicFactors
from opframe.compiled.lines import LineFactors, Lines
from opframe.errors import DivergenceError
from opframe.memory import require_memory
from opframe.work import tally

if TYPE_CHECKING:
    from opframe.space.term import Matrix, Term

Solve = Callable[..., Vector]

_WIDEST = 8  # Bands on either side, beyond which sparse LU beats the line sweeps.
_KEPT = 6  # Factorisations kept per term. No common scheme cycles through more shifts.


class ShiftedSolver:
    """Solves (I − h·A) x = rhs, keeping the factors of the latest shifts."""

    def __init__(self, term: "Term") -> None:
        # The term owns its solver. A cycle would keep large factors alive until a collection.
        self._term = weakref.proxy(term)
        self._lines = _line_pattern(term)
        self._factors: dict[complex, Solve] = {}

    def __call__(self, h: complex, rhs: Any, extra: Any, before: complex, after: float) -> Vector:
        """(I − h·A)⁻¹(rhs + before·extra) + after·extra."""
        if h.imag:
            h, before = complex(h), complex(before)
            rhs, extra = rhs.astype(complex, copy=False), extra.astype(complex, copy=False)
        elif "c" in (rhs.dtype.kind, extra.dtype.kind):
            real, imaginary = (
                self(h, part(rhs).copy(), part(extra).copy(), before, after)
                for part in (np.real, np.imag)
            )
            return cast(Vector, real + 1j * imaginary)
        else:
            h, before = float(h.real), float(before.real)
        if h not in self._factors:
            if len(self._factors) == _KEPT:
                del self._factors[next(iter(self._factors))]
            self._factors[h] = self._factorise(h)
        return self._factors[h](rhs, extra, before, after)

    def _factorise(self, h: complex) -> Solve:
        tally.counts["factorisations"] += 1
        if self._lines and (factors := LineFactors(*self._lines, h)).stable:
            if not (wraps := self._term._wraps):
                return factors.solve
            reach = np.abs(list(self._term._weights)).max(axis=0)
            shape, axis = self._term.grid.shape, int(reach.argmax())
            if (cyclic := CyclicFactors(factors, h, wraps, shape, axis, int(reach[axis]))).stable:
                return cyclic.solve
        return _sparse_lu(self._term.matrix, h, self._term.grid.shape)


def _line_pattern(term: "Term") -> tuple[Lines, dict[int, Vector]] | None:
    """The lines and the bands of a term whose offsets all lie along one direction."""
    if term.weights is None or not term._diagonals:
        return None
    moves = [offset for offset in term.weights if any(offset)]
    units = {tuple(step // math.gcd(*move) for step in move) for move in moves}
    if len({max(unit, tuple(-step for step in unit)) for unit in units}) > 1:
        return None
    if term._wraps and any(np.count_nonzero(unit) > 1 for unit in units):
        return None  # A slanted line winds round the grid more than once.
    step = math.gcd(*(shift for shift, _ in term._diagonals)) or 1
    lines = Lines.along(step, term.grid.shape)
    if step == 1 and any(any(move[:-1]) for move in moves):
        lines = Lines(1, term.grid.size, term.grid.size, 1)  # A slant across a very narrow grid.
    bands = {shift // step: weight for shift, weight in term._diagonals}
    return (lines, bands) if max(map(abs, bands)) <= _WIDEST else None


def _sparse_lu(matrix: "Matrix", h: complex, shape: tuple[int, ...]) -> Solve:
    from scipy.sparse.linalg import splu

    size = matrix.shape[0]
    # Fill per row: about 8·log₂ n for a plane, and of the order of n^(1/3) for a solid.
    fill = 8 * math.log2(size + 1) if len(shape) <= 2 else 25 * size ** (1 / 3)
    require_memory(
        24 * size * fill,
        f"a sparse LU of {size:,} nodes",
        "use fewer nodes, or a stepper that solves along grid lines such as hundsdorfer-verwer",
    )
    # SuperLU pivots within columns, and these matrices dominate by rows: factor the transpose.
    transpose = sp.csc_array((sp.identity(size) - h * matrix).T)
    try:
        factors = splu(transpose, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError as error:
        raise DivergenceError(f"I − {h:.3g}·A is singular or not finite") from error
    return lambda rhs, extra, before, after: (
        factors.solve(rhs + before * extra, "T") + after * extra
    )
