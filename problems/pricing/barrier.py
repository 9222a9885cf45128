"""The down-and-out call, with a continuous barrier L and no rebate: price, vega and inverse.

Divided by S·e^{−qT}, the price is P₊ − k·P₋ with k = K/F. P₊ and P₋ are the chances of ending above
max(K, L) without touching L, with the stock and with cash as numeraire:

    P± = N(d±) − e^{−b(2m/s² ± 1)}·N(d± − 2b/s),   d± = (h + m)/s ± s/2,

where s = σ√T, m = (r − q)T, b = ln(S/L) and h = ln(S/max(K, L)). More volatility also means more
knock-outs, so the price need not be monotone in σ, and a quote can have up to three volatilities.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array
from opframe.compiled.jit import kernel
from problems.pricing import vanilla
from problems.pricing.roots import MOST_STEPS, Search, advance
from problems.pricing.special import ROOT_TWO_PI, ROUNDING, mills
from problems.pricing.status import (
    ABOVE,
    BELOW,
    INVALID,
    KNOCKED_OUT,
    MISSING,
    NO_TIME_VALUE,
    NOT_UNIQUE,
    OK,
)

_TINY, _HUGE = 1e-100, 2.0**20
"""The values of s that stand for 0 and for infinity."""


def price_and_vega(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike,
    dividend: ArrayLike,
    barrier: ArrayLike,
) -> tuple[Array, Array]:
    """The price and ∂price/∂σ, for a positive barrier. Both are 0 at or below the barrier."""
    rows = np.broadcast_arrays(vol, spot, strike, maturity, rate, dividend, 1, barrier)
    price, vega = _prices_and_vegas(np.array(rows, dtype=np.float64).reshape(len(rows), -1))
    return price.reshape(rows[0].shape), vega.reshape(rows[0].shape)


def screen(quotes: Array) -> vanilla.Codes:
    """Which quotes are missing, invalid, expired or knocked out. A barrier of 0 is none."""
    codes, spot, sign, barrier = vanilla.screen(quotes), quotes[1], quotes[6], quotes[7]
    valid = (barrier == 0) | ((barrier > 1e-100) & (barrier < 1e100) & (sign > 0))
    codes[(codes == OK) & (spot <= barrier)] = KNOCKED_OUT
    codes[(codes != MISSING) & ~valid] = INVALID
    codes[np.isnan(barrier)] = MISSING
    return codes


def prices(quotes: Array) -> Array:
    """The prices of a block of quotes whose first row is the volatility."""
    return np.where(quotes[7] > 0, _prices_and_vegas(quotes)[0], vanilla.prices(quotes))


def volatilities(quotes: Array, codes: vanilla.Codes) -> tuple[Array, Array]:
    """The lowest and highest volatility of each quote whose code is OK. The codes are updated."""
    plain, plain_codes = quotes[7] == 0, codes.copy()
    european = vanilla.volatilities(quotes, plain_codes)
    codes[plain] = plain_codes[plain]
    lowest, highest = np.where(plain, european, _volatilities(quotes, codes))
    return lowest, highest


class _Call(NamedTuple):
    asset: float
    k: float
    m: float
    b: float
    h: float


@kernel
def _call(quotes: Array, i: int) -> _Call:
    spot, strike, maturity, barrier = quotes[1, i], quotes[2, i], quotes[3, i], quotes[7, i]
    asset = spot * math.exp(-quotes[5, i] * maturity)
    k = strike * math.exp(-quotes[4, i] * maturity) / asset
    b = math.log1p((spot - barrier) / barrier)
    h = math.log(spot / strike) if strike > barrier else b
    return _Call(asset, k, (quotes[4, i] - quotes[5, i]) * maturity, b, h)


@kernel
def _terms(call: _Call, s: float, side: float) -> tuple[float, float, float, float, float]:
    """d±, φ(d±), P±, the reflected term that P± subtracts, and that term with φ in place of N."""
    _, _, m, b, h = call
    d = (h + m) / s + side * s / 2
    image = d - 2 * b / s
    density = math.exp(-d * d / 2) / ROOT_TWO_PI
    # The reflected term's factor e^{−b(2m/s² ± 1)} may overflow alone. Times φ(image) it cannot.
    image_density = density * math.exp(2 * b * (h - b) / (s * s))
    direct = density * mills(-d) if d < 0 else 1 - density * mills(d)
    reflected = image_density * mills(abs(image))
    if image >= 0:
        reflected = math.exp(-b * (2 * m / (s * s) + side)) - reflected
    return d, density, direct - reflected, reflected, image_density


@kernel
def _chance(call: _Call, s: float, side: float) -> tuple[float, float]:
    """P± and its derivative in s."""
    d, density, chance, reflected, image_density = _terms(call, s, side)
    slope = density * (side - d / s) - image_density * (side - (d - 2 * call.b / s) / s)
    return chance, slope - 4 * call.b * call.m * reflected / (s * s * s)


@kernel
def _chance_slopes(call: _Call, s: float, side: float) -> tuple[float, float, float, float]:
    """P±, its first and second derivatives in ln S, and its derivative in m."""
    d, density, chance, reflected, image_density = _terms(call, s, side)
    image, power = d - 2 * call.b / s, 2 * call.m / (s * s) + side
    loss = power * reflected + image_density / s
    second = (image * image_density - d * density) / (s * s) - power * (loss + image_density / s)
    by_m = (density - image_density + 2 * call.b * reflected / s) / s
    return chance, density / s + loss, second, by_m


@kernel
def _value(call: _Call, s: float) -> tuple[float, float]:
    """The normalised price and its derivative in s."""
    stock, cash = _chance(call, s, 1.0), _chance(call, s, -1.0)
    return max(stock[0] - call.k * cash[0], 0.0), stock[1] - call.k * cash[1]


@kernel
def _prices_and_vegas(quotes: Array) -> Array:
    result = np.zeros((2, quotes.shape[1]))
    for i in range(quotes.shape[1]):
        if not quotes[1, i] <= quotes[7, i]:
            call, root = _call(quotes, i), math.sqrt(quotes[3, i])
            value, slope = _value(call, max(quotes[0, i] * root, _TINY))
            result[0, i], result[1, i] = call.asset * value, call.asset * slope * root
    return result


@kernel
def derivatives(quotes: Array) -> Array:
    """The rows price, delta, gamma, vega and rho of a block. All are 0 once knocked out."""
    result = np.zeros((5, quotes.shape[1]))
    for i in range(quotes.shape[1]):
        if quotes[1, i] > quotes[7, i]:
            call, spot, maturity = _call(quotes, i), quotes[1, i], quotes[3, i]
            s = max(quotes[0, i] * math.sqrt(maturity), _TINY)
            value, slope = _value(call, s)
            stock, cash = _chance_slopes(call, s, 1.0), _chance_slopes(call, s, -1.0)
            # The price is asset·P₊ − asset·k·P₋, where asset grows with S and asset·k falls with r.
            first = stock[0] + stock[1] - call.k * cash[1]
            second = stock[1] + stock[2] - call.k * (cash[2] - cash[1])
            result[0, i], result[1, i] = call.asset * value, call.asset * first / spot
            result[2, i] = call.asset * second / (spot * spot)
            result[3, i] = call.asset * slope * math.sqrt(maturity)
            result[4, i] = call.asset * maturity * (stock[3] + call.k * (cash[0] - cash[3]))
    return result


@kernel
def _crossing(call: _Call, target: float, low: float, high: float, rising: bool) -> float:
    """The s in (low, high) with the price ``target``."""
    search, sign = Search((low + high) / 2, low, high, math.inf, math.inf), 1 if rising else -1
    for _ in range(MOST_STEPS):
        value, slope = _value(call, search.x)
        search = advance(search, sign * (value - target), sign * slope, math.inf)
        if abs(search.step) < 1e-13 * search.x:
            break
    return search.x


@kernel
def _stride(
    call: _Call, target: float, s: float, value: float, slope: float
) -> tuple[float, float, float, bool]:
    """A step in s that meets ``target`` at most once: its end, price, slope, and if it turns."""
    after = s * (1.25 if s < 32 else 2.0)
    new_value, new_slope = _value(call, after)
    travel, sign = max(abs(slope), abs(new_slope)) * (after - s), math.copysign(1.0, slope)
    if travel <= max(abs(value - target) / 2, ROUNDING * value) or slope == 0:
        return after, new_value, new_slope, False
    if sign * new_slope > 0:
        # Two turning points may hide in the step. Stop where the cubic through its ends puts them.
        curve = 3 * (slope + new_slope) - 6 * (new_value - value) / (after - s)
        t = 0.5 - (new_slope - slope) / (2 * curve)
        if 0.02 < t < 0.98 and curve * t * t / slope > 0.5:
            after = s + t * (after - s)
            new_value, new_slope = _value(call, after)
    if sign * new_slope >= 0:
        return after, new_value, new_slope, False
    for _ in range(28):
        middle = (s + after) / 2
        s, after = (middle, after) if sign * _value(call, middle)[1] >= 0 else (s, middle)
    new_value, new_slope = _value(call, after)
    return after, new_value, new_slope, True


@kernel
def _roots(call: _Call, target: float) -> tuple[float, float, int]:
    """The lowest and highest s with the price ``target``, and the status."""
    limit = _value(call, _TINY)[0]
    slack = 2 * ROUNDING * (1.0 if limit > 0 else abs(target))
    # The last point whose price differs from the target by more than rounding, and that difference.
    last, last_miss = 0.0, limit - target if abs(limit - target) > slack else 0.0
    lowest = highest = math.nan if last_miss else 0.0

    # Nothing happens while s is small beside every distance that the path might travel.
    s = max(min(call.b, abs(call.h + call.m), abs(call.b + call.m)) / 40, 1e-14)
    value, slope = _value(call, s)
    turning = False
    while s < _HUGE:
        miss, root = value - target, math.nan
        if abs(miss) > slack:
            if last_miss != 0 and (miss > 0) != (last_miss > 0):
                root = _crossing(call, target, last, s, miss > 0)
            last, last_miss = s, miss
        elif turning and last_miss != 0 and s < 2 * last and abs(last_miss) > 1e4 * slack:
            root = s
        if root > 0:
            lowest, highest = root if math.isnan(lowest) else lowest, root
        s, value, slope, turning = _stride(call, target, s, value, slope)

    if last_miss == 0:  # With K = L and r = q, every volatility gives this price.
        return 0.0, math.inf, NOT_UNIQUE
    if math.isnan(lowest):
        return lowest, highest, BELOW if last_miss > 0 else ABOVE
    return lowest, highest, NOT_UNIQUE if lowest < highest else OK if lowest else NO_TIME_VALUE


@kernel
def _volatilities(quotes: Array, codes: vanilla.Codes) -> Array:
    result = np.empty((2, len(codes)))
    for i in range(len(codes)):
        lowest = highest = math.nan
        if codes[i] == OK and quotes[7, i] > 0:
            call = _call(quotes, i)
            lowest, highest, codes[i] = _roots(call, quotes[0, i] / call.asset)
        root = math.sqrt(quotes[3, i])
        result[0, i], result[1, i] = lowest / root, highest / root
    return result
