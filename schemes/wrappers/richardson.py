"""Richardson extrapolation in time."""

import math
from dataclasses import dataclass

from opframe import InputError, System, TimeStepper, Vector
from schemes.textbook import own_system
from schemes.unsplit.theta import ImplicitEuler
from schemes.wrappers.rannacher import Rannacher
from schemes.wrappers.wrapper import Wrapper, in_pieces, multistep


@dataclass(frozen=True)
class Richardson(Wrapper):
    """Extrapolates from one step and three thirds of it, which gains at least one order.

    Thirds, because with halves Crank–Nicolson would amplify stiff modes by 5/3 a step.

    Parameters
    ----------
    inner
        A stepper that declares a finite order.
    """

    inner: TimeStepper = ImplicitEuler()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.inner.order in (None, math.inf):
            raise InputError("Richardson needs an inner stepper that declares a finite order")
        stepper: object = self
        while stepper := getattr(stepper, "inner", None):
            if isinstance(stepper, Rannacher):  # Its first steps are not of the declared order.
                raise InputError("a Rannacher start goes outside: rannacher(richardson(...))")

    @property
    def order(self) -> float:
        # The error of a multistep method depends on its past too, and does not cancel.
        return (self.inner.order or 0) + (not multistep(self.inner))

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        system = own_system(self, system)
        coarse = system.advance(self.inner, u, dt)
        fine = in_pieces(self.inner, system, u, dt, 3)
        return fine + (fine - coarse) / (math.pow(3, self.inner.order or 0) - 1)
