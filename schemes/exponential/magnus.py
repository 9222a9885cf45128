"""A Magnus method."""

from dataclasses import dataclass
from functools import cached_property

from opframe import System, Term, TimeStepper, Vector
from schemes.guarantees import Guarantees, a_stable


@dataclass(frozen=True)
class Magnus4(TimeStepper):
    """A fourth-order Magnus method without commutators: two exponentials of sums of L.

    L is taken at the start, the middle and the end of the step. If it depends on u, three more
    exponentials predict u there, as in the method of Celledoni, Marthinsen and Owren.
    """

    order = 4
    keeps_steady_states = True

    @cached_property
    def guarantees(self) -> Guarantees:  # type: ignore[override]
        return a_stable(l_stable=True)

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        t = system.time
        one = system.at(t, u)
        if system.at(t).is_linear:
            two = three = system.at(t + dt / 2, u)
            four = system.at(t + dt, u)
        else:
            two = system.at(t + dt / 2, middle := _flow(u, dt / 2, (1, one)))
            three = system.at(t + dt / 2, _flow(u, dt / 2, (1, two)))
            four = system.at(t + dt, _flow(middle, dt / 2, (2, three), (-1, one)))
        u = _flow(u, dt / 12, (3, one), (2, two), (2, three), (-1, four))
        return _flow(u, dt / 12, (-1, one), (2, two), (2, three), (3, four))


def _flow(u: Vector, h: float, *summands: tuple[int, System]) -> Vector:
    """The exact flow of Σ weight·system over a time h."""
    terms = [system.term * weight for weight, system in summands]
    source = sum(weight * system.source for weight, system in summands)
    whole = System(sum(terms, Term(terms[0].grid, {})), source)
    return u + h * whole.phi(1, h, whole.apply(u))
