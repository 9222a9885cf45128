"""The one convention for edge data, sources and obstacles."""

import inspect
from collections.abc import Callable, Sequence
from typing import TypeAlias

from numpy.typing import ArrayLike

from opframe.arrays import Array
from opframe.errors import require

Data: TypeAlias = ArrayLike | Callable[..., ArrayLike]
"""Constant values, a function of t, or a function of t and the coordinates."""


def in_time(data: Data, coordinates: Sequence[Array], what: str) -> Callable[[float], ArrayLike]:
    """``data`` at these coordinates, as a function of t alone."""
    if not callable(data):
        return lambda t: data
    if not _needs_more_than_one(data):
        check_call(data, 1, f"{what} must take (t), or t and {len(coordinates)} coordinates")
        return data
    check_call(data, 1 + len(coordinates), f"{what} must take t and {len(coordinates)} coordinates")
    return lambda t: data(t, *coordinates)


def check_call(function: Callable[..., object], count: int, message: str) -> None:
    """Raise an `InputError` unless ``function`` takes ``count`` arguments."""
    require(takes(function, count), message)


def takes(function: Callable[..., object], count: int) -> bool:
    """Whether ``function`` can be called with ``count`` arguments, as far as it says."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # A built-in with no signature.
        pass
    return True


def _needs_more_than_one(function: Callable[..., object]) -> bool:
    try:
        rest = list(inspect.signature(function).parameters.values())
    except ValueError:
        return False
    positional = [each for each in rest if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD)]
    required = [each for each in positional if each.default is each.empty]
    return len(required) > 1 or any(each.kind == each.VAR_POSITIONAL for each in required)
