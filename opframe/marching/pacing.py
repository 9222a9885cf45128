"""Choosing dt: from a fixed schedule, or so as to hold the error of each step to a tolerance."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from opframe.arrays import Vector
from opframe.marching.schedule import MOST_STEPS
from opframe.space.grid import Grid, peaks

_SAFETY = 0.85
_MOST_SHRINKAGE, _MOST_GROWTH = 0.2, 4.0
_WORTH_NEW_FACTORS = 1.2  # A step grows by at least this factor, or not at all.
_SHORTEST = 1e-14  # As a share of the time, or of the span of the march.
_PIVOT = 0.01  # The tolerance that `Tolerance.observe` does not tighten.
_LEAST_EXCESS = 0.2  # Stiffness lowers the order of the whole error below the declared one.
_MOST_EXCESS = 0.5  # With more, a first-order stepper would need too many steps.


class Pace(Protocol):
    order: float
    """The power of dt that the estimates of the error follow."""
    out_of: str
    """What follows a step's number in a message."""
    stuck: bool
    """True once a step has failed and no shorter one can be tried."""

    def next(self, time: float) -> tuple[float, float] | None:
        """The end and the length of the step to try from ``time``; None when the march is over."""

    def accepts(self, error: float) -> bool:
        """Whether that step stands. Its error is a multiple of the tolerance, or ∞ if it failed."""

    def total(self, time: float) -> int:
        """How many steps the march takes in all, as far as is known at ``time``."""


class Schedule:
    """Steps that are known beforehand."""

    def __init__(self, levels: Sequence[tuple[float, float]]) -> None:
        self.levels, self._taken = levels, 0
        self.order, self.out_of, self.stuck = 1.0, f" of {len(levels)}", False

    def next(self, time: float) -> tuple[float, float] | None:
        return self.levels[self._taken] if self._taken < len(self.levels) else None

    def accepts(self, error: float) -> bool:
        self._taken, self.stuck = self._taken + 1, error > 0
        return not self.stuck

    def total(self, time: float) -> int:
        return len(self.levels)


class Tolerance:
    """The measure of an error: the root mean square of error / (atol + rtol·|u|)."""

    def __init__(self, grid: Grid, rtol: float, atol: float | None) -> None:
        self._grid, self._rtol, self._atol = grid, rtol, atol
        self._largest, self._factor = 0.0, 1.0

    def __call__(self, error: Vector, u: Vector) -> float:
        own = peaks(self._grid, u)
        largest = max(self._largest, float(own.max()))
        atol = self._rtol * largest / 1000 if self._atol is None else self._atol
        # No tolerance can be met below the rounding error of a species' largest values.
        scale = self._factor * (atol + self._rtol * np.abs(u).reshape(len(own), -1))
        ratio = np.abs(error) / np.maximum(scale, 4e-15 * own + 1e-300).ravel()
        return math.sqrt(ratio @ ratio / ratio.size)

    def observe(self, size: float, excess: float) -> None:
        """Take note of ‖u‖∞, and of how the estimates relate to the error of the whole march.

        If the estimates are of a higher order than that error, by the share ``excess``, then a
        tenth of the tolerance would gain less than a tenth. Each step is held tighter to make up
        for it.
        """
        self._largest = max(self._largest, size)
        relative = self._rtol or (self._atol or 0) / (self._largest or 1)
        self._factor = min(relative / _PIVOT, 1.0) ** min(max(excess, _LEAST_EXCESS), _MOST_EXCESS)


class Controller:
    """Steps that follow an estimate of their error, and land on each of ``stops``."""

    def __init__(self, stops: Sequence[float], longest: float, first: float | None) -> None:
        self._stops, self._longest, self._end = list(stops), longest, stops[-1]
        self._span = stops[-1] - stops[0]
        self._wanted = min(longest, first or math.inf, self._span / 100)
        self._tried, self._time, self._taken, self._failed = 0.0, stops[0], 0, False
        self.order, self.out_of, self.stuck = 2.0, "", False

    def next(self, time: float) -> tuple[float, float] | None:
        while self._stops and self._stops[0] <= time:
            del self._stops[0]
        if not self._stops:
            return None
        left, self._time = self._stops[0] - time, time
        if left <= self._wanted * (1 + 1e-12):
            self._tried = left
            return self._stops[0], left
        # Two equal steps up to a stop are better than a long one and a sliver.
        self._tried = left / 2 if left < 2 * self._wanted else self._wanted
        return time + self._tried, self._tried

    def accepts(self, error: float) -> bool:
        factor = _SAFETY * max(error, 1e-30) ** (-1 / self.order)
        if not error <= 1:
            self._wanted = self._tried * max(_MOST_SHRINKAGE, factor)
        elif factor < _SAFETY**0.5:
            self._wanted = self._tried * factor
        elif not self._failed and factor >= _WORTH_NEW_FACTORS:
            grown = self._tried * min(factor, _MOST_GROWTH)
            self._wanted = min(max(self._wanted, grown), self._longest)
        self._failed = not error <= 1
        self._taken += not self._failed
        shortest = _SHORTEST * max(abs(self._time), 1e-6 * self._span)
        self.stuck = self._wanted < shortest or self._taken > MOST_STEPS
        return not self._failed

    def total(self, time: float) -> int:
        return self._taken + min(math.ceil((self._end - time) / self._wanted), MOST_STEPS)
