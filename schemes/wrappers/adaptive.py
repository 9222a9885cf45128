"""Step doubling."""

from dataclasses import dataclass

import numpy as np

from opframe import DivergenceError, InputError, System, TimeStepper, Vector
from schemes.textbook import own_system
from schemes.unsplit.tr_bdf2 import TRBDF2
from schemes.wrappers.wrapper import Wrapper

_DEEPEST = 40  # Halvings of dt.
_MOST_TRIALS = 200_000


@dataclass(frozen=True)
class Adaptive(Wrapper):
    """Halves a step until it agrees with its two halves to ``tolerance`` times ‖u‖∞.

    Its accuracy follows the tolerance and not dt, so it declares no order. Around a stepper that
    takes the average of the equation, it does not see the error of averaging; ``rtol`` does.

    Parameters
    ----------
    inner
        The stepper.
    tolerance
        The largest difference that is accepted, as a share of ‖u‖∞.
    """

    inner: TimeStepper = TRBDF2()
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.tolerance > 0:
            raise InputError(f"tolerance must be positive, not {self.tolerance}")

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        # Every length is dt over a power of two, so that factors are reused.
        system, depth, done = own_system(self, system), 0, 0
        # Measured against the start, what has decayed to nothing asks for no more sub-steps.
        size = np.abs(u).max()
        for _ in range(_MOST_TRIALS):
            h = dt / 2**depth
            try:
                time = system.time + done * h
                middle = system.advance(self.inner, u, h / 2, time=time)
                fine = system.advance(self.inner, middle, h / 2, time=time + h / 2)
                error = np.abs(fine - system.advance(self.inner, u, h, time=time)).max()
            except DivergenceError:  # Such as a singular solve, which a shorter trial avoids.
                fine, error = u, np.inf
            allowed = self.tolerance * max(size, np.abs(fine).max())
            if error <= allowed < np.inf:
                u, done = fine, done + 1
                if done == 2**depth:
                    return u
                if done % 2 == 0 and error <= allowed / 8:
                    depth, done = depth - 1, done // 2
            elif depth == _DEEPEST:
                break
            else:
                depth, done = depth + 1, 2 * done
        raise DivergenceError(f"sub-steps down to {h:.2g} did not meet the tolerance in time")

    def positivity_bound(self, system: System) -> float:
        return 2 * self.inner.positivity_bound(system)

    def contraction_bound(self, system: System) -> float:
        return 2 * self.inner.contraction_bound(system)
