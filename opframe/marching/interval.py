"""The equation over one step: averaged across it, or frozen at one time within it."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from opframe.arrays import Mask, Vector
from opframe.core.operator import jacobian_terms
from opframe.core.system import Past, System
from opframe.errors import InputError
from opframe.lazy import cached
from opframe.marching.forcing import EdgeMotion, Forcing, Given
from opframe.marching.freezing import Matrices, joined
from opframe.marching.schedule import readings
from opframe.marching.snapshots import Model, Snapshot
from opframe.space.means import mean
from opframe.space.term import Term
from opframe.work import tally


class Start(NamedTuple):
    """Where a step begins."""

    number: int
    """How many steps came before."""
    steps_since_event: int
    u: Vector
    past: Past
    given: Given
    snapshot: Snapshot


class Load(NamedTuple):
    """What an obstacle does during a step: it adds ``force`` to u_t, and holds some nodes.

    A held node has the force alone as its rate, as a Dirichlet node has the rate of its data.
    """

    force: Vector | None = None
    held: Mask | None = None


class Interval:
    """The equation from ``start`` to the time ``end``, which is dt later.

    With ``straight_edges`` the Dirichlet nodes move at their mean rate, even within the step.
    """

    def __init__(
        self,
        model: Model,
        forcing: Forcing,
        start: Start,
        end: float,
        dt: float,
        *,
        straight_edges: bool,
    ) -> None:
        self.model, self.start, self.dt = model, start, dt
        self.time, self.end = start.given.time, Given(forcing, end, side=-(end in model.events))
        self._forcing, self._boundary = forcing, model.boundary
        self._straight_edges = straight_edges or not model.boundary.moves
        self._givens = {self.time: start.given, end: self.end}
        self._motions: dict[float, EdgeMotion] = {}
        self._latest = start.snapshot

    def snap(self, t: float) -> float:
        """t, or the end of the step if it differs from that by rounding. Data may jump there."""
        end = self.end.time
        return end if abs(t - end) <= 4 * math.ulp(max(abs(end), abs(self.time))) else float(t)

    def snapshot(self, t: float, u: Vector) -> Snapshot:
        """The right-hand side at (t, u). The start and the latest one are kept."""
        t = self._given(t).moment
        for known in self._latest, self.start.snapshot:
            if known.is_at(t, u):
                return known
        self._latest = Snapshot(self.model, t, u.copy(), self._latest, self.start.snapshot)
        return self._latest

    def times_seen(self) -> list[float]:
        """The end of the step, and the latest times within it that the stepper asked about."""
        return list(self._givens)[1:]

    def level(self) -> float:
        """The largest value that the edges or the obstacle impose at those times."""
        if not (self._boundary.moves or self.model.equation.obstacle is not None):
            return self._forcing.resting.level
        seen = list(self._givens.values())[1:]
        return max(given.level for given in seen if given is self.end or "edges" in vars(given))

    def averaged(self, after: Snapshot, load: Load) -> System:
        """The mean of the equation at the start and at ``after``."""
        before, rows = self.start.snapshot, self._rows(load)
        linearised, share = {}, self._end_weight
        for name in self.model.functions:
            (first, one), (second, other) = before.linearised(name), after.linearised(name)
            linearised[name] = mean(first, second, rows, share), (1 - share) * one + share * other
        sources = before.source(self.start.given.source), after.source(self.end.source)
        source = self._source(_mean(*sources, share), self._mean_edge_rate, load)
        matrices = self._matrices(before, after, load, share)
        return self._system(matrices, source, self.mean_lift, linearised, rows, self.time)

    def frozen(self, t: float, u: Vector, load: Load, *, slopes: bool = True) -> System:
        """The linear system that agrees with the equation at (t, u).

        Without ``slopes`` the reaction is a constant, which is enough to evaluate F there.
        """
        snapshot, rows = self.snapshot(t, self._closed(t, u)), self._rows(load)
        linearised = {}
        for name, value in snapshot.values.items():
            slope, rest = (
                snapshot.linearised(name) if slopes else (Term(self.model.grid, {}), value)
            )
            linearised[name] = mean(slope, slope, rows), rest
        given = self._given(t)
        source = self._source(snapshot.source(given.source), self.edge_rate(t), load)
        matrices = self._matrices(snapshot, snapshot, load)
        return self._system(matrices, source, given.lift, linearised, rows, t)

    def operator(self, t: float, u: Vector, load: Load) -> System:
        """L(t, u) alone, without the source and the functions."""
        snapshot = self.snapshot(t, self._closed(t, u))
        matrices = self._matrices(snapshot, snapshot, load)
        inflow = self._source(snapshot.source(None), np.zeros(0), Load(held=load.held))
        return self.model.freezer.system(matrices, inflow, self._given(t).lift, 0, t)

    def own_jacobian(self, t: float, u: Vector, load: Load) -> System | None:
        """The Jacobian that the operator gives of itself, if it does."""
        if self._boundary.has_walls:  # It does not know of the flux through the edges.
            return None
        if (terms := jacobian_terms(self.model.operator, t, self._closed(t, u))) is None:
            return None
        matrices = self.model.freezer.matrices(terms, terms, self._rows(load))
        return self.model.freezer.system(matrices, None, None, 0, t)

    def rate(self, t: float, u: Vector, load: Load) -> Vector:
        """F(t, u) of the whole equation, straight from its terms."""
        tally.counts["evaluations"] += 1
        snapshot = self.snapshot(t, u := self._closed(t, u))
        rate = None
        for term in snapshot.assembly.terms.values():
            rate = term._apply(u, rate)
        assert rate is not None
        for value in *snapshot.values.values(), snapshot.source(self._given(t).source):
            if value is not None:
                rate += value
        rate[self._boundary.bound] = 0
        if load.held is not None:
            rate[load.held] = 0
        if load.force is not None:
            rate += load.force
        rate[self._boundary.fixed] = self.edge_rate(t)
        return rate

    def edge_rate(self, t: float) -> Vector:
        """The rate of the Dirichlet data."""
        if self._straight_edges:
            return self._mean_edge_rate
        # A multistep or splitting method may ask about a time well outside the step.
        inside = -0.5 <= (t - self.time) / self.dt <= 1.5
        first = self.time if inside else max(t - self.dt / 2, min(t, self.model.equation.start))
        if first not in self._motions:
            self._motions[first] = EdgeMotion(self._edges, first, self.dt)
        return self._motions[first].rate(t)

    @cached
    def tick(self) -> float:
        """The length of the step on the equation's clock."""
        if (clock := self.model.equation.clock) is None:
            return self.dt
        first, last = readings(clock, [self.time, self.end.time]).tolist()
        return float(last - first)

    @cached
    def mean_lift(self) -> Vector | None:
        return _mean(self.start.given.lift, self.end.lift, self._end_weight)

    @cached
    def _end_weight(self) -> float:
        if (weigh := self.model.equation.end_weight) is None:
            return 0.5
        share = weigh(self.time, self.end.time)
        if not (isinstance(share, Real) and 0 <= share <= 1):
            step = f"from t = {self.time:g} to {self.end.time:g}"
            raise InputError(f"end_weight must be a number from 0 to 1, not {share!r} {step}")
        return float(share)

    @cached
    def _mean_edge_rate(self) -> Vector:
        return (self.end.edges - self.start.u[self._boundary.fixed]) / self.dt

    def _edges(self, t: float) -> Vector:
        # After a reset, the start may differ from the data at its own time.
        return self.start.u[self._boundary.fixed] if t == self.time else self._given(t).edges

    def _given(self, t: float) -> Given:
        if (t := self.snap(t)) not in self._givens:
            for old in list(self._givens)[2:-4]:  # A stepper may take any number of stages.
                del self._givens[old]
            self._givens[t] = Given(self._forcing, t)
        return self._givens[t]

    def _closed(self, t: float, u: Vector) -> Vector:
        """u with the nodes of Neumann edges, which no stage keeps up to date, filled in."""
        if self._boundary.closed.size:
            self._boundary.close(u := u.copy(), self._given(t).moment)
        return u

    def _rows(self, load: Load) -> Mask:
        return self._boundary.free if load.held is None else self._boundary.free & ~load.held

    def _matrices(
        self, before: Snapshot, after: Snapshot, load: Load, share: float = 0.5
    ) -> Matrices:
        if before.assembly is after.assembly and load.held is None:
            return before.assembly.matrices
        terms = before.assembly.terms, after.assembly.terms
        return self.model.freezer.matrices(*terms, self._rows(load), share)

    def _source(self, source: Vector | None, edge_rate: Vector, load: Load) -> Vector | None:
        if source is not None:
            source = source * self._rows(load)
        if load.force is not None:
            source = load.force + (0 if source is None else source)
        if np.count_nonzero(edge_rate):
            source = np.zeros(self.model.grid.size) if source is None else source
            source[self._boundary.fixed] = edge_rate
        return source

    def _system(
        self,
        matrices: Matrices,
        source: Vector | None,
        lift: Vector | None,
        linearised: Mapping[str, tuple[Term, Vector]],
        rows: Mask,
        t: float,
    ) -> System:
        build: Callable[..., System] = self.model.freezer.system
        index = self.start.number
        others = {
            name: build(Matrices(slope, self._boundary), rest * rows, lift, index, t)
            for name, (slope, rest) in linearised.items()
        }
        return joined(build(matrices, source, lift, index, t), others)


def _mean(first: Vector | None, second: Vector | None, share: float) -> Vector | None:
    if first is None or second is None:
        return None
    return first if first is second else (1 - share) * first + share * second
