"""Exponential time differencing."""

from dataclasses import dataclass
from functools import cached_property

from opframe import System, TimeStepper, Vector
from schemes.guarantees import Guarantees, a_stable


@dataclass(frozen=True)
class ETDRK4(TimeStepper):
    """Cox and Matthews's fourth-order exponential method, with the Jacobian as its linear part.

    It integrates u′ = J·u + N(t, u) exactly in J, and so is exact on a constant linear system.
    """

    order = 4
    keeps_steady_states = True

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return a_stable(l_stable=True)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        t, h = system.time, dt / 2
        linear, slope = system.jacobian(t, u), system.at(t).apply(u)

        def change(time: float, y: Vector) -> Vector:
            """N(time, y) − N(t, u)."""
            return system.at(time).apply(y) - slope - linear.apply(y - u)

        a = u + h * linear.phi(1, h, slope)
        at_a = change(t + h, a)
        at_b = change(t + h, a + h * linear.phi(1, h, at_a))
        at_c = change(t + dt, a + h * linear.phi(1, h, slope + linear.apply(a - u) + 2 * at_b))
        drives = slope, 2 * (at_a + at_b) - at_c, 4 * (at_c - at_a - at_b)
        return u + dt * sum(linear.phi(k, dt, drive) for k, drive in enumerate(drives, 1))
