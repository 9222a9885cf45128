"""Positivity and contraction on random Metzler systems, straight from the theory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from opframe import Grid, System, Term
from opframe.testing import strategies
from schemes import (
    TRBDF2,
    Adaptive,
    ByDirection,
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


@settings(max_examples=15)
@given(st.data(), strategies.grids(dimensions=[2], min_nodes=3))
def test_sub_steps_keep_a_long_step_near_the_exact_flow_of_a_rank_one_diffusion(data, grid):
    inside = np.pad(np.ones(np.subtract(grid.shape, 2)), 1)
    terms = data.draw(strategies.rank_one_diffusions(grid))
    parts = ByDirection().split({name: term * inside for name, term in terms.items()})
    system, u = System.from_parts(parts, explicit=["mixed"]), data.draw(strategies.states(grid))
    dt = 100 / system.term.norm()
    exact = expm(dt * system.matrix.toarray()) @ u
    for stepper in Strang(), Lie():
        assert np.abs(stepper.step(system, u, dt) - exact).max() <= max(u.max(), exact.max())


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
