"""Heston prices far from the default market: each is right, or says how wrong it is."""

import math
import re
import warnings

import numpy as np
import pytest
import QuantLib as ql

from opframe import Grid, SchemeWarning, solve
from problems import Heston
from tests.peers import black_scholes


def quantlib_call(problem, days):
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, value, ql.Actual365Fixed()))
        for value in (problem.rate, problem.dividend)
    )
    dynamics = problem.v0, problem.kappa, problem.theta, problem.vol_of_vol, problem.rho
    spot = ql.QuoteHandle(ql.SimpleQuote(problem.spot))
    model = ql.HestonModel(ql.HestonProcess(rate, dividend, spot, *dynamics))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, problem.strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
    option.setPricingEngine(ql.AnalyticHestonEngine(model, 1e-10, 1_000_000))
    return option.NPV()


def random_calls(count, seed):
    """The problem, the maturity and QuantLib's price, for calls that are worth over 0.01."""
    rng = np.random.default_rng(seed)
    while count:
        days, v0, theta, kappa = np.exp(
            rng.uniform(np.log([7, 0.01, 0.01, 0.3]), np.log([3650, 0.25, 0.25, 5]))
        )
        rate, dividend, vol_of_vol, rho, z = rng.uniform(
            [0, 0, 0.1, -0.95, -1.6], [0.12, 0.04, 1.2, 0.3, 1.6]
        )
        t = round(days) / 365
        deviation = math.sqrt(theta * t - (v0 - theta) * math.expm1(-kappa * t) / kappa)
        strike = 100 * math.exp((rate - dividend) * t + z * deviation)
        dynamics = {"v0": v0, "theta": theta, "kappa": kappa, "vol_of_vol": vol_of_vol, "rho": rho}
        problem = Heston(strike=strike, rate=rate, dividend=dividend, **dynamics)
        if (price := quantlib_call(problem, round(days))) > 0.01:
            count -= 1
            yield problem, t, price


def price_and_estimate(solution, **query):
    """The price, and the error that its warning gives, or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SchemeWarning)
        price = solution.price(**query)
    said = [re.search(r"error of ([\d.e+-]+).* nodes and dt", str(each.message)) for each in caught]
    return price, float(said[0][1]) if said else None


def test_random_calls_are_right_or_warn():
    warned = 0
    for problem, t, exact in random_calls(30, seed=11):
        price, estimate = price_and_estimate(solve(problem, until=t))
        assert estimate or abs(price - exact) <= 1e-3 + 1e-3 * exact
        warned += estimate is not None
    assert warned <= 3


@pytest.mark.parametrize(
    ("parameters", "until", "exact"),
    [
        ({"strike": 140}, 1, 0.01127),
        ({"rate": 0.15, "strike": 450}, 10, 23.2851),
        ({"v0": 0.01, "theta": 1, "kappa": 0.02, "vol_of_vol": 0.5}, 1, 5.7609),
        ({"v0": 0}, 0.02, 0.16081),
        ({"spot": 5000, "strike": 5000, "rate": 0, "vol_of_vol": 0}, 1e-4, 3.98942),
    ],
    ids=str,
)
def test_hard_prices_are_right(parameters, until, exact):
    price, estimate = price_and_estimate(solve(Heston(**parameters), until=until))
    assert estimate is None
    assert price == pytest.approx(exact, abs=2e-4, rel=4e-4)


@pytest.mark.parametrize(
    ("parameters", "exact"),
    [({"strike": 130}, 0.00586), ({"rho": -0.99, "kappa": 0.5, "strike": 110}, 0.01983)],
    ids=str,
)
def test_a_price_on_the_cliff_warns_of_its_error(parameters, exact):
    price, estimate = price_and_estimate(solve(Heston(vol_of_vol=1, **parameters)))
    assert estimate == pytest.approx(abs(price - exact), rel=0.1)
    assert estimate < 0.1 * exact


@pytest.mark.parametrize(
    ("parameters", "variance"),
    [({"v0": 0.09}, 0.04 + 0.05 * -math.expm1(-1.5) / 1.5), ({"v0": 0.09, "kappa": 0}, 0.09)],
    ids=str,
)
def test_with_no_vol_of_vol_it_is_black_scholes(parameters, variance):
    problem = Heston(vol_of_vol=0, **parameters)
    exact = black_scholes("call", 100, 100, 1, 0.025, 0, variance**0.5)
    assert solve(problem).price() == pytest.approx(exact, rel=1e-4)
    assert problem.reference(Grid([100], [0.09]), 1).item() == pytest.approx(exact, abs=1e-7)


def test_with_no_mean_reversion():
    exact = quantlib_call(Heston(kappa=1e-7), 365)
    assert solve(Heston(kappa=0)).price() == pytest.approx(exact, rel=1e-4)


def test_an_american_price_is_at_least_the_exercise_value():
    solution = solve(Heston(spot=93.88, rate=0.1, v0=0.01, kind="put", style="american"))
    spots = np.append(np.linspace(90, 96, 200), 93.88)
    prices, _ = price_and_estimate(solution, spot=spots)
    assert (prices >= 100 - spots).all()


def test_an_american_price_warns_from_a_second_solve():
    # With no dividend an American call is worth the European one.
    solution = solve(Heston(style="american", strike=120), nodes=(40, 20), dt=0.05)
    price, estimate = price_and_estimate(solution)
    assert 1 / 3 < estimate / abs(price - quantlib_call(solution.problem, 365)) < 3


def test_the_reported_error_covers_todays_spot():
    solution = solve(Heston(rate=0.15, strike=450), until=10, nodes=(60, 30))
    assert np.isfinite(solution.error()[np.searchsorted(solution.grid.axes[0].nodes, 100), 10])
