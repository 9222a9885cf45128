"""The compiled sweep: the American put of strike 1 for eight volatilities at once.

A *sweep* solves backwards from the expiry to the *horizon* H, the longest maturity that it serves,
and keeps the *levels* (time steps) on the way. Each volatility is a *rung*. Time is measured in
horizons, so ``rate`` is r·H, ``dividend`` is q·H and a rung is s = σ√H. With x = ln(S/K) and τ the
time to expiry, the premium e of the American over the European put E solves

    min(e_τ − ½s²·e_xx − (r − q − ½s²)·e_x + r·e,  e − (1 − eˣ − E)) = 0,   e = 0 at τ = 0.

Unlike the price, the premium has no kink at the strike, and its errors vanish with the rates. The
steps are BDF2, even in √τ. Each rung has its own nodes, crowded where its exercise boundary moves.
Arrays are flat with the rung last, so that the recurrences vectorise across rungs.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from opframe import Array
from opframe.compiled.jit import helper, inline, kernel, unsigned
from problems.pricing.european import share

LANES = 8
"""The rungs that are swept together."""
STEPS, CELLS = 64, 256
"""The time steps and the cells, at resolution 1. They give σ to 3e-5 on the reference tables."""
FIRST_LEVEL = STEPS // 2 - 1
"""Maturities lie in the last three quarters of the horizon, so earlier levels are not kept."""
LEVELS = STEPS - FIRST_LEVEL + 1

Premiums: TypeAlias = NDArray[np.float32]

_TAIL = 7.0
"""The standard deviations beyond which the premium counts as 0."""
_LAYER = 15.0
"""Against a drift μ the premium decays like exp(−2μx/s²). At x = 15·s²/μ, e⁻³⁰ of it is left."""
# An exercise boundary travels some way between the expiry and the horizon, and the nodes crowd
# around its path. The next three are shares of that way, and were found by trial.
_CENTRE = 0.7
"""How far along the way the nodes are densest, if there is one boundary."""
_BAND_CENTRE = 0.5
"""The same if there are two, so that the put is exercised in a band between them."""
_CROWDING = 0.7
"""How far from that centre the nodes stay dense."""
_WIDEST = 2.0
"""In x. The crowding is never wider, since the payoff itself bends on the scale of 1."""
_OVERSHOOT = 1.1
"""The grid ends this far past the perpetual put's boundary, to leave some exercised nodes."""
_EARLY_STEPS, _SPARE_CELLS = 4, 4
"""After this many steps the exercise region is resolved. From then on, the obstacle is computed
only up to this many cells above it. Both are for resolution 1."""


@inline
def position(x: float, grid: Array) -> float:
    """Where x lies on a rung's grid, in cells.

    The nodes are evenly spaced in u, from ``start`` by ``spacing``. Around each of the centres
    ``middle ± offset``, x − centre is ``width`` times a sinh of u. The ``shift`` joins the two
    halves at u = 0. With one exercise boundary there is one centre, and the offset is 0.
    """
    # Indexed, since unpacking could raise, and Numba would then count references on every call.
    middle, offset, width = grid[0], grid[1], grid[2]
    shift, start, spacing = grid[3], grid[4], grid[5]
    u = math.asinh((abs(x - middle) - offset) / width) + shift
    return float((math.copysign(u, x - middle) - start) / spacing)


@helper
def _lay_out(rate: float, dividend: float, s: float, grid: Array, x: Array) -> None:
    """Choose a rung's grid, and its nodes x."""
    drift = rate - dividend - s * s / 2
    # Just before expiry the put is exercised below `top`. With more time left the boundary sinks,
    # by about s, but never below that of the perpetual put, which lies `descent` under `top`. The
    # two formulas for that are the same root of a quadratic, each free of cancellation on its side.
    top = math.log(rate / dividend) if dividend > rate else 0.0
    descent = math.inf
    discriminant = drift * drift + 2 * rate * s * s
    if rate > 0 and drift < 0:
        descent = top + math.log1p((math.sqrt(discriminant) - drift) / (2 * rate))
    elif drift >= 0 and discriminant > 0:
        descent = top + math.log1p(s * s / (math.sqrt(discriminant) + drift))
    reach = max(min(s, descent), 1e-13)

    # A drift away from the exercise region leaves the premium only a thin layer.
    high = top + (min(_TAIL * s, _LAYER * s * s / drift) if drift > 0 else _TAIL * s - drift)
    if rate < 0:
        # There is a lower boundary too, which climbs from ln(r/q).
        bottom = math.log(rate / dividend)
        low = bottom - _TAIL * s - max(drift, 0.0)
        middle, offset = bottom / 2, max(-bottom / 2 - _BAND_CENTRE * reach, 0.0)
    else:
        # By parity, exercise gives up a call and earns interest. That call falls like a Gaussian in
        # x/s, so it is below the earnings, and exercise is certain, at this depth under `top`.
        earnings = rate + max(rate - dividend, 0.0) / s
        depth = s * (1 + math.sqrt(2 * math.log1p(1 / max(earnings, 1e-16)))) + abs(drift)
        low = top - min(depth, _OVERSHOOT * max(descent, reach))
        middle, offset = top - _CENTRE * reach, 0.0

    width = _CROWDING * min(reach, _WIDEST)
    shift = math.asinh(offset / width)
    grid[0], grid[1], grid[2], grid[3], grid[4], grid[5] = middle, offset, width, shift, 0.0, 1.0
    start, stop = position(low, grid), position(high, grid)
    grid[4], grid[5] = start, (stop - start) / (len(x) - 1)
    for i in range(len(x)):
        u = start + i * grid[5]
        x[i] = middle + math.copysign(1.0, u) * (offset + width * math.sinh(abs(u) - shift))


