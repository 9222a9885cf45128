"""Running a stranger's code: telling a refusal from a fault, and wording both."""

import math
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from opframe.errors import DivergenceError, InputError

T = TypeVar("T")
V = TypeVar("V")


class Fault(Exception):
    """The subject raised, or returned something that cannot be used. That fails the check."""

    def __init__(self, reason: str, example: Mapping[str, Any] | None = None) -> None:
        super().__init__(reason)
        self.example = example


class Refusal(Exception):
    """The subject turned an input down with an `InputError` of its own. That skips the input."""


@contextmanager
def quietly() -> Iterator[None]:
    """The checks take schemes past their limits on purpose, so their warnings tell nothing."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


@contextmanager
def calling(method: str) -> Iterator[None]:
    """Turn whatever the subject's method raises into a `Refusal` or a `Fault`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = [
            (frame.f_globals.get("__name__", ""), Path(frame.f_code.co_filename).name, line)
            for frame, line in traceback.walk_tb(error.__traceback__)
            if frame.f_globals.get("__name__") != "opframe.errors"
        ]
        # The framework's own InputError means that a verb was misused.
        if isinstance(error, InputError) and not frames[-1][0].startswith("opframe."):
            raise Refusal(str(error)) from error
        theirs = [f" ({file}, line {n})" for name, file, n in frames if name[:8] != "opframe."]
        place = theirs[0] if theirs else ""
        raise Fault(f"{method} raised {type(error).__name__}: {error}{place}") from error


def over(inputs: Mapping[str, T], measure: Callable[[T], V]) -> tuple[dict[str, V], dict[str, str]]:
    """The measure of each input that the subject takes, and the reason for each that it refuses."""
    values, skips = {}, {}
    for name, each in inputs.items():
        try:
            values[name] = measure(each)
        except Refusal as refusal:
            skips[name] = str(refusal)
        except Fault as fault:
            raise Fault(f"on {name}, {fault}", fault.example) from fault
    if not values:
        raise Refusal("; ".join(dict.fromkeys(skips.values())))
    return values, skips


def diverged(fault: Fault) -> bool:
    """Whether the subject said, with a `DivergenceError`, that the step is too long for it."""
    return isinstance(fault.__cause__, DivergenceError)


def declared_number(name: str, value: object) -> float:
    if not (isinstance(value, Real) and 0 <= float(value) <= math.inf):
        raise Fault(f"{name} must be a number ≥ 0, not {value!r}")
    return float(value)
