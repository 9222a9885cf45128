"""The methods that repeat each step until they have found the nodes that touch the obstacle."""

from dataclasses import dataclass

import numpy as np

from opframe import DivergenceError, InputError, ObstacleMethod, Trial, Vector

_ROUNDING = 1e-12
_DEPTH_TOLERANCE = 1e-3  # The depth is itself an error, so it need not be found closely.
_SPARE_ROUNDS = 20  # Each round frees at least one node, so few more than the nodes are needed.


@dataclass(frozen=True)
class PolicyIteration(ObstacleMethod):
    """Holds the touching nodes on the floor, and frees those that would have to be pulled down.

    This is Howard's algorithm. With implicit Euler it solves the complementarity problem exactly.
    """

    def constrain(self, trial: Trial, floor: Vector, force: Vector) -> tuple[Vector, Vector]:
        u, force = _contact(trial, floor, force, give=0.0)
        return np.maximum(u, floor), force


@dataclass(frozen=True)
class Penalty(ObstacleMethod):
    """force = strength · max(floor − u, 0), at the end of each step.

    u sinks below the floor by the force over ``strength``.

    Parameters
    ----------
    strength
        Per unit of time.
    """

    strength: float = 1e7

    def __post_init__(self) -> None:
        if not self.strength > 0:
            raise InputError(f"strength must be positive, not {self.strength}")

    def constrain(self, trial: Trial, floor: Vector, force: Vector) -> tuple[Vector, Vector]:
        return _contact(trial, floor, force, give=1 / self.strength)


def _contact(trial: Trial, floor: Vector, force: Vector, give: float) -> tuple[Vector, Vector]:
    """Solve the step with u = floor − give·force on the nodes where the force is positive."""
    touching, seen = force > 0, set()
    # Sinking a node lessens the force on it, so it sinks by only this share of what that asks for.
    share = 1 / (1 + give * trial.stiffness) if give else 0.0
    depth = give * force
    for _ in range(floor.size + _SPARE_ROUNDS):
        u, force = trial.hold(touching, floor - depth)
        slack = _ROUNDING * np.abs(u).max()
        sinking = share * (give * force - depth) * touching
        depth = np.maximum(depth + sinking, 0)
        seen.add(touching.tobytes())
        now = np.where(touching, (force > 0) | (depth > 0), u < floor - slack)
        # The force is exact only for implicit Euler, so a node on the verge may come and go.
        cycling = now.tobytes() in seen and (now != touching).any()
        sunk = np.abs(sinking).max() <= max(slack, _DEPTH_TOLERANCE * depth.max())
        if cycling or (sunk and (now == touching).all()):
            return u, np.maximum(force, 0)
        touching = now
    raise DivergenceError("the nodes that touch the obstacle do not settle")
