from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import opframe
from opframe import (
    Axis,
    ConstantOperator,
    Dirichlet,
    DivergenceError,
    Equation,
    Grid,
    InputError,
    Operator,
    Term,
    march,
    second_difference,
    solve,
)
from tests.convergence import orders

LINE = Grid(Axis.uniform(0, 1, 21))
(X,) = LINE.coordinates
DIFFUSION = ConstantOperator(LINE, {"xx": second_difference(LINE, 0)})
HEAT = Equation(DIFFUSION, np.sin(np.pi * X), [Dirichlet(0.0)])


class Riccati(Operator):
    """u′ = −2t·u², which 1/(1 + t²) solves."""

    def assemble(self, t, u):
        return {"loss": sp.diags(-2 * t * u)}


RICCATI = Equation(Riccati(Grid([0.0])), 1.0)


class Scaled(opframe.TimeStepper):
    def __init__(self, factor):
        self.factor = factor

    def step(self, system, u, dt):
        u *= self.factor
        return u


@pytest.mark.filterwarnings("ignore::opframe.SchemeWarning")
@pytest.mark.parametrize(("picard", "order"), [("averaged", 2), ("lagged", 1), ("chained", 0)])
def test_every_iterate_must_start_from_the_last_time_level(picard, order):
    equation = replace(RICCATI, picard=picard)
    options = {"tolerance": 0, "max_iterations": 2} if picard == "chained" else {"tolerance": 1e-12}
    ends = [solve(equation, stepper="expm", dt=dt, **options).values[-1] for dt in (0.02, 0.01)]
    assert orders(np.abs(np.ravel(ends) - 0.5))[0] == pytest.approx(order, abs=0.1)


def test_a_linear_problem_is_not_iterated_and_a_constant_one_is_assembled_once():
    class Counted(Operator):
        linear, calls = True, 0

        def assemble(self, t, u):
            self.calls += 1
            return DIFFUSION.terms()

    for autonomous, calls in (False, 11), (True, 1):
        operator = Counted(LINE)
        operator.autonomous = autonomous
        history = solve(replace(HEAT, operator=operator), dt=0.1).history
        assert operator.calls == calls
        assert history["iterations"][1:].tolist() == [1] * 10


def test_the_iteration_meets_its_tolerance_or_warns_at_its_cap():
    assert solve(RICCATI, dt=0.1, tolerance=1e-10).history["increment"].max() <= 1e-10
    with pytest.warns(opframe.SchemeWarning, match=r"step 1 of 10.*max_iterations"):
        capped = solve(RICCATI, dt=0.1, tolerance=1e-14, max_iterations=2)
    assert capped.summary()["unconverged_steps"] == 10
    assert capped.summary()["most_iterations"] == 2


def test_an_iteration_that_goes_nowhere_raises():
    class Relay(Operator):
        def assemble(self, t, u):
            return {"relay": sp.diags(np.where(u > 0.9, -1.0, 1.0))}

    with pytest.raises(DivergenceError, match=r"step 1 of 2.*Picard"):
        solve(Equation(Relay(Grid([0.0])), 1.0), dt=0.5)


def test_output_lands_on_the_chosen_times_and_callbacks_see_every_step():
    seen = []
    solution = solve(HEAT, dt=0.03, until=0.1, times=[0.05, 0.0], callbacks=[seen.append])
    assert solution.times.tolist() == [0, 0.05, 0.1]
    assert [step.time for step in seen] == pytest.approx([0.025, 0.05, 0.075, 0.1])
    assert [(step.number, step.total) for step in seen] == [(k, 4) for k in (1, 2, 3, 4)]
    assert np.array_equal(seen[1].values, solution.values[1])
    assert not seen[0].values.flags.writeable


def test_steps_double_from_a_short_first_one():
    lengths = [step.dt for step in march(replace(HEAT, first_dt=0.1), dt=0.3, until=0.9)]
    assert lengths == pytest.approx([0.1, 0.2, 0.3, 0.3])


def test_march_yields_the_steps_of_solve():
    *_, last = march(HEAT, until=0.1)
    assert np.array_equal(last.values, solve(HEAT, until=0.1).values[-1])


def test_a_source_drives_the_solution_from_zero():
    equation = Equation(DIFFUSION, 0.0, [Dirichlet(0.0)], source=lambda t: 2 * t + X * (1 - X))
    assert solve(equation).values[-1] == pytest.approx(X * (1 - X), abs=1e-12)


@pytest.mark.parametrize("stepper", ["crank-nicolson", "implicit-euler", "expm", "lie", "douglas"])
def test_any_stepper_honours_an_obstacle(stepper):
    """A string under the load 8 lies on the floor −1/4 for x in [1/4, 3/4]."""
    equation = replace(HEAT, initial=0.0, source=lambda t: -8.0, obstacle=lambda t: -0.25)
    solution = solve(equation, stepper=stepper, dt=0.002, until=0.4)
    assert solution.history["minimum"].min() == -0.25
    expected = 4 * np.maximum(np.abs(X - 0.5) - 0.25, 0) ** 2 - 0.25
    assert solution.values[-1] == pytest.approx(expected, abs=1e-4)


