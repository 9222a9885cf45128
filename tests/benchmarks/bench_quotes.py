"""Implied volatilities beside lbriv and QuantLib, through the public function."""

from functools import partial

import lbriv
import numpy as np
import pandas as pd
import QuantLib as ql
from scipy.optimize import brentq

from problems.pricing.api import implied_volatility, option_price
from tests.benchmarks.harness import Row, race, threads
from tests.problems.pricing import peers

SPOT, RATE, DIVIDEND = 100.0, 0.05, 0.01


def chain(size):
    """Volatilities, strikes, days to expiry and kinds, in and out of the money."""
    rng = np.random.default_rng(0)
    kinds = np.where(rng.random(size) < 0.5, "call", "put")
    return (
        *rng.uniform([[0.1], [70]], [[0.8], [140]], (2, size)),
        rng.integers(30, 731, size),
        kinds,
    )


def second_core(name, invert):
    def on(count):
        with threads(count):
            return invert()

    one, two = race(partial(on, 1), partial(on, 2))
    same = np.array_equal(on(1).vol, on(2).vol, equal_nan=True)
    detail = f"results {'identical' if same else 'DIFFER'}"
    return Row(f"{name}: gain from a second thread", f"{one / two:.2f}x", "identical", same, detail)


def european(size=1_000_000):
    vol, strike, days, kinds = chain(size)
    maturity = days / 365
    market = SPOT, strike, maturity, RATE, DIVIDEND
    price = option_price(vol, *market, kind=kinds)
    ours = partial(implied_volatility, price, *market, kind=kinds)
    on_series = partial(implied_volatility, pd.Series(price), *market, kind=pd.Series(kinds))

    # The peer takes one forward and one kind a call. Preparing its input is not timed.
    forward = SPOT * np.exp((RATE - DIVIDEND) * maturity)
    scaled = price * np.exp(RATE * maturity) / forward
    sides = [
        (scaled[kinds == kind], 1.0, (strike / forward)[kinds == kind], sign)
        for kind, sign in (("call", 1), ("put", -1))
    ]
    mine, series, peer = race(
        ours, on_series, lambda: [lbriv.vectorized_implied_vol_strikes(*side) for side in sides]
    )
    detail = f"{mine / size * 1e9:.0f} ns a quote; lbriv {peer / size * 1e9:.0f} ns"
    name = "European, a million quotes: speed over lbriv"
    yield Row(name, f"{peer / mine:.1f}x", ">= 2x", peer >= 2 * mine, detail)
    yield Row("European, the same as Series with text kinds", f"{peer / series:.1f}x")
    yield second_core("European", ours)


def quantlib_volatilities(price, strike, days):
    quote = ql.SimpleQuote(0.2)
    market = peers.process(quote, SPOT, RATE, DIVIDEND)
    engine = ql.QdFpAmericanEngine(market, ql.QdFpAmericanEngine.fastScheme())

    def miss(vol, option, target):
        quote.setValue(vol)
        return option.NPV() - target

    vols = []
    for i, target in enumerate(price):
        option = peers.american_option("put", strike[i], int(days[i]))
        option.setPricingEngine(engine)
        vols.append(brentq(miss, 0.05, 1.0, (option, target), xtol=1e-6))
    return vols


def american(size=10_000):
    vol, strike, days, _ = chain(2 * size)
    put = {"kind": "put", "style": "american"}
    price = option_price(vol, SPOT, strike, days / 365, RATE, DIVIDEND, **put)
    held = np.flatnonzero(price > np.maximum(strike - SPOT, 0) + 0.01)[:size]
    price, strike, days = price[held], strike[held], days[held]
    ours = partial(implied_volatility, price, SPOT, strike, days / 365, RATE, DIVIDEND, **put)
    expiries = 30 + days // 35 * 35
    curve = RATE + expiries * 1e-5
    mine, peer, single, by_expiry = race(
        ours,
        lambda: quantlib_volatilities(price, strike, days),
        lambda: implied_volatility(8.0, SPOT, 100.0, 0.7, RATE, DIVIDEND, **put),
        lambda: implied_volatility(price, SPOT, strike, expiries / 365, curve, DIVIDEND, **put),
        repeats=3,
    )
    detail = f"{mine / size * 1e6:.1f} µs a quote, sweeps included; peer {peer / size * 1e6:.0f} µs"
    name = "American, 10,000 puts: speed over brentq on QdFp (fast)"
    yield Row(name, f"{peer / mine:.0f}x", ">= 30x", peer >= 30 * mine, detail)
    yield Row("American, a single quote", f"{single * 1e3:.1f} ms")
    name = f"American, 10,000 puts, {len(set(expiries))} expiries with a rate each"
    yield Row(name, f"{by_expiry * 1e3:.0f} ms")
    yield second_core("American", ours)


def barrier(size=10_000):
    vol, strike, days, _ = chain(size)
    market = SPOT, strike, days / 365, RATE, DIVIDEND
    ours = partial(implied_volatility, option_price(vol, *market, barrier=85), *market, barrier=85)
    yield Row("Down-and-out, every root of a quote", f"{race(ours)[0] / size * 1e6:.1f} µs")
    yield second_core("Down-and-out", ours)


def run():
    yield from european()
    yield from american()
    yield from barrier()
