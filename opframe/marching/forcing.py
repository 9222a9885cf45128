"""What acts on the solution from outside: edge data, a source, and an obstacle."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Vector
from opframe.core.problem import Equation
from opframe.errors import require
from opframe.space.data import in_time
from opframe.space.edges import Boundary
from opframe.space.grid import flat


class Forcing:
    """The data of an equation over the current step, each varying linearly across it.

    The obstacle follows Ikonen and Toivanen: its last reaction is a source during the step, and a
    projection afterwards updates both it and u. So it works with any stepper.
    """

    def __init__(self, equation: Equation, boundary: Boundary) -> None:
        self._equation = equation
        self._boundary = boundary
        self._reaction: Vector | None = None
        point = equation.operator.grid.coordinates
        self._source_at, self._floor_at = (
            None if data is None else in_time(data, point, name)
            for name, data in (("source", equation.source), ("obstacle", equation.obstacle))
        )
        self._absent = not (equation.edges or self._source_at or self._floor_at)
        self._load(equation.start)
        self.source: Vector | None = None
        self.lift: Vector | None = None
        self.push = 0.0
        """The most that the source can add to ‖u‖∞ over the step."""

    def begin(self, u: Vector, end: float, dt: float) -> None:
        """Take up the step of length dt that leads from u to the time ``end``."""
        if self._absent:
            return
        source, lift = self._source, self._lift
        self._dt = dt
        self._load(end)
        self.source, self.lift = _mean(source, self._source), _mean(lift, self._lift)
        if self.source is not None:
            self.source *= self._boundary.free
            self.push = dt * np.abs(self.source).max()
        if self._reaction is not None:
            self.source = self._reaction + (0 if self.source is None else self.source)
        if (rate := (self._values - u[self._boundary.fixed]) / dt).any():
            self.source = np.zeros(u.size) if self.source is None else self.source
            self.source[self._boundary.fixed] = rate

    def impose(self, u: Vector) -> Vector:
        """Raise u to the floor and give it the current edge data, in place."""
        if self._floor is not None:
            np.maximum(u, self._floor, out=u)
        u[self._boundary.fixed] = self._values
        if self._lift is not None:
            self._boundary.close(u, self._time)
            if self._floor is not None:  # A Neumann node is extrapolated, and may have dipped.
                np.maximum(u, self._floor, out=u)
                u[self._boundary.fixed] = self._values
        return u

    def settle(self, stepped: Vector) -> Vector:
        """The solution that a stepper's result stands for."""
        return self.impose(stepped if self._floor is None else self._released(stepped))

    def accept(self, stepped: Vector) -> None:
        """Close the step, which updates the obstacle's reaction."""
        if self._floor is not None:
            shortfall = np.maximum(self._floor - self._released(stepped), 0)
            self._reaction = shortfall * (self._boundary.free / self._dt)

    def level(self) -> float:
        """The largest value that the edges or the obstacle impose."""
        edges = np.abs(self._values).max() if self._values.size else 0.0
        return float(edges if self._floor is None else max(edges, self._floor.max()))

    def _released(self, stepped: Vector) -> Vector:
        return stepped.copy() if self._reaction is None else stepped - self._dt * self._reaction

    def _load(self, t: float) -> None:
        self._time = t
        self._values = self._boundary.values(t)
        self._lift = self._boundary.lift(t)
        self._source = self._field(self._source_at)
        self._floor = self._field(self._floor_at)
        if self._source is not None:
            require(np.isfinite(self._source).all(), f"the source at t = {t:g} is not finite")
        if self._floor is not None:
            require(self._floor.max() < np.inf, f"the obstacle at t = {t:g} is NaN or +inf")

    def _field(self, function: Callable[[float], ArrayLike] | None) -> Vector | None:
        grid = self._equation.operator.grid
        # A copy, in case the function fills the same array at every call.
        return None if function is None else flat(grid, function(self._time)).copy()


def _mean(first: Vector | None, second: Vector | None) -> Vector | None:
    return None if first is None or second is None else (first + second) / 2
