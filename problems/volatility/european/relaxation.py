"""A start that needs the root solver only on the edges."""

from collections.abc import Callable

import numpy as np

from opframe import Array, Dirichlet, DivergenceError, Equation, Grid, Operator, Term, march
from problems.volatility.european.frame import Frame
from problems.volatility.european.operators import Diffusion
from problems.volatility.level_set import Accuracy
from problems.volatility.problem import implausible

_STEP = 0.5  # In ln T.
_MOST_STEPS = 200
_SETTLED = 1e-6


def relax(grid: Grid, edge: Callable[[Array, Array], Array], m: float, accuracy: Accuracy) -> Array:
    """The steady state of the equation in ln T, with the frame held at the stretch m.

    In a frame that stands still the European s does not depend on T, so that state is the surface.
    """
    still = Diffusion(grid, Frame(m + 1, 0, 0), accuracy=accuracy)
    # At t = 1 the operator is that of ln T, and it is frozen there.
    equation = Equation(
        _AtUnitTime(still),
        _blend(grid, edge),
        [Dirichlet(lambda t, u, v: edge(u, v))],
        guard=implausible,
        picard="lagged",
    )
    s = np.asarray(equation.initial)
    for step in march(equation, stepper="implicit-euler", dt=_STEP, until=_STEP * _MOST_STEPS):
        s, previous = step.values, s
        if np.abs(s / previous - 1).max() < _SETTLED:
            return s
    raise DivergenceError(f"the start did not settle in {_MOST_STEPS} steps; use start=root")


class _AtUnitTime(Operator):
    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.grid)
        self._operator = operator

    def assemble(self, t: float, u: Array) -> dict[str, Term]:
        return self._operator.terms(1.0, u)


def _blend(grid: Grid, edge: Callable[[Array, Array], Array]) -> Array:
    """A first guess: the Coons patch through the logarithms of the edge data."""
    u, v = np.broadcast_arrays(*grid.coordinates)
    rim = np.ones(grid.shape, dtype=bool)
    rim[1:-1, 1:-1] = False
    known = np.zeros(grid.shape)
    known[rim] = np.log(edge(u[rim], v[rim]))
    a, b = np.ix_(*(np.linspace(0, 1, count) for count in grid.shape))
    across = (1 - a) * known[:1] + a * known[-1:]
    rest = known - across
    return np.asarray(np.exp(across + (1 - b) * rest[:, :1] + b * rest[:, -1:]))
