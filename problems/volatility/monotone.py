"""A wide stencil for a rank-one diffusion, with no negative weight off the diagonal."""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from opframe import Grid, Term
from opframe.arrays import Array, Indices
from opframe.compiled.jit import inline, kernel
from opframe.space.term import assembled
from problems.volatility.lattice import Flow


def monotone(grid: Grid, flow: Flow, s: Array) -> dict[str, Term]:
    """One Metzler term per lattice direction. Together their rows sum to ``flow.growth``."""
    radius = 2
    lines = [(p, q) for p in range(radius + 1) for q in range(-radius, radius + 1)]
    lines = [line for line in lines if math.gcd(*line) == 1 and line > (0, 0)]
    slots = np.zeros((radius + 1, 2 * radius + 1), dtype=np.intp)
    slots[tuple(np.transpose(lines))] = range(len(lines))
    coefficients = np.array([np.broadcast_to(c, grid.shape) for c in (*flow.spread, *flow.drift)])
    weights = np.zeros((len(lines), 3, *grid.shape))
    _fill(coefficients, _shape(s), flow.growth, slots, weights)
    return {
        f"along {(p, q)}": assembled(grid, {(p, q): ahead, (-p, -q): behind, (0, 0): own})
        for (p, q), (ahead, behind, own) in zip(lines, weights, strict=True)
        if own.any() or p + abs(q) == 1
    }


def _shape(s: Array) -> Array:
    """The first and second differences of ln s at the inner nodes: x, y, xx, xy and yy."""
    f = np.log(np.maximum(s, 1e-100))
    x, y = (f[2:] - f[:-2]) / 2, (f[:, 2:] - f[:, :-2]) / 2
    second = np.array([np.diff(f[:, 1:-1], 2, 0), (x[:, 2:] - x[:, :-2]) / 2, np.diff(f[1:-1], 2)])
    for _ in range(2):
        second = uniform_filter(second, (1, 3, 3), mode="nearest")
    return np.array([x[:, 1:-1], y[1:-1], *second])


@inline
def _bracket(a: float, b: float, wide: int, tall: int) -> tuple[int, int, int, int]:
    p, q, m, n = 1, 0, 0, 1
    while p + m <= wide and q + n <= tall:
        if abs(b) * (p + m) > a * (q + n):
            p, q = p + m, q + n
        else:
            m, n = p + m, q + n
    return (p, q, m, n) if b >= 0 else (m, -n, p, -q)


@inline
def _room(weight: float, carried: float, wanted: float) -> float:
    spare = max(2 * weight - (carried if wanted > 0 else -carried), 0.0)
    return 1.0 if abs(wanted) <= spare else spare / abs(wanted)


@kernel
def _fill(coefficients: Array, shape: Array, growth: float, slots: Indices, out: Array) -> None:
    rows, columns = out.shape[2:]
    radius = len(slots) - 1
    even, odd, rise, bend = np.empty(4), np.empty(4), np.empty(4), np.empty(4)
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            a, b = coefficients[0, i, j], coefficients[1, i, j]
            c, d = coefficients[2, i, j], coefficients[3, i, j]
            if a < 0:
                a, b = -a, -b
            wide, tall = min(radius, i, rows - 1 - i), min(radius, j, columns - 1 - j)
            p, q, m, n = _bracket(a, b, wide, tall)
            alpha, beta = max(a * n - b * m, 0.0), max(b * p - a * q, 0.0)
            ratio = math.sqrt((m * m + n * n) / (p * p + q * q))
            w1, w2 = alpha * (alpha + beta * ratio), beta * (beta + alpha / ratio)
            arms = (p, q), (m, n), (1, 0), (0, 1)

            x, y = shape[0, i - 1, j - 1], shape[1, i - 1, j - 1]
            xx = shape[2, i - 1, j - 1] + x * x
            xy = shape[3, i - 1, j - 1] + x * y
            yy = shape[4, i - 1, j - 1] + y * y
            steep = x * x + y * y + 1e-300
            trust = min(1.0, math.sqrt(steep / (xx * xx + 2 * xy * xy + yy * yy + 1e-300)))
            xx, xy, yy = trust * xx, trust * xy, trust * yy
            for k, (e, f) in enumerate(arms):
                rise[k], bend[k] = e * x + f * y, e * e * xx + 2 * e * f * xy + f * f * yy
            target = a * a * xx + 2 * a * b * xy + b * b * yy + c * x + d * y
            for _ in range(3):
                along = (a * c + b * d) / (a * a + b * b + 1e-300)
                along *= min(_room(w1, 0.0, along * alpha), _room(w2, 0.0, along * beta))
                c1, c2 = along * alpha, along * beta
                r1, r2 = c * n - d * m - c1, d * p - c * q - c2
                share = min(_room(w1, c1, r1), _room(w2, c2, r2))
                odd[0], odd[1] = c1 + share * r1, c2 + share * r2
                odd[2], odd[3] = (1 - share) * (r1 * p + r2 * m), (1 - share) * (r1 * q + r2 * n)
                even[0], even[1], even[2], even[3] = w1, w2, abs(odd[2]) / 2, abs(odd[3]) / 2
                rate = size = 0.0
                for k in range(4):
                    rate += even[k] * bend[k] + odd[k] * rise[k]
                    size += even[k]
                c, d = c - (rate - target) * x / steep, d - (rate - target) * y / steep
            for k, (e, f) in enumerate(arms):
                slot = slots[e, f if e else 1]
                lean = odd[k] / 2 if e or f > 0 else -odd[k] / 2
                ahead, behind = max(even[k] + lean, 0.0), max(even[k] - lean, 0.0)
                part = even[k] / size if size else 0.25
                own = part * growth + (part * rate - even[k] * bend[k] - odd[k] * rise[k])
                out[slot, 0, i, j] += ahead
                out[slot, 1, i, j] += behind
                out[slot, 2, i, j] += own - ahead - behind
