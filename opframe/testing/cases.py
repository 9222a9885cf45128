"""The systems that steppers are tried on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from opframe.arrays import Array, Vector
from opframe.core.splitting import Parts
from opframe.core.stepper import TimeStepper
from opframe.core.system import System
from opframe.space.differences import first_difference, mixed_difference, second_difference
from opframe.space.grid import Axis, Grid
from opframe.space.term import Term
from opframe.testing.faults import Fault, calling

LATE = 1000
"""A step's index well past any special start."""


@dataclass(frozen=True, eq=False)
class Case:
    """The makings of a system."""

    parts: Parts
    source: Vector | None = None
    explicit: tuple[str, ...] = ()
    index: int = LATE

    @cached_property
    def system(self) -> System:
        source = None if self.source is None else self.source.copy()
        return System.from_parts(self.parts, source, explicit=self.explicit, index=self.index)

    @cached_property
    def state(self) -> Vector:
        """A positive start with every mode in it."""
        return rough(self.system.term.grid)

    def example(self, **values: Any) -> dict[str, Any]:
        """A counterexample made of this system and ``values``."""
        shape = self.system.term.grid.shape
        unusual = {
            "shape": list(shape) if len(shape) > 1 else None,
            "explicit": list(self.explicit) or None,
            "index": None if self.index == LATE else self.index,
            "b": self.source if np.any(self.system.source) else None,
        }
        given = {key: value for key, value in (unusual | values).items() if value is not None}
        plain = {key: np.asarray(value).tolist() for key, value in given.items()}
        return {"parts": matrices(self.parts), **plain}


def advance(stepper: TimeStepper, system: System, u: Vector, dt: float) -> Vector:
    """One step, with its result checked. The stepper may change u, so pass a copy."""
    with calling("step"):
        returned = stepper.step(system, u, dt)
        result = np.array(returned)
    if result.shape != u.shape or result.dtype.kind != "f":
        what = f"{result.dtype} of shape {result.shape}" if result.ndim else repr(returned)
        raise Fault(f"step returned {what}, not {u.size} real values")
    if not np.isfinite(result).all():
        raise Fault(f"step returned NaN or infinity at dt = {dt:.3g}")
    return result.astype(float, copy=False)


def within(system: System) -> Iterator[System]:
    """A system, and its parts at every depth."""
    yield system
    for part in system.parts:
        if part is not system:
            yield from within(part)


def leaves(parts: Parts) -> Iterator[tuple[str, Term]]:
    """The innermost parts, with names like ``outer/inner``."""
    for name, part in parts.items():
        if isinstance(part, Mapping):
            yield from ((f"{name}/{inner}", term) for inner, term in leaves(part))
        else:
            yield name, part


def matrices(parts: Parts) -> dict[str, Any]:
    return {name: term.matrix.toarray().tolist() for name, term in leaves(parts)}


def rough(grid: Grid, phase: float = 0.0) -> Vector:
    return np.asarray(1 + np.cos(np.arange(grid.size) ** 2.0 + phase) / 2)


def plane() -> dict[str, Term]:
    """Convection and diffusion with varying coefficients, so that no two terms commute."""
    grid = Grid(Axis.uniform(0, 1, 6), Axis.uniform(0, 1, 5))
    x, y = grid.coordinates

    def along(axis: int, diffusion: Array, drift: Array) -> Term:
        second = second_difference(grid, axis, narrow=True)
        return second * (diffusion / 80) + first_difference(grid, axis, narrow=True) * (drift / 20)

    return {
        "x": along(0, 1 + x * y, 1 - 2 * y),
        "y": along(1, 2 - x, x + y) + Term(grid, {(0, 0): -x / 4}),
        "mixed": mixed_difference(grid, narrow=True) * ((1 + x - y / 2) / 60),
    }


def samples() -> dict[str, Case]:
    """Systems with ‖A‖∞ of about 3. They are made anew, since a stepper may damage them."""
    x, y, mixed = plane().values()
    source = rough(x.grid, 1) - 1
    return {
        "one part": Case({"whole": x + y}),
        "one part and a source": Case({"whole": x + y}, source),
        "two parts": Case({"x": x, "y": y}, source),
        "nested parts": Case({"x": x * 0.5, "both": {"y": y, "x": x * 0.5}, "xy": mixed}, source),
        "an explicit mixed part": Case({"x": x, "y": y, "mixed": mixed}, source, ("mixed",)),
    }
