"""Dividends and exercise dates: reading them, and placing them in time to expiry."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from opframe import Array, InputError, require

Pairs = tuple[tuple[float, float], ...]

_SAME_TIME = 1e-12  # Times that differ by this share of the maturity are one, rounded in two ways.
_UNREADABLE = TypeError, ValueError, SyntaxError, RecursionError, MemoryError


def read_dividends(name: str, given: object) -> Pairs:
    """(time, amount) pairs, from pairs, a dict or text such as ``0.25:1,0.75:1``."""
    form = f"{name} must be pairs of a time in years and an amount, such as 0.25:0.02,0.75:0.02"
    try:
        pairs = [each.split(":") if isinstance(each, str) else each for each in _entries(given)]
        found = tuple((_number(time), _number(amount)) for time, amount in pairs)
    except _UNREADABLE:
        raise InputError(f"{form}, not {given!r}") from None
    require(all(amount >= 0 for _, amount in found), f"{name} cannot have a negative amount")
    return found


def read_times(name: str, given: object) -> tuple[float, ...]:
    """Times, from one number, several, or text such as ``0.25,0.5``."""
    try:
        return tuple(map(_number, _entries(given)))
    except _UNREADABLE:
        raise InputError(
            f"{name} must be times in years, such as 0.25,0.5, not {given!r}"
        ) from None


def _entries(given: Any) -> list[Any]:
    if given is None or (isinstance(given, str) and given.strip().lower() == "none"):
        return []
    if isinstance(given, str):
        if given.lstrip().startswith(("[", "(")):  # A list, as Python or a table of results has it.
            return _entries(ast.literal_eval(given.strip()))
        return re.findall(r"[^,;\s]+", re.sub(r"\s*:\s*", ":", given))
    if isinstance(given, Mapping):
        return list(given.items())
    return list(given) if isinstance(given, Iterable) else [given]


def _number(given: object) -> float:
    # By way of text, which refuses the dates and durations that NumPy would turn into counts.
    text = str(given)
    number = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    if not abs(number) < 1e100:
        raise ValueError(text)
    return number


class Date(NamedTuple):
    """What happens at one time: the holder may exercise, and then the spot drops."""

    exercise: bool = False
    kept: float = 1.0
    """The share of the spot that proportional dividends leave."""
    cash: float = 0.0

    def spot_after(self, spot: Array) -> Array:
        return np.maximum(self.kept * spot - self.cash, 0)

    def spot_before(self, spot: float) -> float:
        return (spot + self.cash) / self.kept


def dates_until(
    maturity: float, cash: Pairs, proportional: Pairs, exercise: Sequence[float]
) -> dict[float, Date]:
    """The dates within an option's life, by their time to expiry, from the expiry back to today.

    A dividend on the expiry counts, and one today has been paid already.
    """
    slack = _SAME_TIME * maturity
    entries = [
        *((time, Date(cash=amount)) for time, amount in cash if time > 0 and amount),
        *((time, Date(kept=1 - share)) for time, share in proportional if time > 0 and share),
        *((time, Date(exercise=True)) for time in exercise if 0 <= time < maturity - slack),
    ]
    dates: dict[float, Date] = {}
    latest = 0.0
    for time, new in sorted(entries, key=lambda entry: -entry[0]):
        if time <= maturity + slack:
            latest = maturity - time if maturity - time > latest + slack else latest
            old = dates.get(latest, Date())
            both = old.exercise or new.exercise, old.kept * new.kept, old.cash + new.cash
            dates[latest] = Date(*both)
    return dates
