"""Orders in time on a manufactured problem that is nonlinear and depends on the time."""

import numpy as np
import pytest

import opframe
from opframe.registry import create
from tests.schemes.test_catalogue import STEPPERS

GRID = opframe.Grid(opframe.Axis.uniform(0, 1, 6), opframe.Axis.uniform(0, 1, 5))
X, Y = GRID.coordinates


class Porous(opframe.Operator):
    def assemble(self, t, u):
        return {
            "x": opframe.second_difference(GRID, 0, narrow=True) * ((1 + t) * u**2 / 200),
            "y": opframe.second_difference(GRID, 1, narrow=True) * ((2 - t * X) * u / 60),
            "mixed": opframe.mixed_difference(GRID, narrow=True) * (np.cos(t) * u / 80),
        }


def exact(t, x=X, y=Y):
    return 2 + np.sin(3 * x + 2 * y + t) * np.exp(-t / 2)


def source(t):
    """Made from the discrete operator, so that all of the error is in time."""
    phase = 3 * X + 2 * Y + t
    rate = (np.cos(phase) - np.sin(phase) / 2) * np.exp(-t / 2)
    return rate - Porous(GRID).freeze(t, exact(t)) @ exact(t)


def order(stepper, **options):
    equation = opframe.Equation(
        Porous(GRID),
        exact(0),
        [opframe.Dirichlet(lambda t, x, y: exact(t, x, y))],
        source=source,
        **options,
    )
    errors = []
    for dt in 1 / 32, 1 / 64:
        solution = opframe.solve(equation, stepper=stepper, dt=dt, until=0.5, tolerance=1e-8)
        errors.append(np.linalg.norm(solution.values[-1] - exact(0.5)))
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("name", sorted(set(STEPPERS) - {"scheme-a", "scheme-b"}))
def test_the_order_is_the_declared_one_up_to_two(name):
    declared = create(opframe.TimeStepper, name).order or 2
    assert order(name) == pytest.approx(min(declared, 2), abs=0.1)


def test_the_problem_can_tell_a_lagged_operator_and_an_inconsistent_scheme():
    assert order("crank-nicolson", picard="lagged") == pytest.approx(1, abs=0.1)
    with pytest.warns(opframe.SchemeWarning):
        assert order("scheme-a") < 0.1