@helper
def _discretise(rate: float, dividend: float, s: Array, x: Array) -> Array:
    """The operator's weights below, on and above each node. The end nodes have none."""
    weights = np.zeros((3, len(x)))
    for i in range(LANES, len(x) - LANES):
        before, after = x[i] - x[i - LANES], x[i + LANES] - x[i]
        drift = rate - dividend - s[i] * s[i] / 2
        below = (s[i] * s[i] - drift * after) / (before * (before + after))
        above = (s[i] * s[i] + drift * before) / (after * (before + after))
        weights[0, i], weights[1, i], weights[2, i] = below, -below - above - rate, above
    return weights


@helper
def _gain(
    rate: float, dividend: float, time: float, s: Array, x: Array, payoff: Array, gain: Array
) -> None:
    """The obstacle: the payoff less the European put, where that is positive."""
    discount, carry = math.expm1(-rate * time), math.expm1(-dividend * time)
    for i in range(len(gain)):
        forward, spot = x[i] + (rate - dividend) * time, 1 - payoff[i]
        c = share(abs(forward), s[i] * math.sqrt(time))[0]
        by_parity = spot * carry - discount - spot * (1 + carry) * c
        value = by_parity if forward < 0 else payoff[i] - (1 + discount) * c
        gain[i] = value if value > 0 else 0.0


@helper
def _project(weights: Array, dt: float, source: Array, gain: Array, e: Array, link: Array) -> None:
    """Solve (1 − dt·L)·e = source wherever e > gain, and set e = gain elsewhere.

    This is the method of Brennan and Schwartz, which needs the exercise region at the low end.
    """
    below, centre, above = weights[0], weights[1], weights[2]
    lanes, inner = unsigned(LANES), unsigned(len(e) - LANES)
    for i in range(len(e) - LANES, len(e)):
        e[i], link[i] = gain[i], 0.0
    for k in range(inner):
        j = inner - unsigned(1) - unsigned(k)
        # Two divisions run side by side, which is quicker than one and then a product.
        pivot = 1 - dt * centre[j] - dt * above[j] * link[j + lanes]
        link[j] = dt * below[j] / pivot
        e[j] = (source[j] + dt * above[j] * e[j + lanes]) / pivot
    for i in range(LANES):
        e[i] = gain[i]
    for k in range(inner):
        j = unsigned(k)
        held = e[j + lanes] + link[j + lanes] * e[j]
        e[j + lanes] = held if held > gain[j + lanes] else gain[j + lanes]


@helper
def _mirror(values: Array, mirrored: Array) -> Array:
    for i in range(len(values)):
        mirrored[i] = values[len(values) - 1 - i]
    return mirrored


@helper
def _find_region(x: Array, e: Array, gain: Array, stop: int, region: Array) -> int:
    """Each rung's nodes just outside its exercise region. Returns where the highest one ends."""
    end = 0
    for lane in range(LANES):
        low, high = lane, stop - LANES + lane
        while high >= 0 and not 0 < gain[high] >= e[high]:
            high -= LANES
        while low < high and not 0 < gain[low] >= e[low]:
            low += LANES
        region[lane, 0] = x[low - LANES] if low >= LANES else -math.inf
        region[lane, 1] = x[high + LANES] if high >= 0 else -math.inf
        end = max(end, high - lane + LANES)
    return end


@kernel
def sweep(
    rate: float,
    dividend: float,
    resolution: int,
    rungs: Array,
    grids: Array,
    premiums: Premiums,
    regions: Array,
) -> None:
    """Fill in the ``rungs``' grids, and their premiums and exercise regions at each kept level."""
    size = premiums.shape[1]
    x, s, payoff, nodes = np.empty(size), np.empty(size), np.empty(size), np.empty(size // LANES)
    for lane in range(LANES):
        _lay_out(rate, dividend, rungs[lane], grids[lane], nodes)
        for i in range(len(nodes)):
            j = i * LANES + lane
            x[j], s[j], payoff[j] = nodes[i], rungs[lane], -math.expm1(min(nodes[i], 0.0))
    weights = _discretise(rate, dividend, s, x)
    mirrored = np.empty((6, size))
    for k in range(3):
        _mirror(weights[k], mirrored[2 - k])

    e, older, gain = np.zeros(size), np.zeros(size), np.zeros(size)
    source, link = np.empty(size), np.empty(size)
    steps, stop = STEPS * resolution, size - LANES
    for step in range(1, steps + 1):
        # BDF2 in √τ: dt is two thirds of dτ/d(step), and the source extrapolates two levels.
        time, dt = (step / steps) ** 2, 4 * step / (3 * steps * steps)
        for i in range(size):
            source[i], older[i], gain[i] = (4 * e[i] - older[i]) * (1 / 3), e[i], 0.0
        _gain(rate, dividend, time, s, x, payoff, gain[:stop])
        _project(weights, dt, source, gain, e, link)
        if rate < 0:
            # The put is exercised in a band. A projection is exact above the band and too low under
            # it. On the mirrored grid it is the other way round, so the larger of the two is right.
            _mirror(source, mirrored[3]), _mirror(gain, mirrored[4])
            _project(mirrored[:3], dt, mirrored[3], mirrored[4], mirrored[5], link)
            for i in range(size):
                e[i] = max(e[i], mirrored[5, size - 1 - i])

        level = -(-step // resolution) - FIRST_LEVEL
        end = _find_region(x, e, gain, stop, regions[max(level, 0)])
        # The region only shrinks, so the costly obstacle is not needed far above it.
        if step > _EARLY_STEPS * resolution:
            stop = min(end + _SPARE_CELLS * resolution * LANES, size - LANES)
        if level >= 0 and step % resolution == 0:
            for i in range(size):
                premiums[level, i] = e[i]
