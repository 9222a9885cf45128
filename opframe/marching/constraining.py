"""Holding a step to its edge data and its obstacle."""

from collections.abc import Callable

import numpy as np

from opframe.arrays import Mask, Vector
from opframe.core.obstacle import ObstacleMethod
from opframe.errors import require
from opframe.marching.interval import Interval, Load


def constrained(
    step: Callable[[Load], Vector], interval: Interval, method: ObstacleMethod, force: Vector | None
) -> tuple[Vector, Vector | None]:
    """The solution that ``step`` leads to, and the obstacle's force, which was ``force`` before."""
    if (floor := interval.end.floor) is None:
        return interval.end.impose_edges(step(Load())), None
    last = np.zeros(floor.size) if force is None else force.copy()
    returned = method.constrain(_Trial(step, interval), floor.copy(), last)
    require(
        isinstance(returned, tuple) and [np.shape(each) for each in returned] == [floor.shape] * 2,
        f"{type(method).__name__}.constrain must return u and the force, of {floor.size} values",
    )
    u, force = returned
    return interval.end.impose_edges(np.array(u, float)), force * interval.model.boundary.free


class _Trial:
    def __init__(self, step: Callable[[Load], Vector], interval: Interval) -> None:
        self._step, self._interval, self.dt = step, interval, interval.dt
        self._free = interval.model.boundary.free

    @property
    def stiffness(self) -> Vector:
        frozen = self._interval.frozen(self._interval.time, self._interval.start.u, Load())
        return 1 / self.dt + np.abs(frozen.term.diagonal())

    def step(self, force: Vector | None = None) -> Vector:
        return self._step(Load(force * self._free if force is not None and force.any() else None))

    def hold(self, nodes: Mask, values: Vector) -> tuple[Vector, Vector]:
        interval, held = self._interval, nodes & self._free
        if not held.any():
            return self.step(), np.zeros(held.size)
        rate = np.where(held, values - interval.start.u, 0) / self.dt
        u = self._step(Load(rate, held))
        u[held] = values[held]
        u[interval.model.boundary.fixed] = interval.end.edges
        return u, np.where(held, rate - interval.rate(interval.end.time, u, Load()), 0)
