"""Taking a step: the stepper once, or inside the Picard iteration.

A stepper that uses the average of the equation over the step needs the end of that step first. So
it is iterated, with every iterate starting from u:

    u⁽ᵏ⁾ = step(½[L(t, u) + L(t + dt, u⁽ᵏ⁻¹⁾)], u, dt)
"""

import copy
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from opframe.arrays import Vector
from opframe.compiled.vectors import extremes
from opframe.core.stepper import TimeStepper, embedded_order_of
from opframe.core.system import System
from opframe.errors import InputError, SchemeWarning
from opframe.registry import describe


class Iterate(Protocol):
    @property
    def u(self) -> Vector: ...
    @property
    def max_norm(self) -> float: ...
    @property
    def guess(self) -> Vector | None:
        """The end of the step that this iterate assumed, or None if it needed none."""


Outcome = TypeVar("Outcome", bound=Iterate)


class Iteration(NamedTuple, Generic[Outcome]):
    last: Outcome
    increments: tuple[float, ...]
    """How far each iterate moved, over ‖u‖∞. Empty when there was no iteration."""
    converged: bool


def picard(
    attempt: Callable[[Vector | None, Vector | None], Outcome],
    settled: Callable[[float, Vector, Vector], bool],
    max_iterations: int,
) -> Iteration[Outcome]:
    """Call ``attempt(guess, last iterate)`` until its result agrees with its guess.

    Both arguments are None the first time. ``settled`` takes the increment, the guess and u.
    """
    increments: list[float] = []
    damping = _Damping()
    guess = previous = None
    while True:
        last = attempt(guess, previous)
        if (guess := last.guess) is None:
            return Iteration(last, (), True)
        least, most = extremes(last.u, guess)
        increments.append(max(most, -least) / (last.max_norm or 1.0))
        converged = settled(increments[-1], guess, last.u)
        if converged or len(increments) == max_iterations:
            return Iteration(last, tuple(increments), converged)
        move = last.u - guess
        guess, previous = last.u - (1 - damping.weight(move)) * move, last.u
        del last  # Free this iterate's matrices before making the next.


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


class Caller:
    """Calls a stepper, and keeps its mistakes from spreading.

    ``keeps`` says that the march may still need one result when it asks for the next.
    """

    def __init__(self, stepper: TimeStepper, size: int, *, estimate: bool, keeps: bool) -> None:
        self.stepper = stepper
        self._estimate = estimate and embedded_order_of(stepper) is not None
        self._scratch = np.empty(size)
        self._keeps, self._first_call = keeps, True

    def __call__(
        self, system: System, u: Vector, dt: float, repeated: Callable[[], bool]
    ) -> tuple[Vector, Vector | None]:
        """The result, and the embedded estimate if one is wanted.

        ``repeated`` tells afterwards whether the march may call the stepper again for this step.
        """
        # The stepper sees a scratch copy, so that one that works in place cannot corrupt u.
        self._scratch[:] = u
        if self._estimate:
            result, error = self.stepper.step_with_estimate(system, self._scratch, dt)
            return self._checked(result), self._checked(error)
        result = self._checked(self.stepper.step(system, self._scratch, dt))
        if self._first_call and repeated():
            self._first_call = False
            self._warn_of_history(system, u, dt, result)
        return result, None

    def _checked(self, returned: object) -> Vector:
        result = np.asarray(returned)
        if result.shape != self._scratch.shape or result.dtype.kind != "f":
            raise InputError(
                f"{describe(self.stepper)} must return {self._scratch.size} real values from step, "
                f"not {result.dtype} of shape {result.shape}"
            )
        # The stepper may fill the same array again.
        own = result.flags.carray and not (
            self._keeps or np.may_share_memory(result, self._scratch)
        )
        return result.astype(float, copy=not own)

    def _warn_of_history(self, system: System, u: Vector, dt: float, result: Vector) -> None:
        """A stepper that remembers its calls takes the iterates of one step for earlier steps."""
        if not any(array.shape == u.shape for array in _arrays_in(vars(self.stepper), depth=3)):
            return
        again = result
        with suppress(Exception):  # Not every object can be copied, and this is only advice.
            again = copy.deepcopy(self.stepper).step(system, u.copy(), dt)
        if not np.allclose(again, result, rtol=0, atol=1e-12 * np.abs(result).max()):
            warnings.warn(
                f"{describe(self.stepper)} keeps a history of its own, but the march calls it "
                "several times for one step; set its memory, and read system.past instead",
                SchemeWarning,
                stacklevel=1,
            )


def _arrays_in(value: object, depth: int) -> Iterator[Vector]:
    if isinstance(value, np.ndarray):
        yield value
    elif depth and isinstance(value, Mapping | list | tuple | deque):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _arrays_in(each, depth - 1)
