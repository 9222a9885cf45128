"""Fitting a price problem's grid and steps to its contract."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array, Axis, Settings

_TABLE = 512  # Points for each crowd, from which the inverse of their sum is first guessed.
_NEWTON_STEPS = 3  # That guess is good to about 1e-4 of a width, so these reach rounding.
_MOST_REFINEMENT = 8.0  # Past this a default solve would be too slow, and a warning must do.


class Crowd(NamedTuple):
    """Nodes that are evenly spaced from ``first`` to ``last``, and thin out on both sides.

    At a distance d from that stretch, their density is weight/√(width² + d²).
    """

    first: float
    last: float
    width: float
    weight: float = 1.0

    def integral(self, x: Array) -> Array:
        """The integral of the density up to x."""
        near = np.clip(x, self.first, self.last)
        within = (near - self.first) / self.width
        return np.asarray(self.weight * (within + np.arcsinh((x - near) / self.width)))

    def place(self, integral: Array) -> Array:
        """The inverse of `integral`."""
        y = integral / self.weight
        within = np.clip(y, 0, (self.last - self.first) / self.width)
        return np.asarray(self.first + self.width * (within + np.sinh(y - within)))

    def density(self, x: Array) -> Array:
        """The derivative of `integral`."""
        return np.asarray(self.weight / np.hypot(self.width, x - np.clip(x, self.first, self.last)))


def crowded_axis(
    low: float,
    high: float,
    count: int,
    crowds: Sequence[Crowd],
    *,
    name: str,
    shift: float = 0.0,
    scale: Literal["linear", "log"] = "linear",
) -> Axis:
    """An axis on which the densities of ``crowds`` add up. They are given in ln(node + shift)."""
    ends = np.log([low + shift, high + shift])

    def total(x: Array) -> Array:
        return np.asarray(sum(crowd.integral(x) for crowd in crowds))

    place: Callable[[Array], Array] = crowds[0].place
    if len(crowds) > 1:
        shares = np.linspace(0, 1, _TABLE)
        tables = [each.place(np.interp(shares, [0, 1], each.integral(ends))) for each in crowds]
        table = np.sort(np.concatenate(tables))
        counts = total(table)

        def place(y: Array) -> Array:
            x = np.interp(y, counts, table)
            for _ in range(_NEWTON_STEPS):
                x = x - (total(x) - y) / sum(crowd.density(x) for crowd in crowds)
            return np.asarray(x)

    return Axis.mapped(
        low,
        high,
        count,
        lambda node: total(np.log(node + shift)),
        lambda y: np.exp(place(y)) - shift,
        name=name,
        scale=scale,
    )


def refinement(drift: float, vol: float, until: float, easy: float) -> float:
    """How many times finer than usual the grid and the steps must be to follow the drift.

    The drift carries the payoff's kink some number of deviations of ln S, and the error grows with
    that travel. Up to ``easy`` deviations the usual sizes will do.
    """
    return min(max(1.0, abs(drift) * until**0.5 / (vol * easy)), _MOST_REFINEMENT)


def refined(usual: Settings, until: float, *, nodes: float = 1, steps: float = 1) -> Settings:
    """``usual`` stretched to end at ``until``, with its nodes and its steps multiplied by these."""
    share = usual.dt / usual.until if usual.dt else 0.01
    counts = tuple(round(count * nodes) for count in np.atleast_1d(usual.nodes).tolist())
    return replace(usual, nodes=counts, dt=share * until / steps, until=until)


def root_clock(dates: Iterable[float], maturity: float) -> Callable[[ArrayLike], Array]:
    """A clock that runs like the root of the time since the expiry, or since the last date.

    Each of those leaves a kink, which spreads like that root. So does an exercise boundary.
    """
    starts = np.unique([0.0, *(date for date in dates if date < maturity)])
    readings = np.append(0, np.sqrt(np.diff(starts)).cumsum())

    def clock(time: ArrayLike) -> Array:
        t = np.asarray(time, dtype=float)
        period = np.searchsorted(starts, t, side="right") - 1
        return np.asarray(readings[period] + np.sqrt(t - starts[period]))

    return clock


def smoothed_payoff(gain: Array, cell: Array) -> Array:
    """The mean of max(gain, 0) over a cell around each node, across which gain varies by ``cell``.

    With it a solve keeps its order wherever the payoff's kink falls between the nodes.
    """
    half = cell / 2
    return np.where(np.abs(gain) < half, (gain + half) ** 2 / (2 * cell), np.maximum(gain, 0))
