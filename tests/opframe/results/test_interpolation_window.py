"""Interpolation uses two nodes on either side of a point, wherever the grid has them."""

import numpy as np
import pytest

from opframe import ConstantOperator, Equation, Grid, Term, solve

MIDPOINTS = np.arange(1, 7) + 0.5


def standing(initial):
    grid = Grid(range(9), range(9))
    operator = ConstantOperator(grid, {"nothing": Term(grid, {(0, 0): 0})})
    return solve(Equation(operator, initial), dt=1)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_error_on_a_quartic_is_that_of_a_centred_window(axis):
    # It is the product of the distances to the nodes: 9/16 when centred, and −15/16 one node off.
    point = np.roll([MIDPOINTS, np.full(6, 4.0)], axis, axis=0)
    values = standing(lambda *x: x[axis] ** 4).interpolate(1, *point)
    assert MIDPOINTS**4 - values == pytest.approx(9 / 16)


def test_a_spike_is_felt_equally_on_both_sides():
    values = standing(lambda x, y: 1.0 * (x == 4)).interpolate(1, MIDPOINTS, 4)
    assert 16 * values == pytest.approx([0, -1, 9, 9, -1, 0])
