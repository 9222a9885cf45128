"""An equation's own weight for the end of a step in its average, and guesses on its clock."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from opframe import Equation, Grid, InputError, Operator, march, solve
from tests.convergence import orders


class Riccati(Operator):
    def assemble(self, t, u):
        return {"loss": sp.diags(-2 * t * u)}


EQUATION = Equation(Riccati(Grid([0.0])), 1.0, source=np.cos, reaction=lambda t, u: t - u**3)


def test_the_operator_the_source_and_the_reaction_all_take_the_weight():
    equation = replace(EQUATION, start=0.5, end_weight=lambda start, end: end - start)
    options = {"stepper": "crank-nicolson", "dt": 0.2, "until": 0.7, "tolerance": 1e-13}
    [step] = march(equation, **options)
    probe, (end,) = 0.3, step.values

    def linearised(t, u):
        return -2 * t * u * probe + math.cos(t) + t - u**3 - 3 * u**2 * (probe - u)

    expected = 0.8 * linearised(0.5, 1.0) + 0.2 * linearised(0.7, end)
    assert step.system.apply(np.array([probe])) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("weight", "order"), [(lambda a, b: 0.5 + b - a, 2), (lambda a, b: 1, 1)])
def test_the_order_is_two_only_if_the_weight_tends_to_a_half(weight, order):
    def last(equation, stepper, dt):
        return solve(equation, stepper=stepper, dt=dt, tolerance=1e-12).values[-1, 0]

    exact, weighted = last(EQUATION, "rk4", 0.002), replace(EQUATION, end_weight=weight)
    errors = [abs(last(weighted, "crank-nicolson", dt) - exact) for dt in (0.02, 0.01)]
    assert orders(errors)[0] == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    "weight", [0.6, lambda t: 0.5, lambda a, b: 1.5, lambda a, b: math.nan, lambda a, b: None]
)
def test_an_impossible_weight_is_refused(weight):
    with pytest.raises(InputError, match="end_weight"):
        solve(replace(EQUATION, end_weight=weight), stepper="crank-nicolson")


def test_a_clock_that_cannot_see_a_controlled_step_does_no_harm():
    options = {"stepper": "crank-nicolson", "rtol": 1e-6}
    coarse = solve(replace(EQUATION, clock=np.floor), **options)
    assert coarse.values[-1] == pytest.approx(solve(EQUATION, **options).values[-1], abs=1e-5)
