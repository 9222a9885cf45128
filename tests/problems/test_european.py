"""The forward and backward equations, against the textbook formula."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opframe
from opframe import InputError, solve
from problems import Backward, Forward
from tests.convergence import orders
from tests.peers import bisected_vol, black_scholes

solved = cache(solve)


def true_error(solution, index=-1):
    """The max error in Σ√T, from the stored arrays alone."""
    stored = solution.arrays()
    spot, strike, maturity, price, vol = (
        np.broadcast_to(stored[name], solution.values.shape)[index]
        for name in ("spot", "strike", "maturity", "price", "implied_vol")
    )
    market = spot, strike, maturity, stored["rate"], stored["dividend"]
    return np.max(np.abs(vol - bisected_vol(stored["kind"], *market, price)) * np.sqrt(maturity))


@pytest.mark.parametrize(
    ("problem", "until", "limit"),
    [
        ("forward", 0.2, 2e-4),
        ("forward", 1.0, 2e-4),
        ("forward(form=delta)", 1.0, 2e-4),
        ("forward(kind=put, rate=-0.01, dividend=0.06, spot=3)", 0.2, 2e-4),
        ("forward(accuracy=high)", 0.2, 1e-5),
        ("backward", 1.0, 3e-4),
        ("backward(kind=put, form=delta, strike=7)", 1.0, 3e-4),
        ("forward-hyperbolic", 1.0, 1e-3),
        ("forward-theta", 1.0, 1e-3),
    ],
)
def test_accuracy_on_the_default_grid(problem, until, limit):
    solution = solved(problem, until=until)
    assert solution.values.shape[1:] == (200, 100)
    assert true_error(solution) <= limit
    assert solution.summary()["max_error"] == pytest.approx(true_error(solution), rel=1e-4)
    assert solution.summary()["unconverged_steps"] == 0


@pytest.mark.parametrize(
    ("problem", "order"),
    [
        ("forward", 2),
        ("forward(form=delta)", 2),
        ("backward", 2),
        ("forward-hyperbolic", 2),
        ("forward-theta", 2),
        ("forward-theta(upwind=1)", 1),
        ("forward-hyperbolic(upwind=1)", 1),
    ],
)
def test_order_under_refinement(problem, order):
    coarse, fine = solve(problem, nodes=(100, 50), dt=0.02), solved(problem, until=1.0)
    errors = [each.summary()["max_error"] for each in (coarse, fine)]
    assert orders(errors)[0] == pytest.approx(order, abs=0.2)
    assert fine.metzler.is_metzler == (order == 1)


@pytest.mark.parametrize(
    "stepper",
    ["expm", "crank-nicolson", "implicit-euler", "strang", "lie", "hundsdorfer-verwer"],
)
def test_the_main_steppers_need_no_options(stepper):
    assert true_error(solve("forward", nodes=(100, 50), until=0.2, stepper=stepper)) <= 2e-3


@pytest.mark.parametrize("stepper", ["strang", "lie"])
def test_split_steppers_stay_stable_to_the_end_on_the_default_grid(stepper):
    summary = solve("forward", stepper=stepper).summary()
    assert summary["max_error"] < 4e-4
    assert summary["unconverged_steps"] == 0


@pytest.mark.parametrize("problem", ["backward", "forward-hyperbolic", "forward-theta"])
@pytest.mark.parametrize(
    "stepper",
    ["expm", "crank-nicolson", "strang", "lie", "douglas", "craig-sneyd", "modified-craig-sneyd"],
)
def test_every_equation_takes_every_kind_of_stepper(problem, stepper):
    options = {"nodes": (40, 20), "until": 0.06}
    default = solved(problem, **options).summary()["l2_error"]
    assert solve(problem, stepper=stepper, **options).summary()["l2_error"] < 4 * default


@pytest.mark.parametrize("problem", ["forward", "forward(form=delta)", "forward-theta"])
def test_the_march_heals_a_perturbed_start(problem):
    """The European surface hardly moves, so only this tells a solver from one that does nothing."""
    problem = solved(problem, until=1.0).problem
    equation = problem.discretise((100, 50), 1.0)
    i, j = np.indices((100, 50))
    start = equation.initial * (1 + 0.05 * np.sin(np.pi * i / 99) * np.sin(np.pi * j / 49))
    end = solve(replace(equation, initial=start), stepper="hundsdorfer-verwer")
    healed = np.abs(end.values[-1] / problem.reference(end.grid, 1.0) - 1)
    assert healed[:, :25].max() < 0.01
    assert np.mean(healed) < 0.2 * np.mean(start / equation.initial - 1)


def test_the_root_solver_is_asked_only_for_the_start_and_the_edges(monkeypatch):
    from problems.volatility.european import frame

    sizes, original = [], frame.total_volatility

    def counted(call, put):
        sizes.append(np.broadcast(call, put).size)
        return original(call, put)

    monkeypatch.setattr(frame, "total_volatility", counted)
    rim = 2 * (30 + 20) - 4
    solve("forward", nodes=(30, 20), until=0.05)
    assert sizes == [600] + [rim] * 5
    sizes.clear()
    solve("forward(start=relax)", nodes=(30, 20), until=0.05)
    assert set(sizes) == {rim}


@pytest.mark.parametrize("problem", [Forward(), Backward(form="delta")])
def test_a_relaxed_start_is_as_accurate(problem):
    default, relaxed = (
        true_error(solve(each, nodes=(60, 30), until=0.2))
        for each in (problem, replace(problem, start="relax"))
    )
    assert relaxed < 2 * default


@pytest.mark.parametrize("problem", ["forward", "forward(start_time=1e-6)", "forward-hyperbolic"])
def test_a_step_far_longer_than_the_start_time(problem):
    assert true_error(solve(problem, nodes=(100, 50), dt=0.25)) < 2.5e-3


def test_the_papers_grid_works_but_is_far_less_accurate():
    assert 5e-3 < true_error(solve("forward(grid=sinh)", until=0.2)) < 5e-2


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("problem", [Forward, Backward])
def test_queries_between_nodes_and_saved_times(problem, kind):
    solution = solved(problem(kind=kind), nodes=(100, 50))
    level, vol, maturity = np.array([85.0, 100, 130]), np.array([[0.25], [0.6]]), 0.437
    moving = {"strike" if problem is Forward else "spot": level}
    market = {"spot": 100, "strike": 100} | moving
    price = black_scholes(kind, market["spot"], market["strike"], maturity, 0.05, 0.01, vol)
    found = solution.implied_volatility(price=price, maturity=maturity, **moving)
    assert np.abs(found - vol).max() * np.sqrt(maturity) < solution.summary()["max_error"] < 1e-3


def test_a_query_outside_says_so():
    solution = solved(Forward(), nodes=(100, 50))
    for point in {"price": 99}, {"strike": 900}, {"maturity": 2}, {"price": np.nan}, {"strike": 50}:
        query = {"price": 10, "strike": 100, "maturity": 0.5} | point
        with pytest.raises(InputError, match="outside"):
            solution.implied_volatility(**query)
        assert np.isnan(solution.implied_volatility(**query, outside="nan"))
    with pytest.raises(InputError, match="give the strike"):
        solution.implied_volatility(price=10, spot=100, maturity=0.5)


def test_the_default_domain_covers_the_promised_call_prices():
    share = solved("forward", until=1.0).arrays()["price"][-1] / (100 * np.exp(-0.01))
    assert [share.min(), share.max()] == pytest.approx([1e-4, 0.95])


@settings(max_examples=15)
@given(st.floats(-0.05, 0.15), st.floats(-0.05, 0.15), st.floats(0.01, 1e4), st.floats(0.1, 2))
def test_any_market_gives_a_positive_rising_surface_both_ways(rate, dividend, level, until):
    market = {"rate": rate, "dividend": dividend}
    options = {"nodes": (80, 40), "until": until, "dt": 0.025}
    forward = solve(Forward(spot=level, **market), **options)
    backward = solve(Backward(strike=level, **market), **options)
    vols = np.linspace(0.15, 0.9, 12)
    price = black_scholes("call", level, level, until, rate, dividend, vols)
    ahead = forward.implied_volatility(price=price, strike=level, maturity=until)
    back = backward.implied_volatility(price=price, spot=level, maturity=until)
    assert ahead == pytest.approx(back, rel=3e-3)
    for solution, found in (forward, ahead), (backward, back):
        assert solution.history["minimum"].min() > 0
        assert (np.diff(found) > 0).all()
        assert (np.diff(solution.values, axis=1) > 0).all()


def test_the_nine_point_kernel_is_the_plain_sum_of_differences():
    from problems.volatility.lattice import Flow, Lattice

    grid = opframe.Grid(np.arange(6), np.arange(5))
    a, b, c, d = np.random.default_rng(0).normal(size=(4, 6, 5))
    plain = (
        a**2 * opframe.second_difference(grid, 0)
        + b**2 * opframe.second_difference(grid, 1)
        + 2 * a * b * opframe.mixed_difference(grid)
        + c * opframe.first_difference(grid, 0)
        + d * opframe.first_difference(grid, 1)
        + opframe.Term(grid, {(0, 0): 3.0})
    ) * np.pad(np.ones((4, 3)), 1)
    compiled = sum(Lattice(grid).central(Flow((a, b), (c, d), 3.0)).values())
    assert compiled.matrix.toarray() == pytest.approx(plain.matrix.toarray())