STILL = ConstantOperator(LINE, {"nothing": 0 * second_difference(LINE, 0)})
BUFFER = np.empty(21)


def into_buffer(values):
    BUFFER[:] = values
    return BUFFER


@pytest.mark.parametrize(
    "source", [0.5, lambda t: t, lambda t, k=1: k * t, lambda t, x: t + 0 * x, into_buffer]
)
def test_each_way_to_give_a_source(source):
    equation = Equation(STILL, lambda x: x, Dirichlet(lambda t: t, end="low"), source=source)
    assert solve(equation, dt=0.1, times=0.5).values[-1, 1:] == pytest.approx(X[1:] + 0.5)


@pytest.mark.parametrize("data", [{"source": lambda t, x, y: 0}, {"initial": lambda t, x: 0}])
def test_a_function_with_the_wrong_arguments_is_refused(data):
    with pytest.raises(InputError, match="must take"):
        solve(replace(HEAT, **data))


def test_the_floor_holds_at_the_start_and_on_a_neumann_edge():
    assert solve(Equation(STILL, 0.0, obstacle=1.0, source=1.0)).values[-1] == pytest.approx(2)
    sinking = Equation(DIFFUSION, 1.0, opframe.Neumann(0.0), obstacle=1 + X, source=-5.0)
    assert (solve(sinking, stepper="implicit-euler").values >= 1 + X).all()


def test_a_stepper_that_reuses_its_output_cannot_corrupt_the_iteration():
    class Buffered(opframe.TimeStepper):
        def step(self, system, u, dt):
            return into_buffer(system.exp(dt, u))

    equation = Equation(Riccati(LINE), 1.0)
    assert solve(equation, stepper=Buffered(), dt=0.05).values[-1] == pytest.approx(0.5, abs=1e-3)


def test_a_misspelt_explicit_part_is_refused():
    class Misspelt(opframe.Splitting):
        explicit = ("mixd",)

        def split(self, terms):
            return {"mixed": terms["xx"]}

    with pytest.raises(InputError, match="did you mean 'mixed'"):
        solve(HEAT, splitting=Misspelt())


def test_the_three_metzler_policies():
    faulty = ConstantOperator(LINE, {"fault": Term(LINE, {(0,): -1.0, (1,): -0.5 * (X[3] == X)})})
    equation = Equation(faulty, 1.0)
    assert solve(equation).metzler.worst_node == (3,)
    with pytest.warns(opframe.MetzlerWarning, match=r"node \(3,\)") as caught:
        solve(equation, metzler="warn")
    assert len(caught) == 1
    with pytest.raises(opframe.MetzlerError, match=r"step 1 of 100"):
        solve(equation, metzler="raise")
    assert solve(HEAT, metzler="raise").metzler.is_metzler


@pytest.mark.parametrize(("factor", "cause"), [(np.nan, "not finite"), (1.5, "max norm grew")])
def test_divergence_names_the_step_the_cause_and_a_remedy(factor, cause):
    with pytest.raises(
        DivergenceError, match=rf"Scaled.* diverged at step \d+.*{cause}.*smaller dt"
    ):
        solve(HEAT, stepper=Scaled(factor))


def test_true_growth_is_no_divergence():
    growing = Equation(ConstantOperator(LINE, {"gain": Term(LINE, {(0,): 10.0})}), 1.0)
    assert solve(growing, stepper="expm").values[-1] == pytest.approx(np.exp(10))


def test_a_stepper_that_writes_to_its_input_cannot_corrupt_the_iteration():
    assert solve(RICCATI, stepper=Scaled(0.5), dt=0.5).values[-1] == pytest.approx(0.25)


def test_a_splitting_that_loses_a_term_is_refused():
    class Half(opframe.Splitting):
        def split(self, terms):
            return {"half": 0.5 * terms["xx"]}

    with pytest.raises(InputError, match="do not sum"):
        solve(HEAT, splitting=Half())


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0},
        {"dt": np.nan},
        {"dt": 1e-12},
        {"until": 0},
        {"until": np.inf},
        {"times": [2.0]},
        {"times": [np.nan]},
        {"tolerance": -1},
        {"max_iterations": 0},
        {"metzler": "ignore"},
        {"nodes": 5},
        {"steper": "expm"},
        {"stepper": 3},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError):
        solve(HEAT, **options)


def test_a_start_that_is_not_finite_is_refused():
    with pytest.raises(InputError, match="initial"):
        solve(replace(HEAT, initial=np.nan))


@pytest.mark.parametrize("problem", ["forward", "forward-moving"])
def test_threads_change_no_bit_of_a_large_solve(problem, monkeypatch):
    results = []
    for count in "123":
        monkeypatch.setenv("OPFRAME_THREADS", count)
        results.append(solve(problem, nodes=(501, 403), until=0.012, dt=0.001).values)
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])
