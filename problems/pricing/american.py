"""Blocks of American quotes: their bounds, and a ladder for each market and band of maturities."""

from collections.abc import Iterator

import numpy as np

from opframe.arrays import Array, Indices, Mask
from problems.pricing import vanilla
from problems.pricing.ladder import SweepPricer, band, exercises_early
from problems.pricing.rungs import zero_volatility_prices
from problems.pricing.special import ROUNDING
from problems.pricing.status import ABOVE, BELOW, NO_TIME_VALUE, OK


def sweep_order(maturity: Array, rate: Array, dividend: Array, sign: Array) -> Indices:
    """An order of the quotes that keeps together those that share a sweep."""
    return np.lexsort(_sweep_keys(maturity, rate, dividend, sign))


def prices(quotes: Array, usable: Mask) -> Array:
    """The prices of the ``usable`` quotes, whose first row is the volatility."""
    result = vanilla.prices(quotes)
    asset, cash = _exchanged(quotes)
    for chosen, ladder in _ladders(quotes, usable & (quotes[2] > 0)):
        moneyness = asset[chosen] / cash[chosen]
        value = cash[chosen] * ladder.price(quotes[0, chosen], moneyness, quotes[3, chosen])
        result[chosen] = np.maximum(value, result[chosen])
    # Neither rounding nor the sweep's error may take a price outside its bounds.
    return np.minimum(np.maximum(result, cash - asset), _ceiling(quotes))


def volatilities(quotes: Array, codes: vanilla.Codes) -> Array:
    """The volatilities of the quotes whose code is OK. The codes are updated."""
    price, maturity, usable = quotes[0], quotes[3], codes == OK
    asset, cash = _exchanged(quotes)
    rate, dividend = _put_market(*quotes[4:7])
    early = usable & exercises_early(rate, dividend)
    vol = vanilla.volatilities(quotes, codes)

    floor = cash * zero_volatility_prices(
        np.log(asset / cash), rate * maturity, dividend * maturity
    )
    floor[cash == 0] = 0.0
    slack = np.where(floor > 0, ROUNDING * np.maximum(cash, floor), 0.0)
    ceiling = _ceiling(quotes)
    outside = [price < floor - slack, price <= floor + slack, price >= (1 - ROUNDING) * ceiling]
    codes[early] = np.select(outside, [BELOW, NO_TIME_VALUE, ABOVE], OK)[early]
    vol[early] = np.nan

    for chosen, ladder in _ladders(quotes, early & (codes == OK)):
        scale = cash[chosen]
        vol[chosen] = ladder.volatility(
            price[chosen] / scale, asset[chosen] / scale, maturity[chosen]
        )
    # A price beyond the ends of the ladder is as good as on the nearer bound.
    beyond = (codes == OK) & np.isnan(vol)
    codes[beyond] = np.where(price - floor < ceiling - price, NO_TIME_VALUE, ABOVE)[beyond]
    # A whole range of volatilities gives the exercise value; only 0 gives a bound above that.
    on_floor = codes == NO_TIME_VALUE
    vol[on_floor] = np.where(floor > np.maximum(cash - asset, 0) + slack, 0.0, np.nan)[on_floor]
    return vol


def _exchanged(quotes: Array) -> tuple[Array, Array]:
    """What exercise gives up and what it receives. In these terms a call is a put."""
    spot, strike, is_call = quotes[1], quotes[2], quotes[6] > 0
    return np.where(is_call, strike, spot), np.where(is_call, spot, strike)


def _ceiling(quotes: Array) -> Array:
    """What exercise receives, at the better of now and expiry."""
    rate, _ = _put_market(*quotes[4:7])
    return np.asarray(_exchanged(quotes)[1] * np.maximum(1, np.exp(-rate * quotes[3])))


def _put_market(rate: Array, dividend: Array, sign: Array) -> tuple[Array, Array]:
    return np.where(sign > 0, dividend, rate), np.where(sign > 0, rate, dividend)


def _sweep_keys(maturity: Array, rate: Array, dividend: Array, sign: Array) -> Array:
    return np.array([band(maturity), *_put_market(rate, dividend, sign)])


def _ladders(quotes: Array, wanted: Mask) -> Iterator[tuple[Indices, SweepPricer]]:
    """Each run of wanted quotes that share a sweep and may be exercised early, and its ladder."""
    keys = _sweep_keys(*quotes[3:7])
    (chosen,) = np.nonzero(wanted & exercises_early(keys[1], keys[2]))
    if chosen.size:
        (changes,) = np.nonzero(np.diff(keys[:, chosen]).any(axis=0))
        for run in np.split(chosen, changes + 1):
            yield run, SweepPricer(keys[1, run[0]], keys[2, run[0]])
