"""The Hundsdorfer–Verwer scheme, written from the public verbs."""

import math
from dataclasses import dataclass

from opframe import System, TimeStepper, Vector


@dataclass(frozen=True)
class MyADI(TimeStepper):
    """A predictor and a trapezoidal corrector, each followed by one solve per direction."""

    theta: float = 0.5 + math.sqrt(3) / 6
    order = 2
    keeps_steady_states = True

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        slope = system.apply(u)
        y = u + dt * slope
        for part in system.implicit_parts:
            y = part.correct(self.theta * dt, y, u)
        z = u + dt / 2 * (slope + system.apply(y))
        for part in system.implicit_parts:
            z = part.correct(self.theta * dt, z, y)
        return z
