"""The tables of ``pricing-problems.md``, on the cases that the tests take samples of."""

import numpy as np

from docs.tables.cells import scientific
from opframe import solve
from problems import BlackScholes
from tests import peers
from tests.problems import test_heston
from tests.problems.pricing.peers import american_price
from tests.problems.test_black_scholes import CASH, cash_error, contracts
from tests.problems.test_fitted_heston import price_and_estimate, random_calls

SEED = 20261220  # No grid was tuned on the cases that it gives.


def black_scholes():
    relative = []
    for maturity, terms in contracts(100, SEED):
        market = terms["spot"], 100, maturity, terms["rate"], terms["dividend"]
        exact = {
            "european": peers.black_scholes(terms["kind"], *market, terms["vol"]),
            "american": american_price(terms["vol"], *market, terms["kind"]),
        }
        ours = [solve(BlackScholes(style=each, **terms), until=maturity).price() for each in exact]
        relative.append(np.abs(np.divide(ours, list(exact.values())) - 1))
    european, american = np.transpose(relative)
    quantlib, compiled = np.transpose([cash_error(row) for row in CASH.itertuples()])
    random = (
        "100 random European options: a week to five years, σ from 0.08 to 0.6, "
        "spots within two deviations of the strike"
    )
    listed = f"The {len(CASH)} options of `tests/data/cash_dividends.csv`"
    yield "Cases", "Against", "Median", "Worst"
    for cases, against, errors, unit in [
        (random, "The closed form", european, "of the price"),
        ("The same, American", "QuantLib's `QdFpAmericanEngine`", american, "of the price"),
        (listed, "QuantLib's finite differences", quantlib, "in σ"),
        ("The same", "`option_price`", compiled, "in σ"),
    ]:
        yield cases, against, f"{scientific(np.median(errors))} {unit}", scientific(errors.max())


def heston_at_random():
    calls = []
    for problem, maturity, exact in random_calls(400, SEED):
        solution = solve(problem, until=maturity)
        price, estimate = price_and_estimate(solution)
        share = abs(price - exact) / (1e-3 + 1e-3 * exact)
        calls.append((share, estimate is not None, solution.values[-1].size > 200 * 100))
    shares, warned, grown = map(np.array, zip(*calls, strict=True))
    yield f"Of {len(calls)} calls", ""
    yield "Off by more than 0.001 + 0.1%", (shares > 1).sum()
    yield "Off by that much with no warning", (shares[~warned] > 1).sum()
    yield "Warned", warned.sum()
    yield (
        "Error as a share of 0.001 + 0.1%, at the median and the ninth decile",
        "{:.2g} and {:.2g}".format(*np.quantile(shares, [0.5, 0.9])),
    )
    yield "Solved on more than 200×100 nodes", f"{grown.mean():.0%}"


def heston_cases():
    yield "Case", "Worst at the money, n = 100", "Worst of 25 points, n = 50", "n = 100", "n = 200"
    for case, rows in test_heston.TABLE.groupby("case"):
        money = rows.query("spot == 100")
        errors = [max(abs(test_heston.solved(r).price() - r.price) for r in money.itertuples())]
        row = next(money.query("v0 == 0.04").itertuples())
        for steps in 50, 100, 200:
            prices = test_heston.solved(row, steps).interpolate(row.maturity, rows.spot, rows.v0)
            errors.append(np.abs(prices - rows.price.to_numpy()).max())
        yield case, *map(scientific, errors)
