"""One attempt at a step: take it, constrain it, and judge it."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Vector
from opframe.core.obstacle import ObstacleMethod
from opframe.core.problem import Equation, Settings
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper, memory_of
from opframe.core.system import System
from opframe.errors import DivergenceError, require
from opframe.lazy import once
from opframe.marching.closeness import Closeness
from opframe.marching.constraining import constrained
from opframe.marching.dynamics import Dynamics
from opframe.marching.envelope import Envelope, runs_away
from opframe.marching.forcing import Forcing, Given
from opframe.marching.freezing import Freezer
from opframe.marching.guards import Extent, Guards
from opframe.marching.interval import Interval, Load, Start
from opframe.marching.jacobians import Jacobians
from opframe.marching.newton import Newton
from opframe.marching.pacing import Tolerance
from opframe.marching.recording import State
from opframe.marching.snapshots import Model, Snapshot
from opframe.marching.stepping import Caller, picard
from opframe.marching.views import Averaged
from opframe.space.boundary import Boundary
from opframe.space.grid import flat
from opframe.space.metzler import Policy


class Taken(NamedTuple):
    state: State
    system: System
    increments: tuple[float, ...]
    converged: bool
    error: Vector | None
    """The stepper's own estimate."""
    averaged: bool
    """Whether the stepper used the average of the equation."""


class _Iterate(NamedTuple):
    u: Vector
    extent: Extent
    force: Vector | None
    error: Vector | None
    system: System
    averaged: bool
    after: Snapshot | None
    """The end of the step that the average assumed, if the result depends on that."""

    @property
    def max_norm(self) -> float:
        return self.extent.max_norm

    @property
    def guess(self) -> Vector | None:
        return self.after.u if self.after else None


