"""The time levels of a march."""

import math
from collections.abc import Iterable
from itertools import pairwise
from numbers import Real

from opframe.errors import require

_MOST_STEPS = 10_000_000


def schedule(
    start: float, until: float, dt: float, times: Iterable[float], first_dt: float | None
) -> list[tuple[float, float]]:
    """The end and the length of each step.

    Steps land on every one of ``times``. Between two of those they are equal, so that factors can
    be reused, and no longer than dt. From ``first_dt`` they double until they reach dt.
    """
    check_span(until, dt)
    require(until > start, f"until must be after the start at t = {start:g}, not {until:g}")
    require(
        (until - start) / dt <= _MOST_STEPS,
        f"dt = {dt:g} would take over {_MOST_STEPS:,} steps to reach {until:g}",
    )
    stops, wanted = [float(start)], list(map(float, times))
    ramp, length = start, first_dt or dt
    while length < dt * (1 - 1e-9) and ramp + length < until:
        ramp, length = ramp + length, 2 * length
        wanted.append(ramp)
    for t in sorted(wanted):
        require(start <= t <= until, f"the time {t:g} is outside the march, {start:g} to {until:g}")
        if min(t - stops[-1], until - t) > 1e-12 * (until - start):
            stops.append(t)
    steps = []
    for first, last in pairwise([*stops, float(until)]):
        count = math.ceil((last - first) / dt * (1 - 1e-12))
        length = (last - first) / count
        steps += [(first + k * length, length) for k in range(1, count)] + [(last, length)]
    return steps


def check_span(until: float, dt: float) -> None:
    require(isinstance(dt, Real) and 0 < dt < math.inf, f"dt must be a positive number, not {dt}")
    require(
        isinstance(until, Real) and math.isfinite(until), f"until must be a number, not {until}"
    )
