"""Products with a nine-point stencil that is a sum of a few Kronecker products F ⊗ G.

Each F is tridiagonal along the first axis, and each G along the second. Such matrices are common:
Heston's is a sum of four. Their factors stay in the cache, where arrays of weights would not.
"""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from opframe.arrays import Array, Vector
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import inline, kernel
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
        self._tables = np.stack(looking, axis=1).copy(), along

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
        return cls(f * by_row.T, (g * by_column).reshape(_PRODUCTS, -1))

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
def _weights(g: Array, k: int, j: int, count: int) -> Lanes:
    """Those of G_k towards the left, the middle and the right, from column j on."""
    first, width = k * g.shape[1] + j, g.shape[1] // 3
    return load(g, first, count), load(g, first + width, count), load(g, first + 2 * width, count)


@inline
def _along(weights: Lanes, row: Lanes) -> Lanes:
    return weights[0] * row[0] + weights[1] * row[1] + weights[2] * row[2]


@inline
def _across(total: Lanes, f: Array, i: int, d: int, w: Lanes) -> Lanes:
    return total + f[i, d, 0] * w[0] + f[i, d, 1] * w[1] + f[i, d, 2] * w[2] + f[i, d, 3] * w[3]


@kernel
def _multiply(
    start: int, stop: int, f: Array, g: Array,
    u: Vector, plus: Vector, h: float, base: Vector, out: Vector,
) -> None:  # fmt: skip
    """Go down a strip of eight columns. Apply each G to a row, and add that to three rows by F."""
    rows, width = len(f), u.size // len(f)
    left_of_the_start, zero = np.zeros(WIDTH), filled(0.0)
    for k in range(1, WIDTH):
        left_of_the_start[k] = u[k - 1]
    for top in range(start, stop, _BLOCK):
        for j in range(0, width, WIDTH):
            n, own, below = width - j, zero, zero
            g0, g1 = _weights(g, 0, j, n), _weights(g, 1, j, n)
            g2, g3 = _weights(g, 2, j, n), _weights(g, 3, j, n)
            for i in range(max(top - 1, 0), min(top + _BLOCK, stop) + 1):
                at, above, own = i * width + j, own, below
                if i < rows:
                    left = load(u, at - 1, n) if at else load(left_of_the_start, 0, n)
                    row = left, load(u, at, n), load(u, at + 1, n - 1)
                    w = _along(g0, row), _along(g1, row), _along(g2, row), _along(g3, row)
                    above, own = _across(above, f, i, 2, w), _across(own, f, i, 1, w)
                    below = _across(zero, f, i, 0, w)
                if i > top:
                    done = at - width
                    rate = above + (load(plus, done, n) if plus.size else zero)
                    store(out, done, n, h * rate + (load(base, done, n) if base.size else zero))
