"""The result of a march."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opframe.arrays import Array
from opframe.core.problem import Problem
from opframe.errors import InputError, SchemeWarning, require
from opframe.files import PathLike
from opframe.results.interpolation import interpolate
from opframe.space.grid import Grid, flat
from opframe.space.metzler import MetzlerReport

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Outside = Literal["raise", "nan"]

HISTORY = np.dtype(
    [
        ("time", float),
        ("iterations", np.int64),
        ("increment", float),
        ("converged", bool),
        ("minimum", float),
        ("max_norm", float),
        ("metzler", bool),
    ]
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """Values on a grid at the saved times, and how the march went."""

    grid: Grid
    times: Array
    values: Array
    """Of shape (saved times, *grid.shape); the time marched to comes last."""
    history: NDArray[np.void]
    """A row for the start and one per step: time, iterations, increment, converged, minimum,
    max_norm, metzler."""
    metzler: MetzlerReport
    """The worst over all steps."""
    settings: Mapping[str, Any]
    """The problem's name and parameters, and the `Settings` that were used."""
    seconds: float
    problem: Problem | None = None
    work: Mapping[str, int] = field(default_factory=dict)
    """What the march did besides its accepted steps; see `Step.work`."""
    _stored: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __repr__(self) -> str:
        name = self.settings["problem"] or "an equation"
        return f"<{type(self).__name__} of {name} on {self.grid.shape}, to t = {self.times[-1]:g}>"

    def interpolate(
        self, t: ArrayLike, *coordinates: ArrayLike, outside: Outside = "raise"
    ) -> Array:
        """The solution between nodes and saved times, by local cubics. Arguments broadcast.

        A point outside the grid or the saved times raises, or is NaN with ``outside="nan"``.
        """
        require(outside in ("raise", "nan"), f"outside must be raise or nan, not {outside!r}")
        require(
            len(coordinates) == self.grid.ndim,
            f"expected a time and {self.grid.ndim} coordinates, not {len(coordinates)}",
        )
        point = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (t, *coordinates)))
        names = ["time", *(axis.name or f"axis {k}" for k, axis in enumerate(self.grid.axes))]
        inside = np.ones(point[0].shape, dtype=bool)
        for name, x, nodes in zip(names, point, self._knots, strict=True):
            low, high = nodes[0], nodes[-1]
            # A node that was converted to other units and back must still count as inside.
            slack = 1e-11 * max(abs(low), abs(high))
            within = (x >= low - slack) & (x <= high + slack)
            if outside == "raise" and not within.all():
                raise InputError(
                    f"{np.count_nonzero(~within)} of {within.size} points are outside the domain: "
                    f"{name} is {x[~within][0]:.6g}, not between {low:.6g} and {high:.6g}"
                )
            inside &= within
        if self.times.size < min(4, len(self.history)):
            gaps = np.abs(point[0][inside, None] - self.times).min(axis=-1)
            if (gaps > 1e-9 * np.abs(self.times).max()).any():
                message = "too few times were saved to interpolate well; add this one to times"
                warnings.warn(message, SchemeWarning, stacklevel=2)
        result = np.full(inside.shape, np.nan)
        if inside.any():
            result[inside] = interpolate(self._knots, self.values, [x[inside] for x in point])
        return result[()]

    def error(self, index: int = -1) -> Array | None:
        """The values at ``times[index]`` less the problem's reference; None if it has none."""
        reference = self._reference(index)
        return None if reference is None else self.values[index] - reference

    def summary(self) -> dict[str, Any]:
        """The settings, the errors at the last time and the diagnostics, as plain JSON values."""
        steps = self.history[1:]
        return {
            **self.settings,
            **error_norms(self.values[-1], self._reference(-1)),
            "steps": len(steps),
            **self.work,
            "mean_iterations": float(steps["iterations"].mean()),
            "most_iterations": int(steps["iterations"].max()),
            "unconverged_steps": int(np.count_nonzero(~steps["converged"])),
            "minimum": float(self.history["minimum"].min()),
            "norm_growth": float(steps["max_norm"].max() / (self.history["max_norm"][0] or 1)),
            "metzler": {"is_metzler": self.metzler.is_metzler, **vars(self.metzler)},
            "seconds": self.seconds,
        }

    def arrays(self) -> Mapping[str, ArrayLike]:
        """Arrays in the problem's own terms, which `save` stores beside the values."""
        return self._stored

    def headlines(self) -> Mapping[str, float]:
        """Headline numbers in the problem's own terms, which ``opframe solve`` prints."""
        return {}

    def save(self, path: PathLike) -> None:
        """Write a ``.npz`` file that `load` reads back."""
        from opframe.results.storage import save

        save(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the solution and its error at the last time, and write it to ``path`` if given."""
        from opframe.results.plot import plot

        return plot(self, path)

    def _shown(self) -> tuple[float, float]:
        """The largest value of each of the first two coordinates that a plot shows."""
        return np.inf, np.inf

    def _reference(self, index: int) -> Array | None:
        t = float(self.times[index])
        if t not in self._references:
            given = self.problem.reference(self.grid, t) if self.problem else None
            known = None if given is None else flat(self.grid, given).reshape(self.grid.shape)
            self._references[t] = None if known is None or np.isnan(known).all() else known
        return self._references[t]

    @cached_property
    def _references(self) -> dict[float, Array | None]:
        return {}

    @property
    def _knots(self) -> list[Array]:
        return [self.times, *(axis.nodes for axis in self.grid.axes)]


def error_norms(values: Array, truth: Array | None) -> dict[str, float | None]:
    """The max and the relative L² error where ``truth`` is not NaN; None where undefined."""
    if truth is None:
        return {"max_error": None, "l2_error": None}
    known = ~np.isnan(truth)
    error, scale = (values - truth)[known], np.linalg.norm(truth[known])
    return {
        "max_error": float(np.abs(error).max()),
        "l2_error": float(np.linalg.norm(error) / scale) if scale else None,
    }
