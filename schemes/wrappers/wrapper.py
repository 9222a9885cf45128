"""What the wrappers share."""

from dataclasses import dataclass

from opframe import InputError, System, TimeStepper, Vector


@dataclass(frozen=True)
class Wrapper(TimeStepper):
    """A stepper made of steps of ``inner``."""

    inner: TimeStepper

    def __post_init__(self) -> None:
        if not isinstance(self.inner, TimeStepper):
            raise InputError(f"inner must be a TimeStepper instance, not {self.inner!r}")

    @property
    def keeps_steady_states(self) -> bool:
        return self.inner.keeps_steady_states


def in_pieces(stepper: TimeStepper, system: System, u: Vector, dt: float, count: int) -> Vector:
    """Cover dt in ``count`` equal steps."""
    for _ in range(count):
        u = stepper.step(system, u, dt / count)
    return u
