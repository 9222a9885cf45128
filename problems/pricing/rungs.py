"""Reading the ladder: an American put's price at any point, and its inverse along the rungs.

A *rung* is one constant volatility, and the *ladder* is a fixed geometric series of them. A
*height* is a place on the ladder, counted in rungs. Rungs are swept in groups, and only when a
point needs them, so no result depends on earlier ones. Units are those of `sweep`: a point is
x = ln(S/K) and a time to expiry in (1/4, 1].
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opframe import Array, Indices, Mask
from opframe.compiled.jit import helper, inline, kernel
from opframe.compiled.lagrange import lagrange_weight
from problems.pricing.bounds import put_floor
from problems.pricing.european import from_bound, share
from problems.pricing.roots import MOST_STEPS, Search, advance
from problems.pricing.special import ROUNDING
from problems.pricing.sweep import (
    CELLS,
    FIRST_LEVEL,
    LANES,
    LEVELS,
    STEPS,
    Premiums,
    position,
    sweep,
)

_LOWEST, _OCTAVES, _PER_OCTAVE = 2.0**-28, 36, 16
"""The ladder spans σ√H from 4e-9 to 256. Its rungs are 4.4% apart, at which a cubic through four
of them errs by less than the sweep does."""
_RUNGS = _OCTAVES * _PER_OCTAVE
_SPACING = math.log(2) / _PER_OCTAVE
_GUESSED = 0.15
"""The relative step at which the search for a first guess stops. It is then within a rung."""
_NEAR, _SETTLED = 1e-3, 2e-4
"""A search ends when the price is relatively within _NEAR of its target, and the next step would be
shorter than _SETTLED rungs."""
_COLLAPSED = 1e-9
"""If the price jumps past its target it never comes near. Then a step this short ends a search."""


class Table(NamedTuple):
    """The sweeps of one market and horizon, by group of rungs. Untouched groups take no memory."""

    rate: float
    dividend: float
    resolution: int
    swept: Mask
    wanted: Indices
    """One entry: a group that a kernel needs and that is not swept yet, or else −1."""
    grids: Array
    premiums: Premiums
    regions: Array


def empty_table(rate: float, dividend: float, resolution: int) -> Table:
    groups = _RUNGS // LANES
    cells = CELLS * resolution * (2 if rate < 0 else 1)  # As many for each exercise boundary.
    return Table(
        rate,
        dividend,
        resolution,
        np.zeros(groups, np.bool_),
        np.array([-1]),
        np.empty((groups, LANES, 6)),
        np.empty((groups, LEVELS, (cells + 1) * LANES), np.float32),
        np.empty((groups, LEVELS, LANES, 2)),
    )


def put_prices(table: Table, x: Array, time: Array, s: Array) -> Array:
    """The price at each point, where s = σ√T."""
    return _sweeping_as_needed(_prices, table, x, time, s)


def put_volatilities(table: Table, x: Array, time: Array, price: Array) -> Array:
    """s = σ√T at each point: 0 for a price below the lowest rung's, infinite above the highest."""
    return _sweeping_as_needed(_volatilities, table, x, time, price)


def _sweeping_as_needed(
    work: Callable[[Table, Array, Array, Array, Array], int],
    table: Table,
    x: Array,
    time: Array,
    given: Array,
) -> Array:
    """Run a kernel that returns how many points it has done, and stops for a group that it wants.

    The kernels could call `sweep` themselves, but Numba would compile it into each of them again.
    """
    result, done = np.empty(len(x)), 0
    while (done := done + work(table, x[done:], time[done:], given[done:], result[done:])) < len(x):
        group = table.wanted[0]
        rungs = _LOWEST * np.exp(np.arange(group * LANES, (group + 1) * LANES) * _SPACING)
        grids, premiums, regions = table.grids[group], table.premiums[group], table.regions[group]
        sweep(table.rate, table.dividend, table.resolution, rungs, grids, premiums, regions)
        table.swept[group], table.wanted[0] = True, -1
    return result


_weight = kernel(lagrange_weight)


