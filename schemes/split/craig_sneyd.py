"""The Craig–Sneyd scheme and its modification by in 't Hout and Welfert."""

from dataclasses import dataclass
from functools import cached_property

from opframe import System, Vector
from schemes.guarantees import Guarantees, stable_from
from schemes.split.adi import ADI


@dataclass(frozen=True)
class CraigSneyd(ADI):
    """A Douglas step, repeated with the explicit parts averaged over it.

    Parameters
    ----------
    theta
        The weight θ of each implicit correction, in (0, 2]. Only ½ gives second order.
    """

    @property
    def order(self) -> float:
        return 2 if self.theta == 0.5 else 1

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return stable_from(self.theta, 1 / 2, 1 / 2)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        z = system.predict(dt, u, u)
        y = self._sweep(system, z, u, dt)
        for part in system.explicit_parts:
            z = z + dt / 2 * (part.apply(y) - part.apply(u))
        return self._sweep(system, z, u, dt)


@dataclass(frozen=True)
class ModifiedCraigSneyd(ADI):
    """Craig–Sneyd made second order for any θ. Take θ ≥ ⅓ in two dimensions, θ ≥ 6/13 in three.

    Parameters
    ----------
    theta
        The weight θ of each implicit correction, in (0, 2].
    """

    theta: float = 1 / 3
    order = 2

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return stable_from(self.theta, 1 / 3, 6 / 13)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        slope = system.apply(u)
        z = u + dt * slope
        y = self._sweep(system, z, u, dt)
        for part in system.explicit_parts:
            z = z + self.theta * dt * (part.apply(y) - part.apply(u))
        z = z + (0.5 - self.theta) * dt * (system.apply(y) - slope)
        return self._sweep(system, z, u, dt)