class Advancer:
    """Leads from one `State` to the next, and changes neither."""

    def __init__(
        self, equation: Equation, settings: Settings, tolerance: Tolerance | None, metzler: Policy
    ) -> None:
        assert isinstance(settings.stepper, TimeStepper)
        assert isinstance(settings.splitting, Splitting)
        assert isinstance(settings.obstacle, ObstacleMethod)
        self.stepper, self.splitting = settings.stepper, settings.splitting
        self._obstacle = settings.obstacle
        self._equation, self._settings, self.tolerance = equation, settings, tolerance
        grid = equation.operator.grid
        sample = partial(equation.operator.terms, equation.start, self._initial())
        boundary = Boundary(grid, equation.edges, sample)
        self.model = Model(equation, boundary, Freezer(boundary, self.splitting))
        self._forcing = Forcing(equation, boundary)
        self._guards = Guards(equation, metzler)
        self._closeness = Closeness(grid, settings.tolerance, tolerance)
        self._jacobians, self._newton = Jacobians(), Newton(self._closeness.of_newton)
        moving = boundary.moves or callable(equation.source) or equation.obstacle is not None
        self._constant = self.model.linear and equation.operator.autonomous and not moving
        keeps = bool(tolerance or equation.events or memory_of(self.stepper)) or not self._constant
        self._call = Caller(self.stepper, grid.size, estimate=bool(tolerance), keeps=keeps)
        self._system: System | None = None
        # Backward Euler then ends exactly on the edge data, and stays positive.
        self._straight_edges = self.stepper.order == 1

    def first_state(self) -> State:
        given = Given(self._forcing, self._equation.start)
        u = given.admit(self._initial())
        require(np.isfinite(u).all(), "the initial values are not all finite")
        snapshot, extent = Snapshot(self.model, given.time, u), Extent.of(u)
        _ = given.source, snapshot.assembly.terms, snapshot.values  # Bad input shows at once.
        if self.tolerance and not extent.max_norm:
            rates = snapshot.assembly.matrices.raw.row_norms()
            self.tolerance.observe(self._forcing.reach(given.time, self._settings.until, rates), 0)
        return State(Start(0, 0, u, (), given, snapshot), extent, Envelope(extent.max_norm))

    def _initial(self) -> Vector:
        return flat(self._equation.operator.grid, cast(ArrayLike, self._equation.initial)).copy()

    def order(self, taken: Taken) -> float:
        """The order of a step: the stepper's own, but at most the 2 of averaging."""
        declared = min(self.stepper.order or 1, 8)
        if self._equation.picard == "lagged":
            return 1
        return min(declared, 2) if taken.averaged and not self._constant else declared

    def advance(self, state: State, end: float, dt: float, where: str) -> Taken:
        model, straight = self.model, self._straight_edges
        interval = Interval(model, self._forcing, state.start, end, dt, straight_edges=straight)

        if self._constant and not (self._equation.reset or model.boundary.closed.size):
            return self._advance_constant(state, interval, where)

        def attempt(guess: Vector | None, previous: Vector | None) -> _Iterate:
            chained = self._equation.picard == "chained"
            start = previous if chained and previous is not None else state.start.u
            return self._iterate(state, interval, start, guess, where)

        last, increments, converged = picard(
            attempt, self._closeness.settled, self._settings.max_iterations
        )
        if not converged:
            self._guards.unconverged(increments, where, strict=self.tolerance is not None)
        envelope = self._envelope(state, interval, last)
        self._guards.growth(envelope, last.u, last.extent)
        if model.functions:
            envelope = envelope.as_far_as_used(state.envelope, last.max_norm)
        # The last iterate's operator is within the tolerance of L(t, u), so it serves again.
        serves = converged and not model.functions and last.after
        snapshot = serves or interval.snapshot(end, last.u)
        start = Start(
            state.start.number, state.start.steps_since_event, last.u, (), interval.end, snapshot
        )
        # A clock is chosen so that the steps resolve the solution, and a parabola then pays.
        previous = ((state.start.u, interval.tick), *state.previous)
        previous = previous[: 2 if self._equation.clock else 1]
        new = State(start, last.extent, envelope, last.force, previous)
        return Taken(new, last.system, increments, converged, last.error, last.averaged)

    def _advance_constant(self, state: State, interval: Interval, where: str) -> Taken:
        """A step of an equation that is its own average: one system then serves the whole march."""
        start = state.start
        self._system = self._system or interval.averaged(start.snapshot, Load())
        system = self._system._placed(
            {"index": start.number, "_since_event": start.steps_since_event, "time": interval.time}
        )
        system.past, system.stepper = start.past, self.stepper
        self._guards.metzler(system.term, where)
        new, error = self._call(system, start.u, interval.dt, lambda: bool(self.tolerance))
        new[self.model.boundary.fixed] = self._forcing.resting.edges
        extent = self._guards.finite(system.term, new)
        envelope = state.envelope.grown(interval, [system])
        self._guards.growth(envelope, new, extent)
        if fault := self._guards.plausible(interval.end.time, new):
            raise DivergenceError(fault)
        end = Start(start.number, start.steps_since_event, new, (), interval.end, start.snapshot)
        return Taken(State(end, extent, envelope), system, (), True, error, False)

    def _iterate(
        self, state: State, interval: Interval, u: Vector, guess: Vector | None, where: str
    ) -> _Iterate:
        """The stepper's constrained result, with the end of the step taken to be ``guess``."""
        lagged = self._equation.picard == "lagged"
        iterating = not (self.model.linear or lagged)
        calls: list[tuple[Dynamics, Vector | None]] = []

        def make_after() -> Snapshot:
            if lagged:
                return state.start.snapshot
            if not iterating:
                return interval.snapshot(interval.end.time, u)
            end = self._predict(state, interval) if guess is None else guess
            return Snapshot(self.model, interval.end.moment, end, state.start.snapshot)

        after = once(make_after)

        def step(load: Load) -> Vector:
            dynamics = Dynamics(interval, load, after, self._jacobians, self._newton)
            system: System = Averaged.of(dynamics, self.stepper)
            if self._equation.picard != "averaged":
                system = system.averaged()

            def repeated() -> bool:
                return bool(self.tolerance) or (iterating and dynamics.average_used)

            result, error = self._call(system, u, interval.dt, repeated)
            calls[:] = [(dynamics, error)]
            return result

        new, force = constrained(step, interval, self._obstacle, state.force)
        require(calls, f"{type(self._obstacle).__name__}.constrain must take the step")
        [(dynamics, error)] = calls
        averaged = dynamics.average_used
        system = dynamics.average if averaged else dynamics.frozen(interval.time, state.start.u)
        self._guards.metzler(system.term, where)
        if interval.end.lift is not None:
            interval.end.limit(new, Envelope(state.extent.max_norm).grown(interval, [system]).peak)
        extent = self._guards.finite(system.term, new)
        iterate = _Iterate(
            new, extent, force, error, system, averaged, after() if averaged and iterating else None
        )
        if averaged and self._guards.exceeds(state.envelope, new, extent):
            self._guards.growth(self._envelope(state, interval, iterate), new, extent)
        if fault := self._guards.plausible(interval.end.time, new):
            raise DivergenceError(fault)
        return iterate

    def _predict(self, state: State, interval: Interval) -> Vector:
        """The first guess: the last step continued, unless the equation's guard rejects that."""
        if (guess := state.continued(interval.tick)) is not None and not self._guards.plausible(
            interval.end.time, interval.end.impose(guess)
        ):
            return guess
        return interval.end.impose(state.start.u.copy())

    def _envelope(self, state: State, interval: Interval, last: _Iterate) -> Envelope:
        states = [(interval.time, state.start.u)]
        if self._guards.exceeds(state.envelope, last.u, last.extent) and runs_away(
            interval, last.u
        ):
            # The slope of a reaction at such states would excuse any growth, so it is left out.
            plain = interval.frozen(*states[0], Load(), slopes=False)
            return state.envelope.grown(interval, [plain], states)
        envelope = state.envelope.grown(interval, [last.system], states)
        whole = last.averaged and not self.model.functions
        if not whole and self._guards.exceeds(envelope, last.u, last.extent, nearly=True):
            # The equation at the start does not explain this growth, so look at the whole step.
            states += [(t, last.u) for t in interval.times_seen()]
            later = [interval.frozen(t, u, Load()) for t, u in states[1:]]
            envelope = state.envelope.grown(interval, [last.system, *later], states)
        return envelope
