"""What a march keeps of each step: the state to go on from, and the `Step` that callbacks see."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array, Vector
from opframe.compiled.vectors import extrapolate
from opframe.core.system import System
from opframe.display import table
from opframe.errors import require
from opframe.marching.envelope import Envelope
from opframe.marching.guards import Extent
from opframe.marching.interval import Start
from opframe.marching.snapshots import Model, Snapshot
from opframe.memory import require_memory
from opframe.space.grid import Grid, flat
from opframe.space.metzler import MetzlerReport

_SMOOTH_GROWTH = 1.5  # Past this ratio of steps, a parabola guesses no better than a line.


@dataclass(frozen=True, repr=False)
class Step:
    """One finished step, as callbacks see it.

    Attributes
    ----------
    number
        Counted from 1, up to ``total``.
    total
        The number of steps in the march. Under error control it is an estimate until the last.
    time
        Where the step ends.
    dt
        Its length.
    values
        The solution at ``time``, grid-shaped and read-only.
    increments
        How far each Picard iterate moved, over ‖u‖∞. Empty when there was no iteration.
    converged
        Whether the Picard iteration met its tolerance.
    system
        The averaged system of the last iterate. If the stepper used none, the equation frozen at
        the start of the step.
    work
        What the march has done so far: its ``rejected_steps``, ``evaluations`` of F or of a part,
        ``assemblies`` of the operator, and LU ``factorisations``.
    before_event
        If the step ends at an event, the solution before it. ``values`` is the one after.
    """

    number: int
    total: int
    time: float
    dt: float
    values: Array
    increments: tuple[float, ...]
    converged: bool
    system: System
    work: Mapping[str, int] = field(default_factory=dict)
    before_event: Array | None = None

    def __repr__(self) -> str:
        return f"<Step {self.number} of {self.total}, to t = {self.time:g}>"

    def _repr_html_(self) -> str:
        facts = {
            "dt": f"{self.dt:g}",
            "Values": f"from {self.values.min():.6g} to {self.values.max():.6g}",
            "Picard iterations": f"{self.iterations}{'' if self.converged else ', at the cap'}",
            "Matrix": self.metzler,
        }
        return table(repr(self)[1:-1], facts)

    @property
    def iterations(self) -> int:
        """How many Picard iterates the step took."""
        return len(self.increments) or 1

    @property
    def metzler(self) -> MetzlerReport:
        """The verdict on the matrix of ``system``."""
        return self.system.term.metzler()


class State(NamedTuple):
    """All that the next step needs. A step that is rejected leaves it as it was."""

    start: Start
    extent: Extent
    envelope: Envelope
    force: Vector | None = None
    """The obstacle's."""
    previous: tuple[tuple[Vector, float], ...] = ()
    """Where the last one or two steps began and their lengths on the clock, newest first."""

    @property
    def time(self) -> float:
        return self.start.given.time

    def continued(self, dt: float) -> Vector | None:
        """A guess at u a time dt later on the clock, by a line or a parabola through the past."""
        # Under error control a step can be too short for the clock to see.
        if not (self.previous and all(0 < length < math.inf for _, length in self.previous)):
            return None
        ((earlier, last), *more), u = self.previous, self.start.u
        guess, ratio = np.empty(u.size), min(dt / last, 2.0)
        if more and ratio < _SMOOTH_GROWTH:
            oldest, before = more[0]
            bend = dt * (dt + last) / (last + before)
            extrapolate(u, ratio + bend / last, earlier, -bend / before, oldest, guess)
        else:
            extrapolate(u, ratio, earlier, 0.0, earlier, guess)
        return guess


def remembering(state: State, before: State, memory: int) -> State:
    """``state``, with the one ``before`` it added to that one's past."""
    if not memory:
        return state
    u = before.start.u.copy()
    u.flags.writeable = False
    past = ((before.time, u), *before.start.past)[:memory]
    return state._replace(start=state.start._replace(past=past))


def counted(state: State, model: Model) -> State:
    """The state once its step is accepted, and the equation's ``reset`` has acted on it."""
    start = state.start
    start = Start(start.number + 1, start.steps_since_event + 1, *start[2:])
    if reset := model.equation.reset:
        u = _replaced(partial(reset, start.number), "reset", state, model)
        past = start.past if np.array_equal(u, start.u) else ()
        snapshot = Snapshot(model, state.time, u, start.snapshot)
        start = start._replace(u=u, past=past, snapshot=snapshot)
        return state._replace(start=start, extent=Extent.of(u))
    return State(start, *state[1:])


def after_event(state: State, model: Model) -> State:
    """The state that the event at its time leaves. The march starts afresh from there."""
    given = state.start.given.after_event()
    u = given.admit(_replaced(model.events[state.time], "event", state, model))
    require(
        np.isfinite(u).all(), f"the event at t = {state.time:g} gave values that are not finite"
    )
    snapshot, extent = Snapshot(model, given.moment, u, state.start.snapshot), Extent.of(u)
    envelope = Envelope(max(extent.max_norm, state.extent.max_norm))
    return State(Start(state.start.number, 0, u, (), given, snapshot), extent, envelope)


def _replaced(
    function: Callable[[float, Array], ArrayLike], what: str, state: State, model: Model
) -> Vector:
    new = function(state.time, state.start.u.reshape(model.grid.shape).copy())
    require(new is not None, f"the {what} at t = {state.time:g} must return the new u, not None")
    return flat(model.grid, new).copy()


class Keeper:
    """Keeps the solution at the first step that reaches each of the ``wanted`` times."""

    def __init__(self, grid: Grid, wanted: Iterable[float]) -> None:
        self._wanted = sorted(set(wanted), reverse=True)
        count = len(self._wanted)
        require_memory(8 * grid.size * count, f"keeping {count} times", "keep fewer times")
        self.times: list[float] = []
        self.values = np.empty((count, *grid.shape))
        self._first: float | None = None

    def offer(self, t: float, u: Array) -> None:
        self._first = t if self._first is None else self._first
        # Times that differ by less than this were merged into one landing.
        reached = t + 1e-12 * (self._wanted[0] - self._first) if self._wanted else t
        if self._wanted and self._wanted[-1] <= reached:
            self.values[len(self.times)] = u.reshape(self.values.shape[1:])
            self.times.append(t)
            while self._wanted and self._wanted[-1] <= reached:
                self._wanted.pop()

    def kept(self) -> Array:
        """The values at ``times``."""
        count = len(self.times)
        return self.values if count == len(self.values) else self.values[:count].copy()
