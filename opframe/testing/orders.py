"""Reading an order off errors, and judging it."""

import math
from collections.abc import Callable, Mapping

from opframe.errors import DivergenceError
from opframe.testing.faults import Fault, calling, declared_number
from opframe.testing.report import Result, verdict

_ENOUGH_STEPS, _MOST_STEPS = 64, 2048
_HIGHEST = 8  # A higher order meets rounding within a few steps, and cannot be told from exact.
_HOPELESS = 1e-2
_ROUNDING = 1e-12
_SMALL = 1e-7  # Below this an inner iteration's tolerance may show, so a steady order is final.


def declared_order(subject: object) -> float | None:
    with calling("order"):
        order = getattr(subject, "order", None)
    return None if order is None else declared_number("order", order)


def observed_order(error: Callable[[int], float], fewest: int, hoped: float | None) -> float:
    """log₂ of the last fall in ``error(steps)`` as steps double: negative if the error grows.

    Errors of two orders can cancel on the way, so an order below ``hoped`` is followed further.
    """
    enough = hoped - slack(hoped) if hoped else -math.inf
    orders, last, steps = [math.inf], None, fewest
    while steps <= _MOST_STEPS:
        try:
            now = error(steps)
        except Fault as fault:  # A scheme may say that a step is too long for it.
            if steps >= _ENOUGH_STEPS or not diverged(fault):
                raise
            last = None
        else:
            if now < _ROUNDING:
                break
            if last is not None:
                orders.append(math.log2(last / now))
                settled = abs(orders[-1] - orders[-2]) < 0.02 and orders[-1] >= enough
                stuck = now > _HOPELESS and orders[-1] < 0.25
                if (settled and now < _SMALL) or ((settled or stuck) and steps >= _ENOUGH_STEPS):
                    break
            last = now
        steps *= 2
    return orders[-1]


def diverged(fault: Fault) -> bool:
    return isinstance(fault.__cause__, DivergenceError)


def slack(order: float) -> float:
    """How far a measured order may fall short. A high one meets rounding before it settles."""
    return 0.1 if order <= 4 or order == math.inf else order / 10


def judged(orders: Mapping[str, float], declared: float | None, skips: Mapping[str, str]) -> Result:
    """The verdict on the lowest of the orders that were measured on named inputs."""
    worst = min(orders, key=orders.__getitem__)
    least, most = orders[worst], max(orders.values())
    detail = spelled(least) + (f" on {worst}, up to {spelled(most)}" if most > least + 0.2 else "")
    holds = declared and least >= declared - slack(declared)
    if declared is not None:
        beyond = ", which it exceeds" if declared + 0.5 < least and declared <= _HIGHEST else ""
        detail += f"; declared {'exact' if declared == math.inf else f'{declared:g}'}{beyond}"
    return Result(verdict(declared, holds), detail, declared, least, skips=skips)


def spelled(order: float) -> str:
    return "exact to rounding" if order == math.inf else f"{round(order, 2) + 0:.2f}"