@helper
def _cubic(t: float, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The value and slope at t of the cubic through a, b, c and d at 0, 1, 2 and 3."""
    values, value, slope = (a, b, c, d), 0.0, 0.0
    for i in range(4):
        weight, change = _weight(t, (0.0, 1.0, 2.0, 3.0), i)
        value, slope = value + weight * values[i], slope + change * values[i]
    return value, slope


@inline
def _read(table: Table, rung: int, x: float, level: float) -> float:
    """The premium on one rung, or NaN in and next to its exercise region."""
    group, lane = rung // LANES, rung % LANES
    if not table.swept[group]:
        table.wanted[0] = group
        return 0.0
    if table.regions[group, int(level), lane, 0] < x < table.regions[group, int(level), lane, 1]:
        return math.nan
    e, cells = table.premiums, table.premiums.shape[2] // LANES - 1
    place = position(x, table.grids[group, lane])
    if not 0 <= place <= cells:
        return 0.0
    i, n = min(max(int(place) - 1, 0), cells - 3), min(max(int(level) - 1, 0), LEVELS - 4)
    a = b = c = d = 0.0
    for k in range(n, n + 4):
        j = i * LANES + lane
        e0, e1 = np.float64(e[group, k, j]), np.float64(e[group, k, j + LANES])
        e2, e3 = np.float64(e[group, k, j + 2 * LANES]), np.float64(e[group, k, j + 3 * LANES])
        a, b, c, d = b, c, d, _cubic(place - i, e0, e1, e2, e3)[0]
    return max(_cubic(level - n, a, b, c, d)[0], 0.0)


class _Point(NamedTuple):
    x: float
    level: float
    lowest: float
    """The European's total volatility on the lowest rung."""
    distance: float
    """|ln(F/K)|."""
    scale: float
    """The most that the European's time value can be."""
    floor: float
    shortfall: float
    """The American's lower bound less the European's."""


@helper
def _point(table: Table, x: float, time: float) -> _Point:
    rate, dividend, root = table.rate * time, table.dividend * time, math.sqrt(time)
    forward, floor = x + rate - dividend, put_floor(x, rate, dividend)
    scale = math.exp(min(forward, 0.0) - rate)
    shortfall = floor + math.exp(-rate) * math.expm1(min(forward, 0.0))
    level = root * STEPS - FIRST_LEVEL
    return _Point(x, level, _LOWEST * root, abs(forward), scale, floor, shortfall)


@helper
def _european(point: _Point, height: float) -> tuple[float, float]:
    """The European put less the American's lower bound at a height in rungs, and its slope."""
    s = point.lowest * math.exp(height * _SPACING)
    c, density = share(point.distance, s)
    return point.scale * c - point.shortfall, point.scale * density * s * _SPACING


@helper
def _excess(table: Table, point: _Point, height: float, seen: Array) -> tuple[float, float]:
    """The price less its lower bound at a height in rungs, and its slope.

    ``seen`` holds four rungs and their premiums, left by earlier calls at this point. Rung n has
    the column n mod 4. The result means nothing if the table now wants a sweep.
    """
    within = min(max(height, 0.0), _RUNGS - 1.0)
    # The price has a kink where exercise starts, so use four rungs that are all above that.
    first = rung = min(max(int(within) - 1, 0), _RUNGS - 4)
    while rung < first + 4:
        if seen[0, rung % 4] != rung:
            seen[0, rung % 4], seen[1, rung % 4] = rung, _read(table, rung, point.x, point.level)
        if math.isnan(seen[1, rung % 4]):
            first = rung + 1
            if first > min(within + 3, _RUNGS - 4):
                return 0.0, 0.0
        rung += 1
    a, b = seen[1, first % 4], seen[1, (first + 1) % 4]
    c, d = seen[1, (first + 2) % 4], seen[1, (first + 3) % 4]
    if within >= first:
        premium, slope = _cubic(within - first, a, b, c, d)
        value, vega = _european(point, height)
        return (value + premium, vega + slope) if premium > 0 else (value, vega)
    # The height lies between those rungs and the exercise region. There the excess falls to 0 like
    # a parabola, so its square root is nearly straight. Extrapolate that from the lowest three.
    a = math.sqrt(max(a + _european(point, first + 0.0)[0], 0.0))
    b = math.sqrt(max(b + _european(point, first + 1.0)[0], 0.0))
    c = math.sqrt(max(c + _european(point, first + 2.0)[0], 0.0))
    root, slope = _cubic(within - first, a, b, c, a + 3 * (c - b))
    return (root * root, 2 * root * slope) if root > 0 and slope > 0 else (0.0, 0.0)


@kernel
def _prices(table: Table, x: Array, time: Array, s: Array, prices: Array) -> int:
    seen = np.empty((2, 4))
    for i in range(len(x)):
        point = _point(table, x[i], time[i])
        seen[0, :] = -1
        prices[i] = point.floor
        if s[i] > 0:
            height = math.log(s[i] / point.lowest) / _SPACING
            prices[i] += max(_excess(table, point, height, seen)[0], 0.0)
            if table.wanted[0] >= 0:
                return i
    return len(x)


@helper
def _european_height(point: _Point, target: float) -> float:
    """Roughly where the European's excess is ``target``. The American's height is a little less."""
    c = (target + point.shortfall) / point.scale
    if c >= 1:  # No European is worth that much.
        return math.log(2 / point.lowest) / _SPACING
    s = from_bound(point.distance, c, 1 - c, _GUESSED)
    return min(max(math.log(s / point.lowest) / _SPACING, 0.0), _RUNGS - 1.0)


@kernel
def _volatilities(table: Table, x: Array, time: Array, price: Array, s: Array) -> int:
    """Newton's method on the logarithm of the price's excess over its lower bound."""
    seen = np.empty((2, 4))
    for i in range(len(x)):
        point = _point(table, x[i], time[i])
        seen[0, :] = -1
        target, s[i] = price[i] - point.floor, 0.0
        if not target > ROUNDING * point.floor:
            continue
        search = Search(_european_height(point, target), -1.0, float(_RUNGS), math.inf, math.inf)
        for _ in range(MOST_STEPS):
            excess, slope = _excess(table, point, search.x, seen)
            if table.wanted[0] >= 0:
                return i
            miss = math.log(excess / target) if excess > 0 else -math.inf
            # Short steps, because each rung that is visited has to be swept.
            search = advance(search, miss, slope / excess, float(LANES))
            if abs(search.step) < (_SETTLED if abs(miss) < _NEAR else _COLLAPSED):
                break
        height = search.x
        if height > -0.5:
            s[i] = point.lowest * math.exp(height * _SPACING) if height < _RUNGS - 1 else math.inf
    return len(x)
