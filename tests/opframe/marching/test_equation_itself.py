"""What a stepper sees through at, jacobian, past and phi."""

import runpy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from opframe import (
    Axis,
    ConstantOperator,
    Dirichlet,
    DivergenceError,
    Equation,
    Grid,
    InputError,
    Neumann,
    Operator,
    SchemeWarning,
    Term,
    TimeStepper,
    march,
    second_difference,
    solve,
)
from tests.convergence import orders
from tests.manufactured import GRID, XX, YY, Porous, X, Y, exact, order, porous

POINT = Grid([0.0])
LINE = Grid(Axis.uniform(0, 1, 11))
HEAT = ConstantOperator(LINE, {"xx": second_difference(LINE, 0, narrow=True)})
Fisher = runpy.run_path(str(Path(__file__).parents[3] / "docs/examples/problem.py"))["Fisher"]


class RK4(TimeStepper):
    order = 4

    def step(self, system, u, dt):
        start, middle, end = (system.at(system.time + c * dt) for c in (0, 0.5, 1))
        k1 = start.apply(u)
        k2 = middle.apply(u + dt / 2 * k1)
        k3 = middle.apply(u + dt / 2 * k2)
        return u + dt / 6 * (k1 + 2 * k2 + 2 * k3 + end.apply(u + dt * k3))


class BDF2(TimeStepper):
    order, memory = 2, 1

    def step(self, system, u, dt):
        end = system.at(system.time + dt)
        if not system.past:
            return end.solve(dt, u)
        time, before = system.past[0]
        w = dt / (system.time - time)
        rhs = ((1 + w) ** 2 * u - w**2 * before) / (1 + 2 * w)
        return end.solve(dt * (1 + w) / (1 + 2 * w), rhs)


class Rate(Operator):
    """u′ = rate(u)·u."""

    def __init__(self, rate, grid=POINT):
        super().__init__(grid)
        self.rate = rate

    def assemble(self, t, u):
        return {"rate": Term(self.grid, {(0,): self.rate(u)})}


def probe(equation, look, **options):
    """What ``look(system, u)`` returns in the first step."""
    seen = []

    class Probe(TimeStepper):
        def step(self, system, u, dt):
            seen.append(look(system, u))
            return u

    next(march(equation, stepper=Probe(), **{"dt": 0.1} | options))
    return seen[0]


def test_two_steppers_from_their_formulas_have_their_orders():
    assert order(RK4()) == pytest.approx(4, abs=0.15)
    assert order(BDF2(), 32) == pytest.approx(2, abs=0.15)
    assert order(BDF2(), 32, clock=lambda t: np.log(t + 0.1)) == pytest.approx(2, abs=0.15)


def prothero_robinson(stepper):
    stiff = ConstantOperator(POINT, {"pull": Term(POINT, {(0,): -1e6})})
    equation = Equation(stiff, 1.0, source=lambda t: 1e6 * np.cos(t) - np.sin(t))
    return abs(solve(equation, stepper=stepper, dt=0.1).values[-1, 0] - np.cos(1))


@pytest.mark.parametrize("stepper", ["implicit-euler", "pade", "adaptive", "richardson", "bdf2"])
def test_a_stiff_solution_follows_its_source(stepper):
    assert prothero_robinson(stepper) < 3e-8


def test_tr_bdf2_is_the_textbook_one_and_frozen_gives_the_averaged_one():
    assert prothero_robinson("tr-bdf2") == pytest.approx(5.7e-10, rel=0.02)
    assert prothero_robinson("frozen(tr-bdf2)") == pytest.approx(4.1e-2, rel=0.02)


def test_the_euler_methods_are_eulers():
    equation = Equation(Rate(lambda u: -100 * u), 1.0)
    implicit = solve(equation, stepper="implicit-euler", dt=1)
    assert implicit.values[-1, 0] == pytest.approx((401**0.5 - 1) / 200, rel=1e-11)
    explicit = solve(equation, stepper="explicit-euler", dt=0.005, until=0.005)
    assert explicit.values[-1, 0] == 0.5
    assert (explicit.work["evaluations"], explicit.work["assemblies"]) == (1, 1)


