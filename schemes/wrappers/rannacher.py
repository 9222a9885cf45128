"""A damped start."""

from dataclasses import dataclass

from opframe import InputError, System, TimeStepper, Vector
from schemes.textbook import own_system
from schemes.unsplit.theta import CrankNicolson, ImplicitEuler
from schemes.wrappers.wrapper import Wrapper, in_pieces


@dataclass(frozen=True)
class Rannacher(Wrapper):
    """Replaces each of the first ``steps`` steps by two implicit Euler half steps.

    That damps the ringing which a kink in the initial values would set off. It does so again after
    each event.

    Parameters
    ----------
    inner
        The stepper for all later steps.
    steps
        How many steps are replaced.
    """

    inner: TimeStepper = CrankNicolson()
    steps: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps < 0:
            raise InputError(f"steps cannot be negative, as {self.steps} is")

    @property
    def order(self) -> float | None:
        return min(self.inner.order or 0, 2) or None

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        if system.steps_since_event < self.steps:
            return in_pieces(ImplicitEuler(), system.averaged(), u, dt, 2)
        return own_system(self, system).advance(self.inner, u, dt)

    def positivity_bound(self, system: System) -> float:
        start = 2 * ImplicitEuler().positivity_bound(system)
        return min(start, self.inner.positivity_bound(system))

    def contraction_bound(self, system: System) -> float:
        return self.inner.contraction_bound(system)
