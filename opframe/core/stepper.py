"""One step of a frozen linear system."""

from abc import ABC, abstractmethod

from opframe.arrays import Vector
from opframe.core.system import System


class TimeStepper(ABC):
    """Advances u′ = A·u + b by one step. It keeps no state and leaves its inputs unchanged.

    Besides `step`, a stepper declares what it guarantees, and ``opframe check`` holds it to that.
    What it does not declare, it does not claim.
    """

    @property
    def order(self) -> float | None:
        """The order of accuracy in time; ``math.inf`` if exact. A class attribute will do."""
        return None

    @property
    def keeps_steady_states(self) -> bool:
        """Whether A·u + b = 0 leaves u unchanged at any step. A class attribute will do."""
        return False

    @abstractmethod
    def step(self, system: System, u: Vector, dt: float) -> Vector:
        """The solution at time dt that starts from u."""

    def positivity_bound(self, system: System) -> float:
        """Below this dt, u ≥ 0 stays so, given that every part is Metzler and b ≥ 0."""
        return 0.0

    def contraction_bound(self, system: System) -> float:
        """Below this dt, ‖u‖∞ does not grow, given Metzler parts with row sums ≤ 0, and b = 0."""
        return 0.0
