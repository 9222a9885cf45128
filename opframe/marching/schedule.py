"""The time levels of a march with fixed steps."""

import math
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array
from opframe.errors import InputError, require

MOST_STEPS = 10_000_000

T = TypeVar("T")
Clock = Callable[[Array], ArrayLike]


def stops(
    start: float, until: float, dt: float, times: Iterable[float], events: Collection[float] = ()
) -> list[float]:
    """The times that steps must land on, from the start to the end.

    One of ``times`` that nearly repeats another landing is merged with it.
    """
    check_span(until, dt)
    require(until > start, f"until must be after the start at t = {start:g}, not {until:g}")
    _check_count((until - start) / dt, dt, until)
    found = sorted({float(start), float(until), *(t for t in events if start < t < until)})
    for t in sorted(map(float, times)):
        require(start <= t <= until, f"the time {t:g} is outside the march, {start:g} to {until:g}")
        place = bisect(found, t, hi=len(found) - 1)
        if min(t - found[place - 1], found[place] - t) > 1e-12 * (until - start):
            found.insert(place, t)
    return found


def snapped(events: Mapping[float, T], start: float, until: float) -> dict[float, T]:
    """The events, with any that misses the start or the end by rounding moved onto it."""
    moved = dict(events)
    for end in start, until:
        near = [t for t in moved if abs(t - end) <= 1e-12 * abs(until - start)]
        if near and end not in moved:
            moved[end] = moved.pop(near[0])
    return moved


def schedule(
    landings: list[float], dt: float, first_dt: float | None, clock: Clock | None
) -> list[tuple[float, float]]:
    """The end and the length of each step.

    Between two landings the steps are equal, so that factors can be reused, or equal on ``clock``.
    None is longer than dt. From ``first_dt`` they double until they reach dt.
    """
    start, until = landings[0], landings[-1]
    ramp, length, wanted = start, first_dt or dt, []
    while length < dt * (1 - 1e-9) and ramp + length < until:
        ramp, length = ramp + length, 2 * length
        wanted.append(ramp)
    landings = stops(start, until, dt, wanted, landings)
    if clock is not None:
        return _on_a_clock(landings, dt, clock)
    steps = []
    for first, last in pairwise(landings):
        count = math.ceil((last - first) / dt * (1 - 1e-12))
        length = (last - first) / count
        steps += [(first + k * length, length) for k in range(1, count)] + [(last, length)]
    return steps


def readings(clock: Clock, t: ArrayLike) -> Array:
    """What ``clock`` shows at the times t."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(clock(np.asarray(t, dtype=float)), dtype=float)
    except TypeError as error:
        raise InputError("clock must be a function of an array of times, such as np.log") from error


def _on_a_clock(landings: list[float], dt: float, clock: Clock) -> list[tuple[float, float]]:
    start, until, read = landings[0], landings[-1], partial(readings, clock)
    longest = min(dt, until - start)
    probes = np.linspace(start, until - longest, 257)
    ticks = read(probes + longest) - read(probes)
    require(
        np.isfinite(ticks).all() and ticks.min() > 0,
        f"the clock must be finite and increasing from {start:g} to {until:g}",
    )
    counts = np.ceil(np.diff(read(landings)) / ticks.min() * (1 - 1e-12))
    _check_count(counts.sum(), dt, until)
    between = np.maximum(counts.astype(int), 1) - 1  # How many steps end between two landings.
    spans = zip(pairwise(read(landings)), between, strict=True)
    wanted = np.concatenate([np.linspace(*ends, count + 2)[1:-1] for ends, count in spans])
    low, high = np.repeat(landings[:-1], between), np.repeat(landings[1:], between)
    for _ in range(60):
        middle = (low + high) / 2
        early = read(middle) < wanted
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    times = sorted([*landings, *high.tolist()])
    return [(last, last - first) for first, last in pairwise(times) if last > first]


def _check_count(count: float, dt: float, until: float) -> None:
    require(
        count <= MOST_STEPS, f"dt = {dt:g} would take over {MOST_STEPS:,} steps to reach {until:g}"
    )


def check_span(until: float, dt: float) -> None:
    require(isinstance(dt, Real) and 0 < dt < math.inf, f"dt must be a positive number, not {dt}")
    require(
        isinstance(until, Real) and math.isfinite(until), f"until must be a number, not {until}"
    )
