"""The Douglas scheme."""

from dataclasses import dataclass
from functools import cached_property

from opframe import System, Vector
from schemes.guarantees import Guarantees, stable_from
from schemes.split.adi import ADI


@dataclass(frozen=True)
class Douglas(ADI):
    """One explicit predictor, then one implicit correction per direction.

    It is of second order only for θ = ½ and no explicit part.

    Parameters
    ----------
    theta
        The weight θ of each implicit correction, in (0, 2]. With mixed derivatives, stability at
        any step takes θ ≥ ½ in two dimensions, and θ ≥ ⅔ in three.
    """

    order = 1

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return stable_from(self.theta, 1 / 2, 2 / 3)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        return self._sweep(system, system.predict(dt, u, u), u, dt)
