"""Methods given by their coefficients, against NodePy and against what is published."""

import numpy as np
import pytest
from nodepy import rk

from opframe import Grid, InputError, System, Term
from schemes import (
    ESDIRK4,
    IMEX2,
    IMEX4,
    MPRK22,
    ComplexSplitting,
    Pade,
    Rosenbrock,
    RungeKutta,
    SplittingMethod,
    Yoshida,
)
from schemes.runge_kutta.tableau import collocation
from tests.manufactured import order

NAMES = ["FE", "BE", "Heun33", "SSP104", "DP5", "SDIRK34", "GL2", "RadauIIA3", "LobattoIIIA3"]


def scalar(z):
    return System(Term(Grid([0]), {(0,): z}))


@pytest.mark.parametrize("name", NAMES)
def test_a_nodepy_method_goes_straight_in(name):
    theirs = rk.loadRKM(name)
    ours = RungeKutta(theirs.A, theirs.b)
    assert ours.order == theirs.order(tol=1e-12)
    p, q = theirs.__num__().stability_function(mode="float")
    assert ours.step(scalar(-1.0), np.ones(1), 1.7)[0] == pytest.approx(p(-1.7) / q(-1.7))
    radius = theirs.absolute_monotonicity_radius()
    bound = ours.positivity_bound(scalar(-1.0))
    assert min(bound, 100) == pytest.approx(min(radius, 100), abs=1e-5)


@pytest.mark.parametrize("name", ["Heun33", "SDIRK23", "LobattoIIIA3"])
def test_a_nodepy_method_has_its_order_in_a_march(name):
    theirs = rk.loadRKM(name)
    assert order(RungeKutta(theirs.A, theirs.b)) == pytest.approx(theirs.order(), abs=0.15)


def test_the_orders_that_the_coefficients_give_are_the_published_ones():
    found = [(each.order, each.embedded_order) for each in (ESDIRK4(), IMEX4(), IMEX2())]
    assert found == [(4, 3), (4, 3), (2, None)]
    assert Yoshida().order == ComplexSplitting().order == 4
    assert ComplexSplitting().coefficients.real.min() == 0
    ruth = [[7 / 24, 2 / 3], [3 / 4, -2 / 3], [-1 / 24, 1]]
    assert [SplittingMethod(table).order for table in ([[1, 1]], ruth)] == [1, 3]
    assert order(SplittingMethod(ruth), 4) == pytest.approx(3, abs=0.15)


def test_two_good_halves_need_not_make_a_good_pair():
    trapezoid, midpoint = [[], [0.5, 0.5]], [[], [0.5]]
    assert RungeKutta(trapezoid, [0.5, 0.5], explicit=midpoint, explicit_weights=[0, 1]).order == 1


@pytest.mark.parametrize(("m", "n"), [(0, 1), (0, 2), (1, 1), (2, 3), (2, 4), (5, 5), (8, 10)])
def test_each_a_stable_pade_approximant_is_a_runge_kutta_method(m, n):
    method = RungeKutta(*collocation(m, n))
    steps = [each.step(scalar(-1.0), np.ones(1), 3.0) for each in (method, Pade(m, n))]
    assert steps[0] == pytest.approx(steps[1], rel=1e-8)
    assert n > 4 or method.order == m + n


@pytest.mark.parametrize(
    "make",
    [
        lambda: RungeKutta([[0, 0, 0], [1]], [0.5, 0.5]),
        lambda: RungeKutta([[], [1]], [1]),
        lambda: RungeKutta([[np.nan]], [1]),
        lambda: RungeKutta([[1]], [1], explicit=[[1]]),
        lambda: RungeKutta("rk4", [1]),
        lambda: RungeKutta(1, 1),
        lambda: Rosenbrock([[]], [[0]], [1]),
        lambda: SplittingMethod([[1, 0.9]]),
        lambda: SplittingMethod([[1, 1], [0]]),
        lambda: SplittingMethod([[1, 1, 1]]).step(TWO_PARTS, np.ones(1), 1.0),
    ],
)
def test_impossible_coefficients_are_refused(make):
    with pytest.raises(InputError):
        make()


TWO_PARTS = System.from_parts({"a": scalar(-1.0).term, "b": scalar(-2.0).term})


@pytest.mark.parametrize("dt", [0.1, 10, 1e6])
def test_mprk22_is_positive_at_any_step_and_keeps_the_mass(dt):
    grid, u = Grid([0, 1, 2]), np.array([1.0, 0.0, 1e-9])
    flows = np.array([[-5.0, 1, 0], [5, -1000, 2], [0, 999, -2]])
    new = MPRK22().step(System(Term.from_matrix(grid, flows)), u, dt)
    assert new.min() >= 0
    assert new.sum() == pytest.approx(u.sum())
    assert MPRK22().step(System(Term.from_matrix(grid, flows + 3 * np.eye(3))), u, dt).min() >= 0
