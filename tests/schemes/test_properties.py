"""Positivity and contraction on random Metzler systems, straight from the theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opframe import DivergenceError, Grid, System, Term, solve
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


@pytest.mark.parametrize("composition", [Strang, Lie])
def test_sub_steps_rescue_a_long_step_of_a_rank_one_diffusion(composition):
    def error(stepper):
        problem = AnisotropicDiffusion(angle=45, ratio=0)
        return solve(problem, nodes=(65, 65), dt=0.1, until=1, stepper=stepper).summary()[
            "max_error"
        ]

    assert error(composition()) < 0.01
    with pytest.raises(DivergenceError):
        error(composition(CrankNicolson(), substeps=1))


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
