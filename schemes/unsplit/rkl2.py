"""A stabilised explicit method."""

import math
from dataclasses import dataclass
from functools import cached_property

from opframe import DivergenceError, InputError, System, TimeStepper, Vector
from schemes.guarantees import Guarantees, stable_to

_MARGIN = 1.1  # On the spectral radius, which moves with the solution during a step.
_MOST_STAGES = 10_000


@dataclass(frozen=True)
class RKL2(TimeStepper):
    """Meyer, Balsara and Aslam's second-order Runge–Kutta–Legendre method, for diffusion.

    With s explicit stages it is stable for real eigenvalues down to dt·λ = −(s² + s − 2)/2. It is
    not stable for strong convection.

    Parameters
    ----------
    stages
        s. By default it is the least odd number that covers the norm of the Jacobian.
    """

    stages: int | None = None
    order = 2
    keeps_steady_states = True

    def __post_init__(self) -> None:
        if self.stages is not None and not 2 <= self.stages <= _MOST_STAGES:
            raise InputError(f"stages must be from 2 to {_MOST_STAGES:,}, not {self.stages}")

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return stable_to((self.stages**2 + self.stages - 2) / 2 if self.stages else math.inf)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        t, count = system.time, self.stages or _stages_for(system, u, dt)
        h = 4 * dt / (count**2 + count - 2)
        b = [1 / 3 if j < 2 else (j * j + j - 2) / (2 * j * (j + 1)) for j in range(count + 1)]
        first = system.at(t).apply(u)
        # These are the last two stages less u. Stage j stands at the time t + h·b_j·j(j + 1)/2.
        older, newer = 0 * u, h / 3 * first
        for j in range(2, count + 1):
            slope = system.at(t + h * b[j - 1] * j * (j - 1) / 2).apply(u + newer)
            mu, nu = (2 * j - 1) / j * b[j] / b[j - 1], (1 - j) / j * b[j] / b[j - 2]
            older, newer = newer, mu * (newer + h * (slope - (1 - b[j - 1]) * first)) + nu * older
        return u + newer


def _stages_for(system: System, u: Vector, dt: float) -> int:
    start, end = system.jacobian(system.time, u), system.at(system.time + dt, u)
    reach = _MARGIN * abs(dt) * max(start.term.norm(), end.term.norm())
    if not reach <= _MOST_STAGES**2 / 2:
        raise DivergenceError(f"stability would take over {_MOST_STAGES:,} stages")
    # An even number leaves the stiffest mode undamped.
    return max(3, math.ceil((math.sqrt(9 + 8 * reach) - 1) / 2) | 1)
