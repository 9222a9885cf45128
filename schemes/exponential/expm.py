"""The exact flow."""

import math
from dataclasses import dataclass

import numpy as np

from opframe import System, Vector
from schemes.bounds import Monotone

_TOLERANCE = 1e-10  # Of ‖u‖∞. The estimate is of the 2-norm, which leaves a margin.


@dataclass(frozen=True)
class Expm(Monotone):
    """u ← exp(dt·A)·u: exact, at a cost that grows with dt·‖A‖."""

    order = math.inf
    keeps_steady_states = True

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        return system.exp(dt, u)

    def positivity_bound(self, system: System) -> float:
        return math.inf


@dataclass(frozen=True)
class Krylov(Expm):
    """The exact flow to about 1e-10, by Krylov projection. It is far quicker than expm."""

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        allowed = _TOLERANCE * float(np.abs(u).max() / abs(dt)) or None
        return u + dt * system.phi(1, dt, system.apply(u), atol=allowed)
