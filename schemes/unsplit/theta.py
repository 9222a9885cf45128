"""The θ-method and its three named members."""

from dataclasses import dataclass, field

from opframe import InputError, System, Vector
from schemes.bounds import Monotone, explicit_bound, implicit_bound, warn_past


@dataclass(frozen=True)
class Theta(Monotone):
    """y = u + dt·[(1 − θ)·F(u) + θ·F(y)], stable at any step for θ ≥ ½."""

    theta: float = 2 / 3
    keeps_steady_states = True

    def __post_init__(self) -> None:
        if not 0 <= self.theta <= 1:
            raise InputError(f"theta must be between 0 and 1, not {self.theta}")

    @property
    def order(self) -> float:
        return 2 if self.theta == 0.5 else 1

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        warn_past(implicit_bound(system, self.theta), self, dt)
        if self.theta < 0.5:
            warn_past(explicit_bound(system, 1 - 2 * self.theta), self, dt)
        if self.theta < 1:
            u = u + (1 - self.theta) * dt * system.apply(u)
        return system.solve(self.theta * dt, u) if self.theta > 0 else u

    def positivity_bound(self, system: System) -> float:
        return min(explicit_bound(system, 1 - self.theta), implicit_bound(system, self.theta))


@dataclass(frozen=True)
class ExplicitEuler(Theta):
    """y = u + dt·F(u): positive and stable for dt·max|a_ii| ≤ 1."""

    theta: float = field(default=0.0, init=False, repr=False)


@dataclass(frozen=True)
class CrankNicolson(Theta):
    """The trapezoidal rule, or Padé(1,1): positive for dt·max|a_ii| ≤ 2."""

    theta: float = field(default=0.5, init=False, repr=False)


@dataclass(frozen=True)
class ImplicitEuler(Theta):
    """y = u + dt·F(y): positive while dt times the largest row sum is below 1."""

    theta: float = field(default=1.0, init=False, repr=False)
