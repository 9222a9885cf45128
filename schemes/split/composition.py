"""Lie and Strang: one part after another."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from opframe import DivergenceError, Grid, InputError, System, Term, TimeStepper, Vector
from schemes.unsplit.heun import Heun
from schemes.unsplit.theta import CrankNicolson, ImplicitEuler

# The largest δ·μ∞ of any part. For a mixed derivative μ∞ = ‖A‖∞, and 2 is Heun's stability limit.
_REACH = 2.0
_MOST_SUBSTEPS = 100_000


@dataclass(frozen=True)
class Composition(TimeStepper):
    """Advances each implicit part with ``inner`` and each explicit part with ``explicit``.

    A part alone can be ill-posed, as a mixed derivative is. Unless ``substeps`` is given, a step
    is divided until no part can amplify much within one sub-step.
    """

    inner: TimeStepper
    substeps: int | None = None
    explicit: TimeStepper = Heun()

    def __post_init__(self) -> None:
        if not (isinstance(self.inner, TimeStepper) and isinstance(self.explicit, TimeStepper)):
            raise InputError("inner and explicit must be TimeStepper instances")
        if self.substeps is not None and self.substeps < 1:
            raise InputError(f"substeps must be at least 1, not {self.substeps}")

    @abstractmethod
    def _sequence(self, parts: tuple[System, ...]) -> list[tuple[System, float]]:
        """The parts of one sub-step in order, each with its share of that sub-step."""

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        count = self.substep_count(system, dt)
        stages = self._stages(system)
        for _ in range(count):
            for stepper, part, share in stages:
                u = stepper.step(part, u, share * dt / count)
        return u

    def substep_count(self, system: System, dt: float) -> int:
        """How many sub-steps a step of dt takes."""
        if self.substeps:
            return self.substeps
        needed = dt / _longest_substep(system)
        if not needed <= _MOST_SUBSTEPS:
            raise DivergenceError(f"stability would take {needed:.2g} sub-steps")
        return max(1, math.ceil(needed))

    def positivity_bound(self, system: System) -> float:
        return self._bound(system, lambda stepper, part: stepper.positivity_bound(part))

    def contraction_bound(self, system: System) -> float:
        return self._bound(system, lambda stepper, part: stepper.contraction_bound(part))

    def _stages(self, system: System) -> list[tuple[TimeStepper, System, float]]:
        explicit = system.explicit_parts
        return [
            (self.explicit if part in explicit else self.inner, part, share)
            for part, share in self._sequence(system.parts)
        ]

    def _bound(self, system: System, bound: Callable[[TimeStepper, System], float]) -> float:
        each = min(bound(stepper, part) / share for stepper, part, share in self._stages(system))
        if self.substeps:
            return self.substeps * each
        return math.inf if _longest_substep(system) < each else each

    def _order_up_to(self, limit: float) -> float | None:
        return min(limit, self.inner.order or 0, self.explicit.order or 0) or None


@dataclass(frozen=True)
class Lie(Composition):
    """exp(dt·A) ≈ exp(dt·A_k) ⋯ exp(dt·A_1), in sub-steps.

    With ``balanced`` it splits the equation of the increment, w′ = A·w + F(u). That removes the
    error of large parts which nearly cancel, but gives up positivity and needs an inner stepper
    that damps. So by default it is on only with such a stepper and an explicit part.
    """

    inner: TimeStepper = ImplicitEuler()
    balanced: bool | None = None

    @property
    def order(self) -> float | None:
        return self._order_up_to(1)

    def _sequence(self, parts: tuple[System, ...]) -> list[tuple[System, float]]:
        return [(part, 1.0) for part in parts]

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        if self._balances(system):
            return u + super().step(system.with_source(system.apply(u)), 0 * u, dt)
        return super().step(system, u, dt)

    def _bound(self, system: System, bound: Callable[[TimeStepper, System], float]) -> float:
        return 0.0 if self._balances(system) else super()._bound(system, bound)

    def _balances(self, system: System) -> bool:
        if self.balanced is not None:
            return self.balanced
        # Without growth, only a stepper that damps stiff modes contracts at any step.
        decay = System(Term(Grid([0.0]), {(0,): -1.0}))
        return bool(system.explicit_parts) and self.inner.contraction_bound(decay) == math.inf


@dataclass(frozen=True)
class Strang(Composition):
    """Half steps in to the last part, a whole step of it, and half steps back out, in sub-steps."""

    inner: TimeStepper = CrankNicolson()

    @property
    def order(self) -> float | None:
        return self._order_up_to(2)

    def _sequence(self, parts: tuple[System, ...]) -> list[tuple[System, float]]:
        halves = [(part, 0.5) for part in parts[:-1]]
        return [*halves, (parts[-1], 1.0), *reversed(halves)]


def _longest_substep(system: System) -> float:
    """‖exp(δ·A)‖∞ ≤ exp(δ·μ∞) bounds each part, and δ·(row sum) < 1 keeps its solves positive."""
    rate = max(2 * part.term.metzler().largest_row_sum for part in system.parts)
    if len(system.parts) > 1:
        rate = max(rate, *(part.term.log_norm() / _REACH for part in system.parts))
    return math.inf if rate <= 0 else 1 / rate