@pytest.mark.parametrize("start", [0.9, 0.5, 0.01, 1e-4])
@pytest.mark.parametrize("as_reaction", [False, True])
def test_a_stage_finds_the_root_that_a_shorter_step_leads_to(start, as_reaction):
    equation = Equation(Rate(lambda u: 100 * (1 - u)), start)
    if as_reaction:
        equation = Equation(0 * Rate(lambda u: 0), start, reaction=lambda t, u: 100 * u * (1 - u))
    with warnings.catch_warnings(action="error"):
        values = solve(equation, stepper="implicit-euler", dt=0.1, times=[0.1]).values[:, 0]
    assert values == pytest.approx([(9 + (81 + 40 * start) ** 0.5) / 20, 1])


@pytest.mark.parametrize(
    "rate", [lambda u: -1e12 * u, lambda u: -1e3 * u**8, lambda u: -1e3 * np.arctan(50 * u) / u]
)
def test_a_stage_is_solved_however_nonlinear(rate):
    x = solve(Equation(Rate(rate), 1.0), stepper="implicit-euler", dt=1).values[-1, 0]
    assert x - rate(x) * x == pytest.approx(1, rel=1e-9)


def test_a_stage_without_a_solution_raises_and_does_not_advise_the_same_stepper():
    with pytest.raises(DivergenceError, match=r"step 1 of 1.*Newton.*smaller dt, or rtol$"):
        solve(Equation(Rate(lambda u: u), 1.0), stepper="implicit-euler", dt=1)


def test_a_stage_is_solved_when_the_operator_depends_on_the_whole_state():
    grid = Grid(np.arange(500))
    equation = Equation(Rate(lambda u: -50 * u.mean() - u, grid), np.linspace(1, 2, 500))
    x = solve(equation, stepper="implicit-euler", dt=1).values[-1]
    assert x + (50 * x.mean() + x) * x == pytest.approx(equation.initial, rel=1e-9)
    with pytest.warns(SchemeWarning, match="define Operator.jacobian"):
        probe(equation, lambda system, u: system.jacobian(0, u).term)


def test_newton_reuses_its_factors():
    work = solve(Fisher(), stepper="esdirk4", dt=0.01).work
    assert work["factorisations"] < 10


@pytest.mark.parametrize(
    ("stepper", "expected", "dt"),
    [("ssp-rk3", 3, 0.02), ("sdirk3", 3, 0.005), ("etd-rk4", 4, 0.02)],
)
def test_orders_on_fishers_equation(stepper, expected, dt):
    ends = [
        solve(Fisher(), nodes=41, stepper=stepper, dt=dt / k, until=0.4).values[-1]
        for k in (1, 2, 4)
    ]
    gaps = np.abs(np.diff(ends, axis=0)).max(axis=1)
    assert orders(gaps)[0] == pytest.approx(expected, abs=0.15)


def test_tr_bdf2_keeps_its_order_under_moving_neumann_data():
    equation = Equation(HEAT, 0.0, Neumann(lambda t: np.sin(5 * t)))
    ends = [solve(equation, stepper="tr-bdf2", dt=dt).values[-1] for dt in (0.02, 0.01, 0.005)]
    assert orders(np.abs(np.diff(ends, axis=0)).max(axis=1))[0] == pytest.approx(2, abs=0.1)


def test_f_is_the_equation_inside_and_the_rate_of_the_data_on_a_dirichlet_edge():
    t = 0.07
    state = exact(t, X, Y).ravel()
    rate = (exact(t + 1e-6, X, Y) - exact(t - 1e-6, X, Y)) / 2e-6

    def look(system, u):
        now = system.at(t)
        return (
            now.apply(state),
            sum(p.apply(state) for p in now.parts),
            now.at(t, state).apply(state),
        )

    rate[1:-1, -1] = 0  # Neumann nodes follow from their neighbours.
    for found in probe(porous(), look):
        assert found == pytest.approx(rate.ravel(), abs=1e-8)


