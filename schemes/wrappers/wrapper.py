"""What the wrappers share."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

from opframe import InputError, System, TimeStepper, Vector


@dataclass(frozen=True)
class Wrapper(TimeStepper):
    """A stepper made of steps of ``inner``."""

    inner: TimeStepper

    def __post_init__(self) -> None:
        if not isinstance(self.inner, TimeStepper):
            raise InputError(f"inner must be a TimeStepper instance, not {self.inner!r}")

    @cached_property
    def memory(self) -> int:  # type: ignore[override]
        return self.inner.memory

    @property
    def keeps_steady_states(self) -> bool:
        return self.inner.keeps_steady_states


def in_pieces(stepper: TimeStepper, system: System, u: Vector, dt: float, count: int) -> Vector:
    """Cover dt in ``count`` equal steps, each of which knows its own time and past."""
    past = system.past
    for k in range(count):
        time = system.time + k * dt / count
        before = ((time, u.copy()), *past)[: stepper.memory] if multistep(stepper) else ()
        u, past = system.advance(stepper, u, dt / count, time=time, past=past), before
    return u


def order_on_parts(limit: float, *steppers: TimeStepper) -> float | None:
    """The order of a splitting method of the order ``limit``, whose parts ``steppers`` advance."""
    # A part has no past, so a multistep method takes only its first step on it.
    return min(limit, *(1 if multistep(each) else each.order or 0 for each in steppers)) or None


def multistep(stepper: TimeStepper) -> bool:
    # A subclass that is older than the attribute may keep something else under its name.
    return isinstance(stepper.memory, Integral) and int(stepper.memory) > 0
