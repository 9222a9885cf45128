"""The march, which joins five jobs that know nothing of each other.

choose dt    pacing         a fixed schedule, or an error controller
step         stepping       the stepper, once or inside the Picard iteration
constrain    constraining   edge data, and the obstacle's method
judge        guards         the guards and the error estimate: accept, retry shorter, or raise
record       recording      the state to go on from, and the `Step` for callbacks
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from opframe.arrays import Array, Vector
from opframe.core.stepper import embedded_order_of, memory_of
from opframe.core.system import System
from opframe.errors import DivergenceError, StabilityWarning
from opframe.marching.advancing import Advancer, Taken
from opframe.marching.pacing import Pace
from opframe.marching.recording import State, Step, after_event, counted, remembering
from opframe.registry import describe
from opframe.work import KINDS, tally


class _Estimated(NamedTuple):
    state: State
    system: System
    increments: tuple[float, ...]
    converged: bool
    error: float
    """As a multiple of the tolerance."""


class _Working:
    """Counts the work done inside it, and silences the warnings that the guards improve on."""

    def __init__(self, *, controlled: bool) -> None:
        self.done = dict.fromkeys(("rejected_steps", *KINDS), 0)
        self._controlled = controlled

    def __enter__(self) -> None:
        self._silencers: list[AbstractContextManager[object]] = [np.errstate(all="ignore")]
        if self._controlled:
            self._silencers.append(
                warnings.catch_warnings(action="ignore", category=StabilityWarning)
            )
        for silencer in self._silencers:
            silencer.__enter__()
        for kind in KINDS:
            self.done[kind] -= tally.counts[kind]

    def __exit__(self, *failure: object) -> None:
        for kind in KINDS:
            self.done[kind] += tally.counts[kind]
        for silencer in self._silencers:
            silencer.__exit__(None, None, None)


class March:
    """Takes the steps that ``pace`` asks for."""

    def __init__(self, advancer: Advancer, pace: Pace) -> None:
        self._advancer, self.pace = advancer, pace
        self._stepper, self._tolerance = advancer.stepper, advancer.tolerance
        self._memory = memory_of(self._stepper)
        self._working = _Working(controlled=self._tolerance is not None)
        with self._working:
            self.state = advancer.first_state()
            self._meet_event()

    def steps(self) -> Iterator[Step]:
        pace, model = self.pace, self._advancer.model
        while level := pace.next(self.state.time):
            (end, dt), number = level, self.state.start.number + 1
            where = f"step {number}{pace.out_of} (t = {end:.6g})"
            with self._working:
                try:
                    new, failure = self._estimated(end, dt, where), None
                except DivergenceError as error:
                    new, failure = None, error
                accepted = pace.accepts(new.error if new else math.inf)
                if pace.stuck:
                    raise DivergenceError(self._explain(failure, where, dt)) from failure
                if not (new and accepted):
                    self._working.done["rejected_steps"] += 1
                    continue
                self.state = counted(new.state, model)
                before = self._meet_event()
            picard, work = (new.increments, new.converged), self._working.done.copy()
            yield Step(
                number, pace.total(end), end, dt, self._values(), *picard, new.system, work, before
            )
            del new  # On a large grid, two systems at once would set the peak of memory.

    def _meet_event(self) -> Array | None:
        """Apply the event at the present time, if there is one, and return the values before it."""
        if self.state.time not in self._advancer.model.events:
            return None
        before, self.state = self._values(), after_event(self.state, self._advancer.model)
        return before

    def _values(self) -> Array:
        values = self.state.start.u.reshape(self._advancer.model.grid.shape)
        values.flags.writeable = False
        return values

    def _estimated(self, end: float, dt: float, where: str) -> _Estimated:
        """A step, with its error if that is controlled."""
        before, memory = self.state, self._memory
        taken = self._advancer.advance(before, end, dt, where)
        error: Vector | None = taken.error
        if self._tolerance and error is None:
            # Step doubling: two half steps stand, and the whole one shows how far off they are.
            whole = taken.state.start.u
            del taken
            middle = self._advancer.advance(before, end - dt / 2, dt / 2, where).state
            taken = self._advancer.advance(remembering(middle, before, memory), end, dt / 2, where)
            order = self._advancer.order(taken)
            error = (taken.state.start.u - whole) / (2**order - 1)
        state = remembering(taken.state, before, memory)
        size = 0.0 if error is None else self._size(error, taken)
        return _Estimated(state, taken.system, taken.increments, taken.converged, size)

    def _size(self, error: Vector, taken: Taken) -> float:
        """An error as a multiple of the tolerance. This also tells the pace how it scales."""
        assert self._tolerance
        order = self._advancer.order(taken)
        estimated = order if taken.error is None else embedded_order_of(self._stepper) or order
        self.pace.order = estimated + 1
        # A step that is rejected still shows how large a solution that starts at 0 will get.
        size = self.state.extent.max_norm or taken.state.extent.max_norm
        self._tolerance.observe(size, (estimated + 1) / order - 1)
        larger = np.maximum(np.abs(self.state.start.u), np.abs(taken.state.start.u))
        return self._tolerance(error * self._advancer.model.boundary.free, larger)

    def _explain(self, failure: DivergenceError | None, where: str, dt: float) -> str:
        name = describe(self._stepper)
        stable = "a more stable stepper such as implicit-euler"
        remedy = f"try a smaller dt, another splitting than {describe(self._advancer.splitting)}, "
        remedy = "try a smaller dt, or rtol" if name == "implicit-euler" else f"{remedy}or {stable}"
        if self._tolerance:
            failure = failure or DivergenceError("its error does not fall below the tolerance")
            remedy = (
                f"the step has shrunk to {dt:.2g}, so the solution itself may blow up here; "
                "if not, raise rtol and atol, or try an implicit stepper"
            )
        return f"{name} diverged at {where}: {failure}; {remedy}"