@pytest.mark.parametrize("stepper", ["implicit-euler", "tr-bdf2", "esdirk4", "bdf2"])
def test_edge_data_that_jump_do_not_overshoot(stepper):
    equation = Equation(HEAT, 0.0, Dirichlet(lambda t: float(t >= 0.25)))
    history = solve(equation, stepper=stepper, dt=0.05, until=0.5).history
    assert history["max_norm"].max() == 1
    assert history["minimum"].min() == 0


def test_backward_euler_stays_positive_under_edge_data_that_curve():
    equation = Equation(HEAT, 1.0, Dirichlet(lambda t: 1 - t**2))
    assert solve(equation, stepper="implicit-euler", dt=1).values.min() == 0


class Gradient(Operator):
    """A diffusion that depends on a wider stencil than its own."""

    def assemble(self, t, u):
        return {"x": XX * (1 + (YY @ (YY @ u)) ** 2 / 1e4), "y": YY * u}


@pytest.mark.parametrize("operator", [Porous, Gradient])
def test_the_jacobian_and_its_parts_are_the_derivatives(operator):
    equation = replace(porous(), operator=operator(GRID), reaction=lambda t, u: np.sin(u))
    v = np.cos(np.arange(GRID.size) ** 2.0)

    def look(system, u):
        jacobian, now = system.jacobian(0.05, u), system.at(0.05)
        pairs = zip((jacobian, *jacobian.parts), (now, *now.parts), strict=True)
        return [
            (j.apply(v), (f.apply(u + 1e-5 * v) - f.apply(u - 1e-5 * v)) / 2e-5) for j, f in pairs
        ]

    pairs = probe(equation, look)
    assert len(pairs) >= 4
    for found, expected in pairs:
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_an_operator_may_give_its_own_jacobian():
    class Square(Rate):
        def jacobian(self, t, u):
            return {"rate": Term(self.grid, {(0,): -7.0})}

    def slope(operator):
        return probe(Equation(operator, 3.0), lambda s, u: s.jacobian(0, u).matrix.toarray()[0, 0])

    assert slope(Rate(lambda u: -u)) == pytest.approx(-6)
    assert slope(Square(lambda u: -u)) == -7
    assert slope(2 * Square(lambda u: -u) + ConstantOperator(POINT, {"one": np.eye(1)})) == -13


@pytest.mark.parametrize("h", [0.3, 0.2 + 0.1j])
def test_every_verb_of_the_equation_takes_complex_steps_and_states(h):
    equation = Equation(Rate(lambda u: 1 - u**2, LINE) + 0.01 * HEAT, 0.5)
    z = np.linspace(0.3, 0.8, 11) * (1 + 0.3j)

    def f(v):
        return v - v**3 + 0.01 * (HEAT.freeze() @ v)

    def look(system, u):
        return system.at(0).apply(z), system.at(0).solve(h, z), system.at(0).correct(h, z, u)

    applied, solved, corrected = probe(equation, look)
    assert applied == pytest.approx(f(z))
    assert solved - h * f(solved) == pytest.approx(z)
    assert corrected - h * (f(corrected) - f(np.full(11, 0.5))) == pytest.approx(z)


def test_a_nonlinear_equation_has_no_matrix_and_says_where_to_get_one():
    with pytest.raises(InputError, match=r"at\(t, u\) or jacobian"):
        probe(porous(), lambda system, u: system.at(0).exp(0.1, u))


