"""The Thomas algorithm on many grid lines at once; see `Lines` and `LineFactors`.

Lines that lie side by side in memory are swept abreast, which vectorises. Lines that lie end to end
are swept in fours, which hides the latency of each recurrence. The factors are such that
x_i = scale_i·rhs_i + left_i·x_{i−1} on the way out, and x_i += right_i·x_{i+1} on the way back.
"""

from typing import TypeAlias

import numpy as np
from numba import uint64

from opframe.arrays import Mask, Vector
from opframe.compiled.jit import inline, kernel

Three: TypeAlias = tuple[Vector, Vector, Vector]


@inline
def _eliminate(
    i: int, carried: float, h: float, bands: Three, factors: Three, growth: float
) -> tuple[float, bool]:
    """Factor row i, given ``right`` of the row before. Returns its own, and whether it is sound."""
    below, middle, above = h * bands[0][i], 1 - h * bands[1][i], h * bands[2][i]
    inverse = 1 / (middle - below * carried)
    factors[0][i], factors[1][i], factors[2][i] = below * inverse, inverse, above * inverse
    row = abs(below) + abs(middle) + abs(above)
    return above * inverse, (abs(below * carried) <= growth * row) & (abs(inverse) < np.inf)


@inline
def _four(first: int, stop: int, gap: int) -> tuple[int, int, int, int]:
    """Where four lines begin. Past the last line it is repeated, which does no harm."""
    return (
        uint64(first * gap),
        uint64(min(first + 1, stop - 1) * gap),
        uint64(min(first + 2, stop - 1) * gap),
        uint64(min(first + 3, stop - 1) * gap),
    )


@kernel
def factor_abreast(
    start: int, stop: int, length: int, gap: int, step: int,
    h: float, bands: Three, factors: Three, growth: float, failed: Mask,
) -> None:  # fmt: skip
    right, carried, sound = factors[2], np.zeros(stop - start), True
    for first in range(start, right.size, step):
        for k in range(uint64(min(stop - start, right.size - first))):
            carried[k], row = _eliminate(uint64(first) + k, carried[k], h, bands, factors, growth)
            sound &= row
    if not sound:
        failed[0] = True


@kernel
def factor_in_fours(
    start: int, stop: int, length: int, gap: int, step: int,
    h: float, bands: Three, factors: Three, growth: float, failed: Mask,
) -> None:  # fmt: skip
    sound = True
    for first in range(start, stop, 4):
        a, b, c, d = _four(first, stop, gap)
        p = q = r = s = 0.0
        for j in range(uint64(length)):
            p, sound_a = _eliminate(a + j, p, h, bands, factors, growth)
            q, sound_b = _eliminate(b + j, q, h, bands, factors, growth)
            r, sound_c = _eliminate(c + j, r, h, bands, factors, growth)
            s, sound_d = _eliminate(d + j, s, h, bands, factors, growth)
            sound &= sound_a & sound_b & sound_c & sound_d
    if not sound:
        failed[0] = True


@kernel
def solve_abreast(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Three, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    left, scale, right = factors
    carried = np.zeros(stop - start)
    for first in range(start, x.size, step):
        for k in range(uint64(min(stop - start, x.size - first))):
            i = uint64(first) + k
            carried[k] = x[i] = scale[i] * (rhs[i] + before * extra[i]) + left[i] * carried[k]
    carried[:] = 0
    for first in range(start + (length - 1) * step, -1, -step):
        for k in range(uint64(max(0, min(stop - start, x.size - first)))):
            i = uint64(first) + k
            carried[k] = value = x[i] + right[i] * carried[k]
            x[i] = value + after * extra[i]


@kernel
def solve_in_fours(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Three, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    left, scale, right = factors
    for first in range(start, stop, 4):
        a, b, c, d = _four(first, stop, gap)
        for i in range(a, d + uint64(length)):
            x[i] = scale[i] * (rhs[i] + before * extra[i])
        p = q = r = s = 0.0
        for j in range(uint64(length)):
            p, q = x[a + j] + left[a + j] * p, x[b + j] + left[b + j] * q
            r, s = x[c + j] + left[c + j] * r, x[d + j] + left[d + j] * s
            x[a + j], x[b + j], x[c + j], x[d + j] = p, q, r, s
        p = q = r = s = 0.0
        for back in range(length):
            j = uint64(length - 1 - back)
            p, q = x[a + j] + right[a + j] * p, x[b + j] + right[b + j] * q
            r, s = x[c + j] + right[c + j] * r, x[d + j] + right[d + j] * s
            x[a + j], x[b + j], x[c + j], x[d + j] = p, q, r, s
        for i in range(a, d + uint64(length) if after else a):
            x[i] += after * extra[i]


@kernel
def solve_alike(
    start: int, stop: int, length: int, gap: int, step: int,
    factors: Three, rhs: Vector, extra: Vector, before: float, after: float, x: Vector,
) -> None:  # fmt: skip
    """Lines that all have the factors of the first. With so little to load, eight go at a time."""
    left, scale, right = factors
    for first in range(start, stop, 8):
        (a, b, c, d), (e, f, g, h) = (
            _four(first, stop, gap),
            _four(min(first + 4, stop - 1), stop, gap),
        )
        for line in range(a, h + uint64(1), uint64(gap)):
            for j in range(uint64(length)):
                x[line + j] = scale[j] * (rhs[line + j] + before * extra[line + j])
        for outwards in True, False:
            p = q = r = s = t = u = v = w = 0.0
            for count in range(length):
                j = uint64(count if outwards else length - 1 - count)
                k = left[j] if outwards else right[j]
                p, q, r, s = x[a + j] + k * p, x[b + j] + k * q, x[c + j] + k * r, x[d + j] + k * s
                t, u, v, w = x[e + j] + k * t, x[f + j] + k * u, x[g + j] + k * v, x[h + j] + k * w
                x[a + j], x[b + j], x[c + j], x[d + j] = p, q, r, s
                x[e + j], x[f + j], x[g + j], x[h + j] = t, u, v, w
        for i in range(a, h + uint64(length) if after else a):
            x[i] += after * extra[i]
