"""The one root finder: Newton's method, kept inside a bracket by bisection.

Kernels call `advance` in a loop of their own. `crossing` does so for whole arrays, with secants.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array
from opframe.compiled.jit import kernel

MOST_STEPS = 200
"""More than a search can need: bisection halves the bracket at least every other step."""


_LONGEST = math.log(4)
"""Until `crossing` has a bracket, it looks for one in steps of this factor."""


class Search(NamedTuple):
    """How far the search for one root has come. An end of the bracket is infinite until found."""

    x: float
    """The point to try next."""
    low: float
    high: float
    step: float
    """The step that led to x."""
    earlier_step: float


@kernel
def advance(search: Search, miss: float, slope: float, longest: float) -> Search:
    """The search after a rising function had the value ``miss`` and this slope at ``search.x``.

    It bisects if Newton's step would leave the bracket, or is not half the step before the last,
    as happens in a Gaussian tail. No step is longer than ``longest``.
    """
    x = search.x
    low, high = (x, search.high) if miss < 0 else (search.low, x)
    step = -miss / slope if miss != 0 else 0.0
    if not (low <= x + step <= high and 2 * abs(step) <= abs(search.earlier_step)):
        step = (low + high) / 2 - x
    step = min(max(step, -longest), longest)
    return Search(x + step, low, high, step, search.step)


def crossing(
    miss: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    guess: Array | None = None,
    tolerance: float = 1e-10,
) -> Array:
    """Where ``miss`` rises through 0 between positive ``low`` and ``high``, or the nearer end.

    The search is in the logarithm, and ends with a step below ``tolerance``. ``miss`` gets NaN in
    place of the points that are finished. With a ``guess``, it should be scaled so as to resemble
    ln(x/root), which then gives the first step.
    """
    start = np.sqrt(np.multiply(low, high)) if guess is None else np.clip(guess, low, high)
    misses = np.asarray(miss(start), dtype=np.float64)
    shape = misses.shape
    lowest, highest, x = (np.log(np.broadcast_to(a, shape)).ravel() for a in (low, high, start))
    searches = np.tile([np.nan, -np.inf, np.inf, np.inf, np.inf], (x.size, 1))
    searches[:, 0] = x
    slopes, misses = np.full(x.size, np.nan if guess is None else 1.0), misses.ravel()
    for _ in range(MOST_STEPS):
        earlier_x, earlier_misses = x, misses
        x = _advance_all(searches, x, misses, slopes, lowest, highest, tolerance)
        if np.isnan(x).all():
            break
        misses = np.asarray(miss(np.exp(x).reshape(shape)), dtype=np.float64).ravel()
        with np.errstate(all="ignore"):
            slopes = (misses - earlier_misses) / (x - earlier_x)
    roots = searches[:, 0].reshape(shape)
    at_ends = [roots == lowest.reshape(shape), roots == highest.reshape(shape)]
    return np.select(at_ends, [low, high], np.exp(roots))


@kernel
def _advance_all(
    searches: Array,
    x: Array,
    misses: Array,
    slopes: Array,
    lowest: Array,
    highest: Array,
    tolerance: float,
) -> Array:
    """Advance each row of ``searches`` whose x is not NaN. Returns the points to try next."""
    following = np.empty(len(x))
    for i in range(len(x)):
        following[i], row = math.nan, searches[i]
        if math.isnan(x[i]):
            continue
        slope = slopes[i] if math.isfinite(slopes[i]) else math.nan
        search = advance(Search(x[i], row[1], row[2], row[3], row[4]), misses[i], slope, _LONGEST)
        root = math.nan if math.isnan(misses[i]) else min(max(search.x, lowest[i]), highest[i])
        # A short step shows convergence only if its slope came from two points close together.
        # If it did not, try a point one tolerance away next, which gives such a slope.
        short, trusted = abs(search.step) < tolerance, search.earlier_step**2 < tolerance
        if not (short and trusted) and misses[i] != 0:
            trial = x[i] - math.copysign(tolerance, misses[i]) if short else root
            trial = min(max(trial, lowest[i]), highest[i])
            following[i] = trial if trial != x[i] and not math.isnan(root) else math.nan
        row[0], row[1], row[2] = root, search.low, search.high
        row[3], row[4] = search.step, search.earlier_step
    return following
