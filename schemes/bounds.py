"""The step bounds that rational steppers share."""

import math
import warnings

from opframe import SchemeWarning, System, TimeStepper


def explicit_bound(system: System, weight: float) -> float:
    """The largest dt for which I + weight·dt·A keeps a non-negative diagonal."""
    rate = -weight * float(system.term.diagonal().min())
    return 1 / rate if rate > 0 else math.inf


def implicit_bound(system: System, weight: float) -> float:
    """Below this dt, I − weight·dt·A is an M-matrix and so has a non-negative inverse."""
    rate = weight * system.term.metzler().largest_row_sum
    return 1 / rate if rate > 0 else math.inf


class Monotone(TimeStepper):
    """A stepper that contracts whenever it is positive, because it keeps constants."""

    def contraction_bound(self, system: System) -> float:
        return self.positivity_bound(system)


def warn_past(bound: float, stepper: TimeStepper, dt: float) -> None:
    """Warn if dt is beyond a stepper's stability bound."""
    if dt > 1.000001 * bound:
        message = f"dt is past the stability bound of {type(stepper).__name__}; lower it"
        warnings.warn(message, SchemeWarning, stacklevel=1)
