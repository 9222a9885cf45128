"""Telling a solution from garbage."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from opframe.arrays import Vector
from opframe.core.problem import Equation
from opframe.core.system import System
from opframe.errors import DivergenceError, MetzlerError, MetzlerWarning, SchemeWarning, unknown
from opframe.marching.forcing import Forcing
from opframe.space.grid import node_at
from opframe.space.metzler import Policy

_HOPELESS = 1e-3  # An iteration that stalls with increments above this has found no solution.


class Extent(NamedTuple):
    minimum: float
    max_norm: float

    @classmethod
    def of(cls, u: Vector) -> "Extent":
        least = float(u.min())
        return cls(least, max(float(u.max()), -least))


class Guards:
    """The checks on each step. They raise with the cause alone; the march names the step."""

    def __init__(self, equation: Equation, policy: Policy, start: Extent) -> None:
        if policy not in get_args(Policy):
            raise unknown("Metzler policy", policy, get_args(Policy))
        self._equation = equation
        self._policy = policy
        self._envelope = start.max_norm
        self._warned: set[type[Warning]] = set()

    def system(self, system: System, where: str) -> None:
        """Apply the Metzler policy."""
        if self._policy == "record" or (report := system.term.metzler()):
            return
        message = f"at {where} the operator is {report}"
        if self._policy == "raise":
            raise MetzlerError(f"{message}; use a monotone stencil, or the policy record or warn")
        self._warn(message, MetzlerWarning)

    def iterate(self, system: System, forcing: Forcing, dt: float, t: float, u: Vector) -> Extent:
        """Check one iterate."""
        grid = self._equation.operator.grid
        extent = Extent.of(u)
        norm = extent.max_norm
        if not math.isfinite(norm):
            node = node_at(grid, np.argmin(np.isfinite(u)))
            culprit = "solution" if math.isfinite(system.term.norm()) else "operator"
            raise DivergenceError(f"the {culprit} is not finite, first near node {node}")
        limit = self._equation.growth_limit
        if norm > limit * self._envelope:
            allowed = self._grown(system, forcing, dt)
            if norm > limit * allowed > 0:
                raise DivergenceError(
                    f"the max norm grew to {norm:.3g} at node {node_at(grid, np.abs(u).argmax())}, "
                    f"where the maximum principle allows {allowed:.3g} (if the equation itself "
                    "grows so, raise its growth_limit)"
                )
        if self._equation.guard and (fault := self._equation.guard(t, u.reshape(grid.shape))):
            raise DivergenceError(fault)
        return extent

    def accept(self, system: System, forcing: Forcing, dt: float) -> None:
        self._envelope = self._grown(system, forcing, dt)

    def unconverged(self, increments: Sequence[float], where: str) -> None:
        """The Picard iteration reached its cap."""
        last = increments[-1]
        message = f"the Picard iterate still moved by {last:.2g} after {len(increments)} iterations"
        if len(increments) > 2 and last > max(_HOPELESS, 0.9 * min(increments[:-1])):
            raise DivergenceError(message)
        self._warn(f"at {where} {message}; raise max_iterations or lower dt", SchemeWarning)

    def _grown(self, system: System, forcing: Forcing, dt: float) -> float:
        """The bound on ‖u‖∞ after this step, were the operator Metzler."""
        rate = max(system.term.metzler().largest_row_sum, 0.0)
        push = forcing.push
        if forcing.lift is not None:
            push += dt * np.abs(system.source).max() + np.abs(forcing.lift).max()
        return float((max(self._envelope, forcing.level()) + push) * math.exp(min(rate * dt, 700)))

    def _warn(self, message: str, category: type[Warning]) -> None:
        if category not in self._warned:
            self._warned.add(category)
            warnings.warn(message, category, stacklevel=2)
