"""The two-step backward differentiation formula."""

from dataclasses import dataclass
from functools import cached_property

from opframe import System, TimeStepper, Vector
from schemes.guarantees import Guarantees, a_stable


@dataclass(frozen=True)
class BDF2(TimeStepper):
    """The L-stable two-step formula, for uneven steps. It starts with implicit Euler.

    The parabola through the last two states and the new one has the slope F at the new one.
    """

    order, memory = 2, 1
    keeps_steady_states = True

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return a_stable(l_stable=True)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        end = system.at(system.time + dt)
        if not system.past:
            return end.solve(dt, u)
        then, earlier = system.past[0]
        ratio = dt / (system.time - then)
        weight = (1 + ratio) / (1 + 2 * ratio)
        return end.solve(weight * dt, u + ratio**2 / (1 + 2 * ratio) * (u - earlier))
