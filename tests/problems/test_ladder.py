import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opframe
from problems import Ladder, option_price
from tests.problems.pricing.peers import american_price, american_pricer
from tests.problems.pricing.solves import STEPPERS, max_error, quotes_of

LADDER = Ladder()  # One object, so that the tests share its sweeps.


@pytest.fixture(scope="module")
def solution():
    return opframe.solve(LADDER, metzler="raise")


def error_against_quantlib(solution, stride=1):
    spot, price, vol = (each[::stride] for each in quotes_of(solution))
    problem = solution.problem
    pricer = american_pricer(100, 0.5, problem.rate, problem.dividend, problem.kind)
    return np.abs(pricer(vol, spot) - price).max()


def test_the_default_solve_matches_quantlib(solution):
    assert solution.summary()["max_error"] < 7e-4
    assert error_against_quantlib(solution, stride=7) < 7e-4


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"),
    [("call", 0.03, 0.08), ("call", 0.05, 0), ("call", -0.03, 0), ("put", 0.03, 0.08)],
)
def test_calls_and_other_markets_match_quantlib(kind, rate, dividend):
    problem = Ladder(kind=kind, rate=rate, dividend=dividend, min_vol=0.1, max_vol=0.4)
    solution = opframe.solve(problem, nodes=(400, 3), dt=0.002)
    assert error_against_quantlib(solution, stride=3) < 1.5e-3


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"), [("put", -0.03, -0.06), ("call", -0.06, -0.03)]
)
def test_two_exercise_boundaries(kind, rate, dividend):
    problem = Ladder(kind=kind, rate=rate, dividend=dividend, min_vol=0.1, max_vol=0.2)
    solution = opframe.solve(problem, nodes=(400, 2), dt=0.002)
    spot, price, vol = quotes_of(solution)
    exercised = (price == np.abs(spot - 100)) & (price > 0)
    assert list(np.diff(exercised, axis=0).sum(axis=0)) == [2, 2]
    for node in (30, 0), (70, 1), (150, 0), (200, 1), (250, 0), (330, 1), (370, 0):
        expected = american_price(vol[node], spot[node], 100, 0.5, rate, dividend, kind, nodes=800)
        assert price[node] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("stepper", [*STEPPERS, "rannacher", "implicit-euler"])
def test_every_stepper_matches_quantlib(stepper):
    problem = Ladder(min_vol=0.15, max_vol=0.3, min_spot=50, max_spot=200)
    solution = opframe.solve(problem, nodes=(120, 2), dt=0.004, stepper=stepper)
    first_order = stepper in ("lie", "implicit-euler")
    assert error_against_quantlib(solution) < (2e-2 if first_order else 3e-3)


def test_the_order_is_two(solution):
    coarse = [max_error(LADDER, nodes=(n, 40), dt=0.6 / n) for n in (150, 300)]
    errors = [*coarse, solution.summary()["max_error"]]
    assert -np.diff(np.log2(errors)) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("maturity", [0.5, 0.33])
def test_prices_and_volatilities_between_nodes(solution, maturity):
    spot, vol = np.meshgrid(np.linspace(90, 120, 13), np.linspace(0.15, 0.6, 10))
    price = american_pricer(100, maturity, 0.05, 0.01)(vol, spot)
    quote = {"spot": spot, "maturity": maturity}
    np.testing.assert_allclose(solution.price(vol=vol, **quote), price, atol=1e-3)
    error = np.abs(solution.implied_volatility(price=price, **quote) - vol)
    # Beside the exercise boundary the price's curvature jumps, and a cubic across that errs more.
    beside = price - np.maximum(100 - spot, 0) < 0.05
    assert error[~beside].max() < 1e-4
    assert error.max() < 4e-4


def test_quotes_that_fix_no_volatility_on_the_ladder(solution):
    found = solution.implied_volatility(
        price=[30, 29, 60, 0.01, 5, np.nan, 5],
        spot=[70, 70, 100, 100, 500, 100, 100],
        maturity=0.5,
        outside="nan",
    )
    assert list(np.isnan(found)) == [True] * 6 + [False]
    with pytest.raises(opframe.InputError, match="no time value"):
        solution.implied_volatility(price=30, spot=70, maturity=0.5)
    with pytest.raises(opframe.InputError, match="spot is 500"):
        solution.implied_volatility(price=5, spot=500, maturity=0.5)
    with pytest.raises(opframe.InputError, match="volatility is 2"):
        solution.price(vol=2, spot=100, maturity=0.5)
    assert np.isnan(solution.price(vol=0.2, spot=100, maturity=1, outside="nan"))


@settings(max_examples=10)
@given(
    kind=st.sampled_from(["call", "put"]),
    rate=st.floats(-0.05, 0.15),
    dividend=st.floats(-0.05, 0.15),
)
def test_prices_keep_their_bounds_and_rise_with_volatility(kind, rate, dividend):
    problem = Ladder(kind=kind, rate=rate, dividend=dividend, min_vol=0.15, max_vol=0.4)
    spot, price, vol = quotes_of(opframe.solve(problem, nodes=(200, 5), dt=0.01))
    assert (price >= np.maximum((spot - 100) * (1 if kind == "call" else -1), 0) - 1e-12).all()
    assert (price > option_price(vol, spot, 100, 0.5, rate, dividend, kind=kind) - 5e-3).all()
    assert np.diff(price).min() > -1e-4


def test_a_saved_ladder_can_be_repriced_and_queried(solution, tmp_path):
    solution.save(tmp_path / "ladder.npz")
    with np.load(tmp_path / "ladder.npz") as file:
        assert (file["kind"], file["barrier"]) == ("put", 0)
        terms = [file[name] for name in ("spot", "strike", "maturity", "rate", "dividend")]
        repriced = option_price(file["implied_vol"], *terms, kind="put", style="american")
        # The first steps still carry the error of the payoff's kink.
        error = np.abs(repriced - file["price"]).max(axis=(1, 2))
        assert error[file["times"] >= 0.05].max() < 3e-3
        assert error.max() < 1e-2
    quote = {"vol": 0.3, "spot": 95, "maturity": 0.4}
    assert opframe.load(tmp_path / "ladder.npz").price(**quote) == solution.price(**quote)


@pytest.mark.parametrize(
    "parameters",
    [{"kind": "both"}, {"strike": -1}, {"min_spot": 120}, {"max_vol": 20}, {"dividend": 2}],
    ids=str,
)
def test_impossible_parameters_are_refused(parameters):
    with pytest.raises(opframe.InputError, match=next(iter(parameters))):
        Ladder(**parameters)
