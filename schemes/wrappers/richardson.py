"""Richardson extrapolation in time."""

import math
from dataclasses import dataclass

from opframe import InputError, System, TimeStepper, Vector
from schemes.unsplit.theta import ImplicitEuler
from schemes.wrappers.rannacher import Rannacher
from schemes.wrappers.wrapper import Wrapper, in_pieces


@dataclass(frozen=True)
class Richardson(Wrapper):
    """Extrapolates from one step and three thirds of it, which gains at least one order.

    Thirds, because with halves Crank–Nicolson would amplify stiff modes by 5/3 a step.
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
        return (self.inner.order or 0) + 1

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        coarse = self.inner.step(system, u, dt)
        fine = in_pieces(self.inner, system, u, dt, 3)
        return fine + (fine - coarse) / (math.pow(3, self.order - 1) - 1)