def test_a_stepper_that_asks_only_for_the_equation_is_called_once_a_step():
    calls = []

    class Counted(BDF2):
        memory = 2

        def step(self, system, u, dt):
            calls.append((system.time, [t for t, _ in system.past]))
            return super().step(system, u, dt)

    def reset(steps, t, u):
        return u + (steps == 4)

    solve(Equation(Rate(lambda u: -u), 1.0, reset=reset), stepper=Counted(), dt=1, until=6)
    assert calls == [(0, []), (1, [0]), (2, [1, 0]), (3, [2, 1]), (4, []), (5, [4])]


def test_a_stepper_that_keeps_its_own_history_is_told_of_past():
    class Hoarding(TimeStepper):
        def step(self, system, u, dt):
            before, self.before = getattr(self, "before", None), u.copy()
            if before is None:
                return system.solve(dt, u)
            return system.solve(2 * dt / 3, (4 * u - before) / 3)

    with pytest.warns(SchemeWarning, match="system.past"):
        solve(Fisher(), stepper=Hoarding(), until=0.02)


@pytest.mark.parametrize("stepper", ["rk4", "bdf2", "esdirk4", "ros2", "etd-rk4", "imex2"])
def test_an_obstacle_reaches_the_stepper_through_f(stepper):
    """A string under the load 8 lies on the floor −1/4 for x in [1/4, 3/4]."""
    grid = Grid(Axis.uniform(0, 1, 9))
    heat = ConstantOperator(grid, {"xx": second_difference(grid, 0)})
    equation = Equation(heat, 0.0, Dirichlet(0.0), source=-8.0, obstacle=-0.25)
    expected = 4 * np.maximum(np.abs(grid.coordinates[0] - 0.5) - 0.25, 0) ** 2 - 0.25
    end = solve(equation, stepper=stepper, dt=0.005, until=0.4).values[-1]
    assert end == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("volumes", [[0.0, 1.0], [0.0, 1.0, 1.1, 5.0]])
def test_a_conserved_mass_bounds_the_solution_when_the_row_sums_do_not(volumes):
    grid = Grid(volumes)
    flows = np.eye(grid.size, k=1) + 10 * np.eye(grid.size, k=-1)
    chain = (flows - np.diag(flows.sum(axis=0))) / grid.volumes[:, None] * grid.volumes.min()
    equation = Equation(ConstantOperator(grid, {"chain": chain}), np.eye(grid.size)[0])
    with warnings.catch_warnings(action="error"):
        end = solve(equation, stepper="implicit-euler", dt=1, until=10).values[-1]
    assert grid.volumes @ end == pytest.approx(grid.volumes[0])
    for stepper in "rk4", "frozen(rk4)":
        with pytest.raises(DivergenceError, match="norm grew"):
            solve(equation, stepper=stepper, dt=1, until=10)


def test_a_source_that_acts_only_within_a_step_is_no_divergence():
    equation = Equation(HEAT, 1e-9, source=lambda t: np.sin(np.pi * t) ** 2)
    assert solve(equation, stepper="sdirk3", dt=1).values[-1].min() > 0.3


@pytest.mark.parametrize("stepper", ["esdirk4", "ros34pw2", "bdf2", "pade"])
def test_robertsons_reactions_agree_with_scipy(stepper):
    class Robertson(Operator):
        def assemble(self, t, u):
            back, on = 1e4 * u[2], 3e7 * u[1]
            return {"flows": np.array([[-0.04, back, 0], [0.04, -back - on, 0], [0, on, 0]])}

    operator = Robertson(Grid([0, 1, 2]))
    expected = solve_ivp(
        lambda t, u: operator.assemble(t, u)["flows"] @ u,
        (0, 100),
        [1, 0, 0],
        "Radau",
        rtol=1e-9,
        atol=1e-13,
    ).y[:, -1]
    solution = solve(
        Equation(operator, [1, 0, 0]), stepper=stepper, until=100, rtol=1e-3, atol=1e-8
    )
    assert solution.values[-1] == pytest.approx(expected, rel=5e-3)
    assert solution.summary()["steps"] < 300
