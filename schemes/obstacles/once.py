"""The methods that take each step once, and then lift it onto the obstacle."""

from dataclasses import dataclass

import numpy as np

from opframe import ObstacleMethod, Trial, Vector


@dataclass(frozen=True)
class Projection(ObstacleMethod):
    """u ← max(step(u), floor): the simplest way, and of first order in time."""

    def constrain(self, trial: Trial, floor: Vector, force: Vector) -> tuple[Vector, Vector]:
        return _lifted(trial.step(), floor, trial.dt)


@dataclass(frozen=True)
class IkonenToivanen(ObstacleMethod):
    """The last force acts during the step, and a projection then updates both it and u."""

    def constrain(self, trial: Trial, floor: Vector, force: Vector) -> tuple[Vector, Vector]:
        return _lifted(trial.step(force) - trial.dt * force, floor, trial.dt)


def _lifted(u: Vector, floor: Vector, dt: float) -> tuple[Vector, Vector]:
    return np.maximum(u, floor), np.maximum(floor - u, 0) * (1 / dt)
