"""The tables of ``american-and-barrier.md``."""

import numpy as np

from docs.tables.cells import order, scientific
from opframe import solve
from problems import DownAndOut, greeks, option_price
from tests.problems import test_american_put, test_ladder
from tests.problems.pricing.solves import quotes_of

BARRIERS = [
    *((level, 0.01) for level in (70, 80, 90, 95, 98)),
    *((100, 0.08), (110, 0.1), (110, 0.3)),
]


def refined(problem, heading, error, settings):
    """The errors on grids that double, up to the problem's default."""
    yield "`--nodes`", "`--dt`", heading, "Order"
    before = None
    for nodes, dt in settings:
        now = error(solve(problem, nodes=nodes, dt=dt))
        yield "{}x{}".format(*nodes), dt, scientific(now), order(before, now, decimals=2)
        before = now


def american_put():
    return refined(
        "american-put",
        "Error in s against QuantLib's `QdFpAmericanEngine`",
        test_american_put.error_against_quantlib,
        [((35, 35), 0.02), ((70, 70), 0.01), ((140, 140), 0.005)],
    )


def down_and_out():
    return refined(
        "down-and-out",
        "Error in s against the closed form",
        lambda solution: solution.summary()["max_error"],
        [((30, 30), 0.02), ((60, 60), 0.01), ((120, 120), 0.005)],
    )


def barriers():
    spot, vol = np.meshgrid(np.linspace(90, 120, 61), np.linspace(0.15, 0.6, 46))
    yield (
        *("L", "q", "Spots", "Error in s"),
        *("Share of the box with positive vega", "Share of that in the domain"),
    )
    for barrier, dividend in BARRIERS:
        solution = solve(DownAndOut(barrier=barrier, dividend=dividend))
        quotes = vol, spot, 100, 0.5, 0.05, dividend
        price = option_price(*quotes, barrier=barrier)
        rising = greeks(*quotes, barrier=barrier).vega > 0
        found = solution.implied_volatility(price=price, spot=spot, maturity=0.5, outside="nan")
        shares = ["none", ""]
        if rising.any():
            shares = [f"{each.mean():.0%}" for each in (rising, np.isfinite(found[rising]))]
        spots = quotes_of(solution)[0]
        error = scientific(solution.summary()["max_error"])
        yield barrier, dividend, f"{spots.min():.1f} to {spots.max():.1f}", error, *shares


def ladder():
    return refined(
        "ladder",
        "Error in price against `QdFpAmericanEngine`",
        test_ladder.error_against_quantlib,
        [((150, 40), 0.004), ((300, 40), 0.002), ((600, 40), 0.001)],
    )
