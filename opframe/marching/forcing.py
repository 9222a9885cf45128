"""What acts on the solution from outside: edge data, a source, and an obstacle's floor."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from opframe.arrays import Array, Vector
from opframe.compiled.vectors import extremes
from opframe.core.problem import Equation
from opframe.errors import require
from opframe.lazy import cached
from opframe.space.boundary import Boundary
from opframe.space.data import Data, in_time
from opframe.space.grid import Grid, flat

_DEGREE = 6  # Of the polynomial that follows the edge data across a step.
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_SAMPLES = 33  # The times at which the size of the data is sampled.
_ROUGH = 0.01  # Data whose last two coefficients pass this share have a jump or a kink.


class Forcing:
    """The data of an equation, as functions of time."""

    def __init__(self, equation: Equation, boundary: Boundary) -> None:
        grid = equation.operator.grid
        self.boundary = boundary
        self.source = _field(grid, equation.source, "source")
        self.floor = _field(grid, equation.obstacle, "obstacle")

    def reach(self, start: float, until: float, rates: Vector) -> float:
        """About the least size that the data drive u to, if it decays no faster than ``rates``."""
        size = 0.0
        for t in np.linspace(start, until, _SAMPLES).tolist()[1:]:
            given = Given(self, t)
            held = None if given.source is None else given.source / (rates + 1 / (until - start))
            found = (each for each in (given.edges, given.lift, held) if each is not None)
            size = max(size, *(np.abs(each).max(initial=0) for each in found))
        return float(size)

    @cached
    def resting(self) -> "Given":
        """The data at any time, if they do not move."""
        return Given(self, 0.0)


class Given:
    """The data at one time. Each is evaluated when it is first needed.

    Data may jump at an event. There ``side`` is −1 for the step before it and 1 for the step after,
    and the user's functions are given the ``moment`` just on that side.
    """

    def __init__(self, forcing: Forcing, time: float, side: int = 0) -> None:
        self._forcing, self._boundary, self.time = forcing, forcing.boundary, time
        self.moment = time + side * math.ulp(time)

    def after_event(self) -> "Given":
        return Given(self._forcing, self.time, side=1)

    @cached
    def edges(self) -> Vector:
        """The values of the Dirichlet nodes."""
        return self._boundary.values(self.moment)

    @cached
    def lift(self) -> Vector | None:
        """What the data add to the nodes of Neumann edges; see `Boundary.lift`."""
        return self._boundary.lift(self.moment)

    @cached
    def source(self) -> Vector | None:
        if (source := self._forcing.source(self.moment)) is not None:
            require(np.isfinite(source).all(), f"the source at t = {self.time:g} is not finite")
        return source

    @cached
    def floor(self) -> Vector | None:
        if (floor := self._forcing.floor(self.moment)) is not None:
            require(floor.max() < np.inf, f"the obstacle at t = {self.time:g} is NaN or +inf")
        return floor

    @cached
    def level(self) -> float:
        """The largest value that the edges or the obstacle impose."""
        least, most = extremes(self.edges, None)
        edges = max(0.0, -least, most)
        return float(edges if self.floor is None else max(edges, self.floor.max()))

    def impose(self, u: Vector) -> Vector:
        """Raise u to the floor and give it the edge data, in place."""
        return self.impose_edges(u if self.floor is None else np.maximum(u, self.floor, out=u))

    def admit(self, u: Vector) -> Vector:
        """`impose`, for a state that comes from the user. Its edges then do not overshoot it."""
        largest = float(np.abs(u).max())
        return self.limit(self.impose(u), max(largest, self.level))

    def limit(self, u: Vector, largest: float) -> Vector:
        """Undo an overshoot of the extrapolated edge nodes, in place; see `Boundary.limit`."""
        if self.lift is not None:
            self._boundary.limit(u, self.moment, largest)
            self._raise_closed(u)
        return u

    def impose_edges(self, u: Vector) -> Vector:
        """Give u the edge data, in place."""
        u[self._boundary.fixed] = self.edges
        if self.lift is not None:
            self._boundary.close(u, self.moment)
            self._raise_closed(u)
        return u

    def _raise_closed(self, u: Vector) -> None:
        if self.floor is not None:
            closed = self._boundary.closed
            u[closed] = np.maximum(u[closed], self.floor[closed])


class EdgeMotion:
    """The rate of the Dirichlet data within one step, from a polynomial through them.

    It samples the data only inside the step, since they may jump at either end. Where they are not
    smooth within it, the polynomial would swing wildly, so those nodes move at their mean rate.
    """

    def __init__(self, values: Callable[[float], Vector], start: float, dt: float) -> None:
        self._start, self._dt = start, dt
        samples: Array = np.array([values(start + dt * (x + 1) / 2) for x in _NODES.tolist()])
        series = _FIT @ (samples - samples[0])
        sizes = np.abs(series[1:])
        rough = sizes[-2:].sum(axis=0) > _ROUGH * sizes.sum(axis=0)
        series[1:, rough] = 0
        series[1, rough] = (samples[-1] - samples[0])[rough] / 2
        self._slopes = chebyshev.chebder(series) * (2 / dt)

    def rate(self, t: float) -> Vector:
        x = 2 * (t - self._start) / self._dt - 1
        basis = [1.0, x]
        while len(basis) < _DEGREE:
            basis.append(2 * x * basis[-1] - basis[-2])
        return np.asarray(basis @ self._slopes)


def _field(grid: Grid, data: Data | None, name: str) -> Callable[[float], Vector | None]:
    if not callable(data):
        constant = None if data is None else flat(grid, data).copy()
        return lambda t: constant
    function = in_time(data, grid, name)
    # A copy, in case the function fills the same array at every call.
    return lambda t: flat(grid, function(t)).copy()
