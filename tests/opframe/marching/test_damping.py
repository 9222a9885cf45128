"""Aitken's damping of the Picard iteration."""

import math

import pytest
from scipy.optimize import brentq

from opframe import Equation, Grid, Operator, Term, march


class Logistic(Operator):
    """u′ = rate·(1 − u)·u. A guess that is too high gives a result that is too low, and so on."""

    def __init__(self, rate):
        super().__init__(Grid([0.0]))
        self.rate = rate

    def assemble(self, t, u):
        return {"growth": Term(self.grid, {(0,): self.rate * (1 - u)})}


@pytest.mark.parametrize("rate", [1.5, 3])
def test_iterates_that_oscillate_reach_the_fixed_point_quickly(rate):
    """Undamped, they take 49 iterations at the lower rate, and run away at the higher."""
    (step,) = march(Equation(Logistic(rate), 0.5), stepper="expm", dt=1, tolerance=1e-10)
    fixed = brentq(lambda u: 0.5 * math.exp(rate * (1 - (0.5 + u) / 2)) - u, 0, 2)
    assert step.values[0] == pytest.approx(fixed, abs=1e-9)
    assert step.iterations <= 12
