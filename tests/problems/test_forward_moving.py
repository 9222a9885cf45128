import mpmath
import numpy as np
import pytest

from opframe import InputError, solve
from problems import Forward, ForwardMoving
from problems.volatility.lattice import Coefficients, Lattice
from tests.convergence import orders


def error(**options):
    return solve("forward-moving", **options).summary()["max_error"]


def test_the_defaults_meet_their_figure_on_a_surface_that_moves():
    solution = solve("forward-moving")
    assert solution.summary()["max_error"] <= 3e-4
    assert np.abs(solution.values[-1] - solution.values[0]).max() == pytest.approx(3.0, abs=0.1)


@pytest.mark.parametrize(
    "parameters", [{}, {"power": 1.3, "head_start": 0.5}, {"form": "delta", "power": 3}]
)
def test_the_error_is_of_second_order(parameters):
    errors = [error(parameters=parameters, nodes=(2 * n, n), dt=2.5 / n) for n in (25, 50)]
    assert orders(errors)[0] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("parameters", [{}, {"power": 3, "head_start": 1.0}])
def test_the_weighted_average_errs_far_less_in_time_than_the_plain_one(parameters):
    def last(average, dt):
        options = {"nodes": (50, 25), "dt": dt, "tolerance": 1e-8}
        return solve(ForwardMoving(average=average, **parameters), **options).values[-1]

    fine = last("plain", 0.01)
    weighted, plain = (np.abs(last(each, 0.1) - fine).max() for each in ("weighted", "plain"))
    assert weighted < plain / 3


@pytest.mark.parametrize("growth", [1e-13, 1e-6, 2e-5, 0.05, 30])
def test_the_weight_averages_one_over_t_exactly(growth):
    start, end = 0.25, 0.25 * (1 + growth)
    found = ForwardMoving().discretise((10, 10), 1).end_weight(start, end)
    with mpmath.workdps(60):
        a, b = mpmath.mpf(start), mpmath.mpf(end)
        exact = (1 / a - mpmath.log(b / a) / (b - a)) / (1 / a - 1 / b)
    assert found == pytest.approx(float(exact), abs=1e-10)


def test_a_guess_on_the_clock_mostly_needs_no_second_iterate():
    assert solve("forward-moving", nodes=(50, 25)).summary()["mean_iterations"] < 1.1


def test_fourth_order_differences_leave_only_the_error_in_time():
    options = {"nodes": (80, 40), "until": 0.05, "dt": 0.0004}
    assert error(parameters={"accuracy": "high"}, **options) < error(**options) / 5


def test_halving_the_diffusion_and_the_growth_is_seen_here_though_not_on_forward(monkeypatch):
    terms = Lattice.terms

    def halved(self, flow):
        return terms(self, flow._replace(scale=flow.scale / 2**0.5, growth=flow.growth / 2))

    right = error(nodes=(50, 25))
    monkeypatch.setattr(Lattice, "terms", halved)
    assert error(nodes=(50, 25)) > 50 * right
    assert solve("forward", nodes=(50, 25)).summary()["max_error"] < 2 * right


@pytest.mark.parametrize("power", [1, 1.5, 2, 4])
def test_the_surface_solves_its_defining_equation(power):
    problem = ForwardMoving(power=power, head_start=0.7)
    grid = problem.discretise((20, 10), 1).operator.grid
    vol = problem.reference(grid, 0.02) / 0.02**0.5
    assert vol**2 * 0.02 + 0.7 * vol**power == pytest.approx(Forward().reference(grid, 0.02) ** 2)


def test_the_operators_own_jacobian_is_its_derivative():
    equation = ForwardMoving().discretise((20, 15), 1)
    operator, s = equation.operator, equation.initial
    v = 1e-7 * s * np.cos(np.arange(300.0) ** 2).reshape(s.shape)
    ahead, behind = (operator.freeze(0.01, each) @ each for each in (s + v, s - v))
    found = sum(operator.jacobian(0.01, s).values()) @ v
    assert found[1:-1, 1:-1] == pytest.approx((ahead - behind)[1:-1, 1:-1] / 2, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("parameters", [{"head_start": -1}, {"power": 0}])
def test_impossible_parameters_are_refused(parameters):
    with pytest.raises(InputError):
        ForwardMoving(**parameters)


def test_the_kernels_are_the_plain_differences():
    equation = ForwardMoving().discretise((20, 15), 1)
    operator, s = equation.operator, equation.initial
    (u, v), m = operator.grid.coordinates, float(Forward()._frame.stretch(0.3))
    s_u, s_v = operator.normal(s)
    n, k = s_v / (m * s_u + s_v), 1 - u + m * v
    drift = operator.geometry(0.3, s)[1]
    plain = Coefficients(s, 0.6**-0.5, (-k * n, k * (1 - n) / m), drift, 1 / 0.6)
    expected = sum(operator.lattice.central(operator.lattice.in_cells(plain)).values())
    assert operator.freeze(0.3, s).matrix.toarray() == pytest.approx(expected.matrix.toarray())


def test_the_saved_levels_are_close_enough_to_interpolate_between():
    solution = solve("forward-moving", nodes=(100, 50))
    between = solution.interpolate(0.8, *solution.grid.coordinates)
    miss = np.abs(between - solution.problem.reference(solution.grid, 0.8)).max()
    assert miss < 1.5 * solution.summary()["max_error"]
