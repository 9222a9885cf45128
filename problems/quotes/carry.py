"""Each expiry's carry: the yield q at which its calls and puts near the money have one volatility.

The yield stands for all that the user did not give: dividends, the cost of borrowing the stock, and
an error in the rate. American options obey no parity, so q is found by iteration with the American
solver itself. A rise in q raises a call's volatility and lowers its put's. For European options the
gap between them grows at √T/φ(d₁), and that slope takes the first step; secants take the others.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from opframe import Array, Indices, InputError
from problems.quotes.market import Market
from problems.quotes.options import counted, note, warn
from problems.quotes.parity import borrowed
from problems.quotes.quotes import Quotes
from problems.quotes.solving import invert

_NEAREST = 5
"""Pairs to an expiry. Their median survives two stale ones."""
_MOST_STEPS = 12
_SETTLED, _UNSETTLED = 1e-6, 1e-3
"""Gaps in volatility: the one at which the iteration ends, and the one past which it has failed."""
_SUSPECT_YIELD = 0.2


def imply_carry(quotes: Quotes, market: Market, numbers: Indices) -> Market:
    """The market with the implied yields. ``numbers`` are those of the rows, for messages."""
    years, series = quotes.maturity.years, quotes.series
    yields = _fit(quotes, market)
    fitted = np.isfinite(yields)
    if not fitted.any():
        raise InputError(
            "--implied-carry needs an expiry with a call and a put at one strike that both have a "
            "volatility; give --dividend or --dividends in its place"
        )
    note("carry", f"the yields of {counted(fitted.sum(), 'series')} come from calls and puts")
    note("", f"their median is {np.median(yields[fitted]):.2%} a year")
    spans, chain = np.zeros(len(yields)), np.zeros(len(yields), np.intp)
    spans[series], chain[series] = years, quotes.chain
    if (np.abs(yields) > _SUSPECT_YIELD).any():
        worst = np.nanargmax(np.abs(yields))
        warn(
            f"the yield implied for {365 * spans[worst]:.3g} days is {yields[worst]:.0%} a year; "
            "unless the stock is hard to borrow, give its cash dividends with --dividends, or the "
            "--spot at the time of the quotes"
        )
    needy = ~fitted & (spans > 0)
    for k in np.intersect1d(chain[fitted], chain[needy]):
        takers, donors = (chain == k) & needy, (chain == k) & fitted
        yields[takers] = borrowed(spans[takers], spans[donors], yields[donors])
    if lent := int((needy & np.isfinite(yields)).sum()):
        note("", f"{counted(lent, 'series')} without a pair took the yield of those around")
    if (lost := np.isnan(yields)[series] & (years > 0)).any():
        warn(
            f"no pair implies a yield for {counted(lost.sum(), 'quote')}, first in row "
            f"{numbers[lost.argmax()]}; they keep the dividend that was given, or 0"
        )
    return replace(
        market, dividend=np.where(np.isnan(yields)[series], market.dividend, yields[series])
    )


def _fit(quotes: Quotes, market: Market) -> Array:
    """The yield of each series, or NaN."""
    calls, puts = quotes.pairs
    spread = quotes.price[calls] - quotes.price[puts]
    near = pd.Series(np.abs(spread)).groupby(quotes.series[calls]).rank("first") <= _NEAREST
    calls, puts, spread = calls[near], puts[near], spread[near]
    series, count = quotes.series[calls], int(quotes.series.max()) + 1
    years, strike = quotes.maturity.years[calls], quotes.strike[calls]

    def median(values: Array) -> Array:
        finite = pd.Series(np.where(np.isfinite(values), values, np.nan))
        return np.array(finite.groupby(series).median().reindex(range(count)), dtype=np.float64)

    # European parity gives the start, and the forward for the first slope.
    forward = strike + spread * np.exp(market.rate[calls] * years)
    without = replace(market, dividend=np.zeros_like(market.rate)).forward(quotes.maturity.years)
    yields = median(np.log(without[calls] / forward) / years)
    skip = np.ones(len(quotes.price), bool)
    skip[calls] = skip[puts] = False
    tried = gap = slope = np.full(count, np.nan)
    for step in range(_MOST_STEPS):
        trial = replace(market, dividend=yields[quotes.series])
        vol = invert(quotes.price, quotes, trial, skip)[0]
        before, gap = gap, median(vol[calls] - vol[puts])
        if step == 0:
            width = (vol[calls] + vol[puts]) / 2 * np.sqrt(years)
            d1 = np.log(forward / strike) / width + width / 2
            slope = european = median(np.sqrt(2 * np.pi * years) * np.exp(d1**2 / 2))
        else:
            # Early exercise flattens the slope, but a median has kinks that must not mislead it.
            secant = np.clip((gap - before) / (yields - tried), european / 5, 2 * european)
            slope = np.where(np.isnan(secant), slope, secant)
        tried, moving = yields, np.abs(gap) > _SETTLED
        if not moving.any():
            break
        yields = np.where(moving, yields - gap / slope, yields)
    return np.where(np.abs(gap) < _UNSETTLED, tried, np.nan)
