"""Prices that we did not compute: the reference tables, mpmath and QuantLib."""

from pathlib import Path

import mpmath
import numpy as np
import QuantLib as ql

DAYS = ql.Actual365Fixed()
TODAY = ql.Date(2, 1, 2024)


def reference(name):
    path = Path(__file__).parents[2] / "data" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def terms(table):
    return [table[name] for name in ("spot", "strike", "maturity", "rate", "dividend")]


@mpmath.workdps(80)
def exact_call_and_put(k, s):
    k, s = mpmath.mpf(k), mpmath.mpf(s)
    d, normal = -mpmath.log(k) / s + s / 2, mpmath.ncdf
    return float(normal(d) - k * normal(d - s)), float(k * normal(s - d) - normal(-d))


def process(vol, spot, rate, dividend):
    """QuantLib's Black–Scholes process. ``vol`` is a SimpleQuote, and ``spot`` may be one."""
    ql.Settings.instance().evaluationDate = TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, y, DAYS)) for y in (dividend, rate))
    surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), DAYS)
    spot = ql.QuoteHandle(spot if isinstance(spot, ql.SimpleQuote) else ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(spot, *curves, ql.BlackVolTermStructureHandle(surface))


def american_option(kind, strike, days):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    return ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))


def _one_year(vol, spot, maturity, rate, dividend):
    # The same option on a clock whose year is the maturity, which need not be whole days.
    return process(ql.SimpleQuote(vol * maturity**0.5), spot, rate * maturity, dividend * maturity)


def american_price(vol, spot, strike, maturity, rate, dividend, kind="put", nodes=None):
    """By the exercise boundary's integral equation, or by finite differences on ``nodes``."""
    market = _one_year(vol, spot, maturity, rate, dividend)
    option = american_option(kind, strike, 365)
    if nodes:
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(market, nodes, nodes, 2))
    else:
        scheme = ql.QdFpAmericanEngine.highPrecisionScheme()
        option.setPricingEngine(ql.QdFpAmericanEngine(market, scheme))
    return option.NPV()


def barrier_price(vol, spot, strike, maturity, rate, dividend, barrier):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
    option = ql.BarrierOption(
        ql.Barrier.DownOut, barrier, 0.0, payoff, ql.EuropeanExercise(TODAY + 365)
    )
    market = _one_year(vol, spot, maturity, rate, dividend)
    option.setPricingEngine(ql.AnalyticBarrierEngine(market))
    return option.NPV()


def american_pricer(strike, maturity, rate, dividend, kind="put", scheme="accurateScheme"):
    """A function of arrays of volatilities and spots. Sharing one engine makes it far faster."""
    vol, spot = ql.SimpleQuote(0.2), ql.SimpleQuote(strike)
    market = process(vol, spot, rate * maturity, dividend * maturity)
    option = american_option(kind, strike, 365)
    option.setPricingEngine(ql.QdFpAmericanEngine(market, getattr(ql.QdFpAmericanEngine, scheme)()))

    @np.vectorize
    def price(sigma, level):
        vol.setValue(float(sigma) * maturity**0.5)
        spot.setValue(float(level))
        return option.NPV()

    return price
