"""A nonlinear problem with data that move, whose only error is the one in time."""

import numpy as np

import opframe
from opframe import Dirichlet, Equation, Neumann

GRID = opframe.Grid(opframe.Axis.uniform(0, 1, 6), opframe.Axis.uniform(0, 1, 5))
X, Y = GRID.coordinates
XX, YY = (opframe.second_difference(GRID, axis, narrow=True) for axis in (0, 1))
XY = opframe.mixed_difference(GRID, narrow=True)


class Porous(opframe.Operator):
    def assemble(self, t, u):
        return {
            "x": XX * ((1 + t) * u**2 / 200),
            "y": YY * ((2 - t * X) * u / 60),
            "mixed": XY * (np.cos(t) * u / 80),
        }


def exact(t, x, y):
    """Quadratic in y, so that a Neumann edge adds no error."""
    return 2 + np.sin(3 * x + t) * np.exp(-t / 2) * (1 + y - y**2) / 2


def source(t):
    """Made from the discrete operator."""
    rate = (np.cos(3 * X + t) - np.sin(3 * X + t) / 2) * np.exp(-t / 2) * (1 + Y - Y**2) / 2
    return rate - Porous(GRID).freeze(t, exact(t, X, Y)) @ exact(t, X, Y)


def slope(t, x, y):
    return np.sin(3 * x + t) * np.exp(-t / 2) * (1 - 2 * y) / 2


def porous(**options):
    edges = [Dirichlet(exact), Neumann(slope, axis=1, end="high")]
    return Equation(Porous(GRID), exact(0, X, Y), edges, source=source, **options)


def error(stepper, steps, until=0.5, **options):
    solution = opframe.solve(
        porous(**options), stepper=stepper, dt=until / steps, until=until, tolerance=1e-8
    )
    return np.linalg.norm(solution.values[-1] - exact(until, X, Y))


def order(stepper, steps=16, **options):
    return np.log2(error(stepper, steps, **options) / error(stepper, 2 * steps, **options))
