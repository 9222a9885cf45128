"""Telling a solution from garbage."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple, get_args

import numpy as np

from opframe.arrays import Vector
from opframe.compiled.vectors import extremes
from opframe.core.problem import Equation
from opframe.errors import DivergenceError, MetzlerError, MetzlerWarning, SchemeWarning, unknown
from opframe.marching.envelope import Envelope
from opframe.space.grid import node_at
from opframe.space.metzler import Policy
from opframe.space.term import Term

_HOPELESS = 1e-3  # An iteration that stalls with increments above this has found no solution.


class Extent(NamedTuple):
    minimum: float
    max_norm: float

    @classmethod
    def of(cls, u: Vector) -> "Extent":
        least, most = extremes(u, None)
        return cls(least, max(most, -least))


class Guards:
    """The checks on each step. They raise with the cause alone; the march names the step."""

    def __init__(self, equation: Equation, policy: Policy) -> None:
        if policy not in get_args(Policy):
            raise unknown("Metzler policy", policy, get_args(Policy))
        self._equation, self._grid = equation, equation.operator.grid
        self._policy = policy
        self._warned: set[type[Warning]] = set()

    def metzler(self, term: Term, where: str) -> None:
        """Apply the Metzler policy."""
        if self._policy == "record" or (report := term.metzler()):
            return
        message = f"at {where} the operator is {report}"
        if self._policy == "raise":
            raise MetzlerError(f"{message}; use a monotone stencil, or the policy record or warn")
        self._warn(message, MetzlerWarning)

    def finite(self, term: Term, u: Vector) -> Extent:
        extent = Extent.of(u)
        if not math.isfinite(extent.max_norm):
            node = node_at(self._grid, np.argmin(np.isfinite(u)))
            culprit = "solution" if math.isfinite(term.norm()) else "operator"
            raise DivergenceError(f"the {culprit} is not finite, first near node {node}")
        return extent

    def exceeds(self, envelope: Envelope, u: Vector, extent: Extent, nearly: bool = False) -> bool:
        """Whether u is past ``growth_limit`` times the envelope, or is ``nearly`` on its way."""
        limit = min(self._equation.growth_limit, 1.5 if nearly else math.inf)
        too_high = extent.max_norm > limit * envelope.peak
        return too_high or envelope.excess_mass(self._grid, u, limit) is not None

    def growth(self, envelope: Envelope, u: Vector, extent: Extent) -> None:
        limit = self._equation.growth_limit
        if extent.max_norm > limit * envelope.peak > 0:
            fault = f"the max norm grew to {extent.max_norm:.3g}"
            bound = f"the maximum principle allows {envelope.peak:.3g}"
        elif excess := envelope.excess_mass(self._grid, u, limit):
            fault = f"the 1-norm grew to {excess[0]:.3g}, and most"
            bound = f"the column sums allow {excess[1]:.3g} in all"
        else:
            return
        raise DivergenceError(
            f"{fault} at node {node_at(self._grid, np.abs(u).argmax())}, where {bound} "
            "(if the equation itself grows so, raise its growth_limit)"
        )

    def plausible(self, t: float, u: Vector) -> str | None:
        """What the equation's own guard finds wrong with u."""
        guard = self._equation.guard
        return guard(t, u.reshape(self._grid.shape)) if guard else None

    def unconverged(self, increments: Sequence[float], where: str, *, strict: bool) -> None:
        """The Picard iteration reached its cap."""
        last = increments[-1]
        message = f"the Picard iterate still moved by {last:.2g} after {len(increments)} iterations"
        if strict or (len(increments) > 2 and last > max(_HOPELESS, 0.9 * min(increments[:-1]))):
            raise DivergenceError(message)
        self._warn(f"at {where} {message}; raise max_iterations or lower dt", SchemeWarning)

    def _warn(self, message: str, category: type[Warning]) -> None:
        if category not in self._warned:
            self._warned.add(category)
            warnings.warn(message, category, stacklevel=2)
