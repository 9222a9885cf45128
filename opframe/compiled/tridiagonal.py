"""The Thomas algorithm on many grid lines at once; see `Lines` and `LineFactors`.

The factors are such that x_i = scale_i·rhs_i + left_i·x_{i−1} on the way out, and
x_i += right_i·x_{i+1} on the way back. Each step waits for the one before, so the speed comes from
sweeping several lines together. There is a pair of kernels for each way that lines lie in memory:

- *Abreast* lines lie side by side, so that a run of memory holds a node of each.
- A *bundle* is eight lines that lie end to end. It is turned on its side as it is read.
- Lines that are too few for a bundle go *singly*.

A kernel that factors returns whether every pivot was sound.
"""

from typing import TypeAlias

import numpy as np

from opframe.arrays import Array, Vector
from opframe.compiled.jit import inline, kernel, unsigned
from opframe.compiled.simd import WIDTH, Lanes, columns, entries, filled, load, store, where

Three: TypeAlias = tuple[Vector, Vector, Vector]

GROWTH = 1e3
"""An elimination step that outgrows its row by more than this needs pivoting."""


@inline
def _eliminate(h: float, lower: Lanes, own: Lanes, upper: Lanes, carried: Lanes) -> Lanes:
    """A row's left, scale and right, and whether they are sound, from right of the row before."""
    below, middle, above = h * lower, 1.0 - h * own, h * upper
    inverse = 1.0 / (middle - below * carried)
    row = abs(below) + abs(middle) + abs(above)
    sound = (abs(below * carried) <= GROWTH * row) & (abs(inverse) < np.inf)
    return below * inverse, inverse, above * inverse, sound


@kernel
def factor_abreast(
    start: int, stop: int, length: int, gap: int, step: int, h: float, bands: Three, factors: Array
) -> bool:
    (lower, own, upper), left, scale, right = bands, factors[0], factors[1], factors[2]
    carried, sound = np.zeros(stop - start), True
    for first in range(start, own.size, step):
        for k in range(unsigned(min(stop - start, own.size - first))):
            i = unsigned(first) + k
            left[i], scale[i], c, row = _eliminate(h, lower[i], own[i], upper[i], carried[k])
            right[i] = carried[k] = c
            sound &= row
    return sound


@kernel
def solve_abreast(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Array, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    left, scale, right = factors[0], factors[1], factors[2]
    carried = np.zeros(stop - start)
    for first in range(start, x.size, step):
        for k in range(unsigned(min(stop - start, x.size - first))):
            i = unsigned(first) + k
            carried[k] = x[i] = scale[i] * (rhs[i] + before * extra[i]) + left[i] * carried[k]
    carried[:] = 0
    for first in range(start + (length - 1) * step, -1, -step):
        for k in range(unsigned(max(0, min(stop - start, x.size - first)))):
            i = unsigned(first) + k
            carried[k] = value = x[i] + right[i] * carried[k]
            x[i] = value + after * extra[i]


@kernel
def factor_bundles(
    start: int, stop: int, length: int, gap: int, step: int, h: float, bands: Three, factors: Array
) -> bool:
    """The factors of a bundle stay on their side, and are padded to a whole number of squares."""
    (lower, own, upper), left, scale, right = bands, factors[0], factors[1], factors[2]
    padded, faults = -(-length // WIDTH) * WIDTH, filled(0.0)
    for bundle in range(start, stop):
        first, c = _first_node(bundle, length, own.size), filled(0.0)
        for j in range(0, length, WIDTH):
            i, n = first + j, length - j
            below, middle = columns(lower, i, n, length), columns(own, i, n, length)
            above = columns(upper, i, n, length)
            for k in range(WIDTH):
                a, b, c, sound = _eliminate(h, below[k], middle[k], above[k], c)
                at = (bundle * padded + j + k) * WIDTH
                store(left, at, WIDTH, a)
                store(scale, at, WIDTH, b)
                store(right, at, WIDTH, c)
                faults = where(sound, faults, 1.0)
    return not max(entries(faults))


@kernel
def solve_bundles(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Array, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    """If there are factors for one bundle only, they serve all."""
    left, scale, right = factors[0], factors[1], factors[2]
    padded = -(-length // WIDTH) * WIDTH
    turned = np.empty(padded * WIDTH)
    for bundle in range(start, stop):
        first, own = _first_node(bundle, length, x.size), bundle * turned.size % left.size
        value = filled(0.0)
        for j in range(0, padded, WIDTH):
            i, n = first + j, length - j
            given, more = columns(rhs, i, n, length), columns(extra, i, n, length)
            for k in range(WIDTH):
                at = (j + k) * WIDTH
                new = load(scale, own + at, WIDTH) * (given[k] + before * more[k])
                value = load(left, own + at, WIDTH) * value + new
                store(turned, at, WIDTH, value)
        value = filled(0.0)
        for j in range(padded - WIDTH, -1, -WIDTH):
            for k in range(WIDTH):
                at = (j + WIDTH - 1 - k) * WIDTH
                value = load(right, own + at, WIDTH) * value + load(turned, at, WIDTH)
                store(turned, at, WIDTH, value)
            rows, n = columns(turned, j * WIDTH, WIDTH, WIDTH), length - j
            for k in range(WIDTH):
                i = first + k * length + j
                store(x, i, n, rows[k] + after * load(extra, i, n))


@inline
def _first_node(bundle: int, length: int, size: int) -> int:
    """The last bundle may overlap the one before. Both then write the same values."""
    return min(bundle * WIDTH * length, size - WIDTH * length)


@kernel
def factor_singly(
    start: int, stop: int, length: int, gap: int, step: int, h: float, bands: Three, factors: Array
) -> bool:
    (lower, own, upper), sound = bands, True
    for first in range(start * length, stop * length, length):
        c = 0.0
        for i in range(unsigned(first), unsigned(first + length)):
            factors[0, i], factors[1, i], c, row = _eliminate(h, lower[i], own[i], upper[i], c)
            factors[2, i] = c
            sound &= row
    return sound


@kernel
def solve_singly(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Array, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    left, scale, right = factors[0], factors[1], factors[2]
    for first in range(start * length, stop * length, length):
        value = 0.0
        for i in range(unsigned(first), unsigned(first + length)):
            x[i] = value = left[i] * value + scale[i] * (rhs[i] + before * extra[i])
        value = 0.0
        for back in range(length):
            i = unsigned(first + length - 1 - back)
            value = right[i] * value + x[i]
            x[i] = value + after * extra[i]
