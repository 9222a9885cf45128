"""Each place where the project departs from the paper, shown on the paper's own terms."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import brentq

import opframe
from opframe import DivergenceError, SchemeWarning, solve
from problems import Forward
from problems.volatility.european.asymptotes import large_strike, large_volatility
from tests.peers import black_scholes, brentq_total_vol

SMALL = {"nodes": (100, 50), "until": 0.2}


def error(problem, **options):
    return solve(problem, **SMALL | options).summary()["max_error"]


def test_without_the_grids_motion_the_solution_is_wrong_or_negative():
    with pytest.warns(SchemeWarning, match="motion"), pytest.raises(DivergenceError, match="fell"):
        solve("forward(operator=printed)", until=0.2)
    with pytest.warns(SchemeWarning, match="motion"):
        printed = solve("forward(operator=printed, grid=sinh)", until=0.2).summary()["l2_error"]
    assert printed > 3 * solve("forward(grid=sinh)", until=0.2).summary()["l2_error"]


@pytest.mark.filterwarnings("ignore::opframe.SchemeWarning")
def test_chained_picard_iterates_lose_the_accuracy():
    assert error("forward(picard=printed)", max_iterations=3) > 2 * error("forward")


@pytest.mark.parametrize("stepper", ["strang(substeps=1)", "lie(crank-nicolson, substeps=1)"])
def test_splitting_without_sub_steps_blows_up(stepper):
    with pytest.raises(DivergenceError, match=r"diverged at step [1-7] "):
        error("forward", stepper=stepper)


def test_the_picard_increment_says_nothing_of_the_error():
    solution = solve("forward", **SMALL)
    assert solution.history["increment"].max() < 1e-6
    assert solution.summary()["l2_error"] > 1e-4


def test_s_does_not_vanish_at_zero_maturity():
    equation = Forward(start_time=1e-12).discretise((20, 10), 1.0)
    assert equation.initial.max() > 4


def test_the_operator_is_not_metzler_and_its_row_sums_are_positive():
    report = solve("forward", nodes=(40, 20), until=0.02).metzler
    assert report.faulty_share > 0.8
    assert report.largest_row_sum == pytest.approx((1 / 0.02 + 1 / 0.04) / 2)


def test_a_metzler_matrix_need_not_contract_in_the_spectral_norm():
    matrix = np.array([[-1.0, 10.0], [0.0, -1.0]])
    assert opframe.Term.from_matrix(opframe.Grid([0, 1]), matrix).metzler().is_metzler
    assert np.linalg.norm(scipy.linalg.expm(matrix), 2) > 3


def test_the_printed_drift_changes_sign():
    drift = Forward()._frame.printed_drift(0.5, np.array([0.1, 0.95]), np.zeros(2))[1]
    assert drift[0] < 0 < drift[1]


def test_the_forward_difference_weight():
    h1, h2 = 1.0, 3.0
    term = opframe.first_difference(opframe.Grid([0, h1, h1 + h2]), 0, side="forward")
    assert term.diagonal()[0] == pytest.approx(-(2 * h1 + h2) / (h1 * (h1 + h2)))


def test_the_larger_root_of_the_expansion_is_the_right_one():
    def expansion(s):
        series = 1 - 4 / s**2 + 48 / s**4 - 960 / s**6
        return np.sqrt(8 / np.pi) * np.exp(-(s**2) / 8) / s * series - 0.01

    found, weight = large_volatility(np.array(0.99), np.array(1.0))
    assert (found, weight) == pytest.approx((brentq(expansion, 4, 9), 1))
    assert brentq(expansion, 2, 4) == pytest.approx(3.13, abs=0.01)
    assert found - brentq_total_vol(0.99, 1.0) == pytest.approx(-0.020, abs=0.001)


@pytest.mark.parametrize(("u", "k", "low_by"), [(1e-4, 4, 0.26), (1e-8, 100, 0.12)])
def test_the_large_strike_asymptote_is_far_too_low(u, k, low_by):
    found, weight = large_strike(np.array(u), np.array(k))
    assert weight == 1
    assert 1 - found / brentq_total_vol(u, k) == pytest.approx(low_by, abs=0.01)


@pytest.mark.parametrize(("edges", "worst"), [("large-strike", 0.17), ("large-volatility", 0.125)])
def test_asymptotic_edges_spoil_their_own_corner_but_not_traded_quotes(edges, worst):
    solution = solve(Forward(edges=edges), nodes=(100, 50))
    assert solution.summary()["max_error"] == pytest.approx(worst, abs=0.01)
    price = black_scholes("call", 100, 100, 1, 0.05, 0.01, 0.2)
    found = solution.implied_volatility(price=price, strike=100, maturity=1)
    assert found == pytest.approx(0.2, abs=2e-3)


def test_an_asymptote_that_applies_nowhere_warns():
    with pytest.warns(SchemeWarning, match="applies nowhere"):
        solve(Forward(edges="large-volatility", max_price=0.5), nodes=(20, 10), until=0.02)


def test_the_taylor_update_is_first_order_and_needs_its_missing_term():
    coarse, fine = (error("forward-taylor", dt=dt) for dt in (0.01, 0.005))
    assert coarse / fine == pytest.approx(2, abs=0.05)
    assert error("forward-taylor(resolve_every=6)") < coarse / 10
    with pytest.warns(SchemeWarning, match="leaves out"):
        assert error("forward-taylor(operator=printed)", until=0.02) > 1
