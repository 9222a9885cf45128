"""Products with a nine-point stencil that is a sum of a few Kronecker products F ⊗ G.

Each F is tridiagonal along the first axis, and each G along the second. Such matrices are common:
Heston's is a sum of four. Their factors stay in the cache, where arrays of weights would not.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from opframe.arrays import Array, Vector
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import inline, kernel, unsigned
from opframe.compiled.simd import WIDTH, Lanes, filled, load, store
from opframe.compiled.threads import in_chunks

_ROUNDING = 1e-13  # Of a row's largest weight: what the factors may miss.
_TINY = 1e-300
_PRODUCTS = 4  # The kernel is written for so many. Eight would be no quicker than diagonals.
_LEAST_SIZE, _LEAST_WIDTH = 8000, 32  # Smaller arrays fit the cache; narrower rows vectorise badly.
_BLOCK = 50  # Rows that are finished together, so that they are read from the nearest cache.


class Separable:
    """``across[k, d, i]`` is F_k's weight from row i to row i + d − 1, and ``along[k]`` is G_k."""

    def __init__(self, across: Array, along: Array) -> None:
        # The kernel takes together the weights that look at one row: [row, d, k].
        looking = [np.roll(across[:, d].T, d - 1, axis=0) for d in range(3)]
        # It reads the G of one strip of columns from one place: [strip, k, d, column].
        width = along.shape[-1]
        firsts = np.minimum(np.arange(0, width, WIDTH), width - WIDTH)
        strips = np.moveaxis(along[..., firsts[:, None] + np.arange(WIDTH)], 2, 0)
        self._tables = np.stack(looking, axis=1).copy(), strips.flatten()

    @classmethod
    def of(
        cls, shape: tuple[int, ...], weights: Mapping[tuple[int, ...], Array]
    ) -> "Separable | None":
        """None unless the stencil's ``weights`` have that form, and it would pay."""
        if len(shape) != 2 or len(weights) < 9 or np.abs(list(weights)).max() > 1:
            return None
        rows, width = shape
        if rows * width < _LEAST_SIZE or width < _LEAST_WIDTH:
            return None
        scale = reduce(np.maximum, map(np.abs, weights.values()), np.zeros(shape))
        # Unless all rows and columns are of one size, the large spoil the small with rounding.
        by_row = scale.mean(axis=1, keepdims=True) + _TINY
        by_column = (scale / by_row).mean(axis=0) + _TINY
        sizes, table = by_row * by_column + _TINY, np.empty((3, rows, 3, width))
        for (down, right), weight in weights.items():
            # Laid out like this, each Kronecker product is a matrix of rank one.
            np.divide(weight, sizes, out=table[down + 1, :, right + 1])
        f, g = np.zeros((_PRODUCTS, 3, rows)), np.zeros((_PRODUCTS, 3, width))
        _factorise(table.reshape(3 * rows, -1), f.reshape(_PRODUCTS, -1), g.reshape(_PRODUCTS, -1))
        if not (np.abs(table, out=table) <= (_ROUNDING * scale / sizes)[:, None]).all():
            return None
        return cls(f * by_row.T, g * by_column)

    def multiply(self, u: Vector, plus: Vector, h: float, base: Vector) -> Vector:
        """As `Diagonals.multiply`."""
        out, (f, g) = np.empty(u.size), self._tables
        in_chunks(
            _multiply, len(f), f, g, u, plus, h, base, out, grain=GRAIN * len(f) // u.size + 1
        )
        return out


@kernel
def _factorise(rest: Array, f: Array, g: Array) -> None:
    """Take products f_k·g_k out of ``rest``, by Gaussian elimination with complete pivoting."""
    for k in range(len(f) + 1):
        largest, row, column = 0.0, 0, 0
        for i in range(len(rest)):
            own, larger, share, last = rest[i], 0, f[k - 1, i], g[k - 1]  # Both are 0 at first.
            for j in range(own.size):
                own[j] -= share * last[j]
                larger += abs(own[j]) > largest
            for j in range(own.size if larger else 0):
                if abs(own[j]) > largest:
                    largest, row, column = abs(own[j]), i, j
        if k == len(f) or largest == 0:
            break
        for i in range(len(rest)):
            f[k, i] = rest[i, column]
        for j in range(g.shape[1]):
            g[k, j] = rest[row, j] / rest[row, column]


@inline
def _along(g: Vector, strip: int, k: int, row: Lanes) -> Lanes:
    """G_k times a row, which is given as the left neighbours, the nodes and the right ones."""
    at = (strip * _PRODUCTS + k) * 3 * WIDTH
    total = load(g, at, WIDTH) * row[0] + load(g, at + WIDTH, WIDTH) * row[1]
    return total + load(g, at + 2 * WIDTH, WIDTH) * row[2]


@inline
def _across(total: Lanes, f: Array, row: int, d: int, w: Lanes) -> Lanes:
    i = unsigned(row)
    return total + f[i, d, 0] * w[0] + f[i, d, 1] * w[1] + f[i, d, 2] * w[2] + f[i, d, 3] * w[3]


@kernel
def _multiply(
    start: int, stop: int, f: Array, g: Vector,
    u: Vector, plus: Vector, h: float, base: Vector, out: Vector,
) -> None:  # fmt: skip
    """Go down a strip of eight columns. Apply each G to a row, and add that to three rows by F.

    The last strip may overlap the one before. Both then write the same values.
    """
    rows, width = len(f), u.size // len(f)
    left_of_the_start, zero = np.zeros(WIDTH), filled(0.0)
    for k in range(1, WIDTH):
        left_of_the_start[k] = u[k - 1]
    for top in range(start, stop, _BLOCK):
        for s in range(-(-width // WIDTH)):
            j, own, below = min(s * WIDTH, width - WIDTH), zero, zero
            for i in range(max(top - 1, 0), min(top + _BLOCK, stop) + 1):
                at, above, own = i * width + j, own, below
                if i < rows:
                    left = load(u, at - 1, WIDTH) if at else load(left_of_the_start, 0, WIDTH)
                    v = left, load(u, at, WIDTH), load(u, at + 1, u.size - at - 1)
                    w = (
                        _along(g, s, 0, v),
                        _along(g, s, 1, v),
                        _along(g, s, 2, v),
                        _along(g, s, 3, v),
                    )
                    above, own = _across(above, f, i, 2, w), _across(own, f, i, 1, w)
                    below = _across(zero, f, i, 0, w)
                if i > top:
                    done = at - width
                    rate = above + (load(plus, done, WIDTH) if plus.size else zero)
                    new = h * rate + (load(base, done, WIDTH) if base.size else zero)
                    store(out, done, WIDTH, new)
