"""The march: Picard iteration on the operator averaged over each step.

    u⁽ᵏ⁾ = step(½[L(t, u) + L(t + dt, u⁽ᵏ⁻¹⁾)], u, dt)

Every iterate starts from u. With a stepper of order 2 or more the march is of second order.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from opframe.arrays import Array, Vector
from opframe.compiled.vectors import empty
from opframe.core.problem import Equation
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper
from opframe.core.system import System
from opframe.errors import DivergenceError, InputError, require
from opframe.marching.forcing import Forcing
from opframe.marching.freezing import Freezer
from opframe.marching.guards import Extent, Guards
from opframe.memory import keep_freed_memory
from opframe.registry import describe
from opframe.space.edges import Boundary
from opframe.space.grid import flat
from opframe.space.metzler import MetzlerReport, Policy


@dataclass(frozen=True)
class Step:
    """One finished step, as callbacks see it."""

    number: int
    """Counted from 1, up to ``total``."""
    total: int
    time: float
    dt: float
    values: Array
    """The solution at ``time``, grid-shaped and read-only."""
    increments: tuple[float, ...]
    """How far each Picard iterate moved, over ‖u‖∞. Empty when there was no iteration."""
    converged: bool
    system: System
    """The frozen system of the last iterate."""

    @property
    def iterations(self) -> int:
        return len(self.increments) or 1

    @property
    def metzler(self) -> MetzlerReport:
        return self.system.term.metzler()


class _Damping:
    """Aitken's estimate of how much of each Picard move to take. All, unless they oscillate."""

    def __init__(self) -> None:
        self._move: Vector | None = None
        self._weight = 1.0

    def weight(self, move: Vector) -> float:
        if self._move is not None:
            change = move - self._move
            best = -self._weight * np.sum(self._move * change) / np.sum(change * change)
            self._weight = max(float(best), 0.25) if 0 < best < 1 else 1.0
        self._move = move
        return self._weight


class March:
    """The state of a march between steps."""

    def __init__(
        self,
        equation: Equation,
        stepper: TimeStepper,
        splitting: Splitting,
        tolerance: float,
        max_iterations: int,
        metzler: Policy,
    ) -> None:
        require(
            isinstance(tolerance, Real) and 0 <= tolerance < math.inf,
            f"tolerance must be a number ≥ 0, not {tolerance}",
        )
        require(
            isinstance(max_iterations, Integral) and max_iterations >= 1,
            f"max_iterations must be a whole number ≥ 1, not {max_iterations}",
        )
        keep_freed_memory()
        self._equation, self._stepper, self._splitting = equation, stepper, splitting
        self._tolerance, self._max_iterations = tolerance, max_iterations
        operator = equation.operator
        self._constant = operator.linear and operator.autonomous
        edges = equation.edges
        boundary = Boundary(operator.grid, edges if isinstance(edges, Sequence) else [edges])
        self._forcing = Forcing(equation, boundary)
        self._freezer = Freezer(boundary, splitting, constant=self._constant)
        self.u = self._forcing.impose(flat(operator.grid, np.asarray(equation.initial)).copy())
        require(np.isfinite(self.u).all(), "the initial values are not all finite")
        self.extent = Extent.of(self.u)
        self._scratch = empty(self.u.size)
        self._guards = Guards(equation, metzler, self.extent)
        self._terms = operator.terms(equation.start, self.u)
        self._previous: tuple[Vector, float] | None = None

    def steps(self, levels: Sequence[tuple[float, float]]) -> Iterator[Step]:
        """Take a step to each (time, dt)."""
        for index, (t, dt) in enumerate(levels):
            where = f"step {index + 1} of {len(levels)} (t = {t:.6g})"
            try:
                with np.errstate(all="ignore"):  # The guards say more than a RuntimeWarning would.
                    system, increments, converged = self._advance(index, t, dt, where)
            except DivergenceError as error:
                raise DivergenceError(
                    f"{describe(self._stepper)} diverged at {where}: {error}; "
                    f"try a smaller dt, another splitting than {describe(self._splitting)}, "
                    "or a more stable stepper such as implicit-euler"
                ) from error
            values = self.u.reshape(self._equation.operator.grid.shape)
            values.flags.writeable = False
            yield Step(index + 1, len(levels), t, dt, values, increments, converged, system)
            del system  # On a large grid, two systems at once would set the peak of memory.

    def _advance(
        self, index: int, t: float, dt: float, where: str
    ) -> tuple[System, tuple[float, ...], bool]:
        equation, forcing, u = self._equation, self._forcing, self.u
        operator, lagged = equation.operator, equation.picard == "lagged"
        forcing.begin(u, t, dt)
        iterating = not (operator.linear or lagged)
        guess = self._predict(t, dt) if iterating else u
        start, increments, converged = u, list[float](), False
        damping = _Damping()
        while not converged and len(increments) < self._max_iterations:
            system = after = None  # Free the last iterate's matrices before making the next.
            after = self._terms if self._constant or lagged else operator.terms(t, guess)
            system = self._freezer.system(self._terms, after, forcing.source, forcing.lift, index)
            self._guards.system(system, where)
            stepped = self._step(system, start, dt)
            new = forcing.settle(stepped)
            self.extent = self._guards.iterate(system, forcing, dt, t, new)
            if iterating:
                move = new - guess
                increments.append(Extent.of(move).max_norm / (self.extent.max_norm or 1.0))
            converged = not iterating or increments[-1] <= self._tolerance
            if not converged:
                guess = new - (1 - damping.weight(move)) * move
            start = new if equation.picard == "chained" else u
        assert system is not None
        assert after is not None
        if not converged:
            self._guards.unconverged(increments, where)
        forcing.accept(stepped)
        self._guards.accept(system, forcing, dt)
        if equation.reset:
            shaped = new.reshape(operator.grid.shape)
            new = flat(operator.grid, equation.reset(index + 1, t, shaped)).copy()
            self.extent = Extent.of(new)
        # The last iterate's operator is within the tolerance of L(t, u), so it serves again.
        stale = not self._constant and (lagged or equation.reset or not converged)
        self._terms = operator.terms(t, new) if stale else after
        self._previous, self.u = (u, dt), new
        return system, tuple(increments), converged

    def _predict(self, t: float, dt: float) -> Vector:
        """The first guess: the last step continued, unless the equation's guard rejects that."""
        if self._previous:
            earlier, earlier_dt = self._previous
            guess = self._forcing.impose(self.u + min(dt / earlier_dt, 2) * (self.u - earlier))
            guard = self._equation.guard
            if not (guard and guard(t, guess.reshape(self._equation.operator.grid.shape))):
                return guess
        return self._forcing.impose(self.u.copy())

    def _step(self, system: System, u: Vector, dt: float) -> Vector:
        # The stepper sees a scratch copy, so that one that works in place cannot corrupt u.
        self._scratch[:] = u
        result = np.asarray(self._stepper.step(system, self._scratch, dt))
        if result.shape != u.shape or result.dtype.kind != "f":
            raise InputError(
                f"{describe(self._stepper)} must return {u.size} real values from step, "
                f"not {result.dtype} of shape {result.shape}"
            )
        # A stepper may hand back an array that it fills again, while an iteration still needs u.
        reused = np.may_share_memory(result, self._scratch) or not self._equation.operator.linear
        if reused or not result.flags.carray:
            result = result.copy()
        return result.astype(float, copy=False)
