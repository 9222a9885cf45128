"""The Douglas scheme."""

from dataclasses import dataclass

from opframe import System, Vector
from schemes.split.adi import ADI


@dataclass(frozen=True)
class Douglas(ADI):
    """One explicit predictor, then one implicit correction per direction.

    It is of second order only for θ = ½ and no explicit part.
    """

    order = 1

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        return self._sweep(system, u + dt * system.apply(u), u, dt)
