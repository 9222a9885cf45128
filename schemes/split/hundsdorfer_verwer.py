"""The Hundsdorfer–Verwer scheme."""

import math
from dataclasses import dataclass

from opframe import System, Vector
from schemes.split.adi import ADI


@dataclass(frozen=True)
class HundsdorferVerwer(ADI):
    """A Douglas step, then a trapezoidal corrector that is swept again; second order for any θ."""

    theta: float = 0.5 + math.sqrt(3) / 6
    order = 2

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        slope = system.apply(u)
        y = self._sweep(system, u + dt * slope, u, dt)
        slope += system.apply(y)
        return self._sweep(system, u + dt / 2 * slope, y, dt)
