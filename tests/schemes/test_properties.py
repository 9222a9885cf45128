"""Positivity and contraction on random Metzler systems, straight from the theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opframe import (
    ConstantOperator,
    DivergenceError,
    Equation,
    Grid,
    SchemeWarning,
    System,
    Term,
    march,
    solve,
)
from opframe.testing import strategies
from problems import AnisotropicDiffusion
from schemes import (
    TRBDF2,
    Adaptive,
    ByOffset,
    CrankNicolson,
    ExplicitEuler,
    Expm,
    Heun,
    ImplicitEuler,
    Lie,
    Strang,
)

LONGEST = {  # In units of 1/max|a_ii|. Those with 50 have no limit.
    Expm(): 50,
    ImplicitEuler(): 50,
    Lie(): 50,
    Lie(Expm()): 50,
    Strang(ImplicitEuler()): 50,
    Strang(Expm()): 50,
    TRBDF2(): 1 + 2**0.5,
    CrankNicolson(): 2,
    Strang(): 2,
    Heun(): 1,
    ExplicitEuler(): 1,
}


@st.composite
def systems(draw):
    grid = draw(strategies.grids(max_nodes=3))
    parts = draw(strategies.noncommuting_parts(grid))
    if draw(st.booleans()):
        parts = ByOffset().split(parts)
    return System.from_parts(parts), draw(strategies.states(grid))


def steps(system, u, share):
    rate = -system.term.diagonal().min()
    return {each: each.step(system, u, share * step / rate) for each, step in LONGEST.items()}


@given(systems(), st.floats(0.01, 1))
def test_a_non_negative_state_stays_so(drawn, share):
    system, u = drawn
    for stepper, result in steps(system, u, share).items():
        assert result.min() >= -1e-12 * u.max(), stepper


@given(systems(), st.floats(0.01, 1))
def test_the_max_norm_does_not_grow(drawn, share):
    system, u = drawn
    u = u - u.max() / 2
    for stepper, result in steps(system, u, share).items():
        assert np.abs(result).max() <= (1 + 1e-12) * np.abs(u).max(), stepper


def rank_one_error(stepper):
    problem = AnisotropicDiffusion(angle=45, ratio=0)
    return solve(problem, nodes=(65, 65), dt=0.1, until=1, stepper=stepper).summary()["max_error"]


@pytest.mark.parametrize("composition", [Strang, Lie])
def test_sub_steps_rescue_a_long_step_of_a_rank_one_diffusion(composition):
    assert rank_one_error(composition(CrankNicolson())) < 0.01
    with pytest.raises(DivergenceError):
        rank_one_error(composition(CrankNicolson(), substeps=1))


def test_balanced_lie_needs_no_sub_steps_and_is_then_douglas():
    assert rank_one_error(Lie()) == pytest.approx(rank_one_error("douglas(theta=1)"), rel=1e-9)


@pytest.mark.parametrize("stepper", ["strang", "lie", "lie(crank-nicolson)", "strang(tr-bdf2)"])
def test_sub_steps_cope_with_one_direction_far_stiffer_than_the_other(stepper):
    solution = solve("heston", nodes=(120, 60), until=0.2, stepper=stepper)
    assert solution.summary()["l2_error"] < 5e-3  # Lie is of first order, and takes 20 steps.


def test_strang_takes_at_most_four_times_the_sub_steps_that_stability_needs():
    step = next(march("forward", nodes=(100, 50)))
    quarter = Strang().substep_count(step.system, step.dt) // 4
    with pytest.raises(DivergenceError):
        solve("forward", nodes=(100, 50), until=0.02, stepper=Strang(substeps=quarter))


def test_a_step_is_continuous_where_the_count_of_sub_steps_changes():
    system = next(march("heston", nodes=(20, 10))).system
    u, low, high = np.cos(np.arange(200.0)), 1e-6, 100.0
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if Strang().substep_count(system, middle) < 3 else (low, middle)
    assert Strang().step(system, u, low) == pytest.approx(Strang().step(system, u, high), abs=1e-12)


def test_adaptive_halves_a_trial_whose_solve_is_singular():
    growth = System(Term(Grid([0]), {(0,): 1}))
    assert Adaptive(ImplicitEuler()).step(growth, np.ones(1), 1.0) == pytest.approx(np.e, rel=1e-2)


def test_adaptive_meets_its_tolerance_and_spends_nothing_on_what_has_decayed():
    class Counted(TRBDF2):
        def step(self, system, u, dt):
            lengths.append(dt)
            return super().step(system, u, dt)

    lengths, decay = [], System(Term(Grid([0, 1]), {(0,): [-1e4, -1e3]}))
    assert Adaptive(Counted()).step(decay, np.ones(2), 1.0) == pytest.approx(0, abs=1e-6)
    assert len(lengths) < 1000
    assert Adaptive().step(decay, np.ones(2), 1e-3) == pytest.approx(np.exp([-10, -1]), abs=2e-5)


@pytest.mark.parametrize("stepper", ["lie", "strang"])
def test_sub_steps_cope_with_parts_that_diffuse_backwards(stepper):
    options = {"nodes": (40, 20), "until": 0.05, "stepper": stepper, "splitting": "offset"}
    assert solve("forward", **options).summary()["max_error"] < 1e-2


@pytest.mark.parametrize(("stepper", "rate"), [("implicit-euler", 3), ("heun", -3)])
def test_a_step_past_the_stability_bound_warns(stepper, rate):
    grid = Grid([0])
    equation = Equation(ConstantOperator(grid, {"a": Term(grid, {(0,): rate})}), 1.0)
    with pytest.warns(SchemeWarning, match="stability bound"):
        solve(equation, stepper=stepper, dt=1)
