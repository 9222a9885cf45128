"""The explicit trapezoidal rule."""

from dataclasses import dataclass

from opframe import System, Vector
from schemes.bounds import Monotone, explicit_bound, warn_past


@dataclass(frozen=True)
class Heun(Monotone):
    """The explicit trapezoidal rule: positive and stable for dt·max|a_ii| ≤ 1."""

    order = 2
    keeps_steady_states = True

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        warn_past(explicit_bound(system, 1), self, dt)
        # F is affine, so the mean of F at u and at u + dt·F(u) is F halfway between them.
        return u + dt * system.apply(u + dt / 2 * system.apply(u))

    def positivity_bound(self, system: System) -> float:
        return explicit_bound(system, 1)
