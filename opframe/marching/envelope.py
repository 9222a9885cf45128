"""How large the solution may rightly be, were the operator Metzler.

Row sums bound the growth of ‖u‖∞, as in diffusion. Column sums bound that of the 1-norm, as in a
Markov chain or a conservation law, whose row sums can be huge and say nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opframe.arrays import Vector
from opframe.core.system import System
from opframe.marching.interval import Interval, Load
from opframe.space.grid import Grid, measures

_RUNAWAY = 100  # Times ‖u‖∞ in a step. An exponential would have to grow e¹⁰⁰-fold to get there.


class Envelope(NamedTuple):
    peak: float
    """The bound on ‖u‖∞."""
    masses: tuple[float, ...] = ()
    """The bounds on the plain 1-norm and on that weighted by volume, where ``peak`` is too wide."""

    def grown(
        self,
        interval: Interval,
        systems: Sequence[System],
        states: Sequence[tuple[float, Vector]] = (),
    ) -> "Envelope":
        """The bounds after a step, during which the equation grows no faster than ``systems``.

        ``states`` are some (t, u) of the step, at which to ask the equation's functions of u.
        """
        dt, level, pushed = interval.dt, interval.level(), None
        if states and interval.model.functions:
            rise = _outward(interval, states)
        else:
            rise = 0.0 if (pushed := _push(interval, systems)) is None else float(pushed.max())
        reports = [system.term.metzler() for system in systems]
        rate = max([0.0] + [report.largest_row_sum for report in reports])
        peak = max(self.peak, level)
        grown = (peak + rise) * _exp(rate * dt)
        # Other operators do without the masses, which take time, unless their row sums are useless.
        if rate * dt < 1e-9 or not (all(reports) or rate * dt > 1):
            return Envelope(grown)
        masses, bound = [], interval.model.boundary.bound
        pushed = _push(interval, systems) if pushed is None else pushed
        for k, weights in enumerate(measures(interval.model.grid)):
            sums = np.max([system.term.column_sums(weights) for system in systems], axis=0)
            mass = (
                max(self.masses[k], level * weights.sum()) if self.masses else peak * weights.sum()
            )
            # The column of an edge node is an inflow of known size, and no rate of growth.
            mass += dt * level * sums[bound].clip(0).sum()
            mass += 0 if pushed is None else weights @ pushed
            sums[bound] = 0
            masses.append(float(mass * _exp(dt * max(0, (sums / weights).max()))))
        return Envelope(grown, tuple(masses))

    def as_far_as_used(self, before: "Envelope", max_norm: float) -> "Envelope":
        """These bounds, less the growth since ``before`` that the solution has not used.

        A reaction's slope overstates the growth, and compounded over a march it would allow any.
        """
        return Envelope(min(self.peak, max(before.peak, max_norm)), self.masses)

    def excess_mass(self, grid: Grid, u: Vector, limit: float) -> tuple[float, float] | None:
        """A 1-norm of u that is over ``limit`` times its bound, and that bound."""
        if self.masses:
            for weights, bound in zip(measures(grid), self.masses, strict=True):
                if (mass := float(weights @ np.abs(u))) > limit * bound > 0:
                    return mass, bound
        return None


def runs_away(interval: Interval, u: Vector) -> bool:
    """Whether the step has ended on a u that the equation's functions change far too fast."""
    if not interval.model.functions:
        return False
    values = interval.snapshot(interval.end.time, u).values
    change = interval.dt * np.abs(sum(values.values()) * interval.model.boundary.free).max()
    return not change <= _RUNAWAY * np.abs(u).max()


def _push(interval: Interval, systems: Sequence[System]) -> Vector | None:
    """The most that sources can add to each node over the step."""
    model = interval.model
    if not (model.has_sources or model.functions):
        return None
    largest = np.abs([system.source for system in systems]).max(axis=0)
    push: Vector = interval.dt * largest * model.boundary.free
    return push if (lift := interval.mean_lift) is None else push + np.abs(lift).max()


def _outward(interval: Interval, states: Sequence[tuple[float, Vector]]) -> float:
    """The most that sources add to ‖u‖∞ over the step, when some of them are functions of u.

    Those grow with u, and so would excuse any growth. Only their push on the largest node counts.
    """
    free, given, outward = interval.model.boundary.free, 0.0, 0.0
    for t, u in states:
        own = np.sum(list(interval.snapshot(t, u).values.values()), axis=0) * free
        node = np.abs(u * free).argmax()
        outward = max(outward, own[node] * np.sign(u[node]) if u[node] else np.abs(own).max())
        if interval.model.has_sources:
            whole = interval.frozen(t, u, Load(), slopes=False).source * free
            given = max(given, np.abs(whole - own).max())
    lift = interval.mean_lift
    return float(interval.dt * (given + outward) + (0 if lift is None else np.abs(lift).max()))


def _exp(exponent: float) -> float:
    return math.exp(min(exponent, 700))
