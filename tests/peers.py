"""Pricers and root solvers that this project did not write."""

import math

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq
from scipy.special import ndtr


def black_scholes(kind, spot, strike, maturity, rate, dividend, vol):
    """The textbook formula, for arrays."""
    sign = 1 if kind == "call" else -1
    s = vol * np.sqrt(maturity)
    asset, cash = spot * np.exp(-dividend * maturity), strike * np.exp(-rate * maturity)
    d1 = np.log(asset / cash) / s + s / 2
    return sign * (asset * ndtr(sign * d1) - cash * ndtr(sign * (d1 - s)))


def bisected_vol(kind, spot, strike, maturity, rate, dividend, price):
    """The textbook formula inverted by bisection in ln σ, for arrays."""
    low = np.full(np.broadcast(spot, strike, maturity, price).shape, -14.0)
    for width in 20 / 2 ** np.arange(1, 46):
        trial = black_scholes(kind, spot, strike, maturity, rate, dividend, np.exp(low + width))
        low += width * (trial < price)
    return np.exp(low)


def brentq_total_vol(u, k):
    """σ√T for the call price u at moneyness k, with as lean a scalar pricer as Python allows."""
    log_k, root_two = math.log(k), math.sqrt(2)

    def gap(s):
        d1 = s / 2 - log_k / s
        return (math.erfc(-d1 / root_two) - k * math.erfc((s - d1) / root_two)) / 2 - u

    return brentq(gap, 1e-6, 20)


def quantlib_heston(row, nodes=(200, 100), steps=100):
    """QuantLib's Hundsdorfer–Verwer price of a row of ``heston.csv``."""
    today = ql.Date(1, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, value, ql.Actual360()))
        for value in (row.rate, row.dividend)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(row.spot))
    process = ql.HestonProcess(
        rate, dividend, spot, row.v0, row.kappa, row.theta, row.vol_of_vol, row.rho
    )
    expiry = ql.EuropeanExercise(today + round(360 * row.maturity))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, row.strike), expiry)
    scheme = ql.FdmSchemeDesc.Hundsdorfer()
    option.setPricingEngine(
        ql.FdHestonVanillaEngine(ql.HestonModel(process), steps, *nodes, 0, scheme)
    )
    return option.NPV()
