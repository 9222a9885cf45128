"""Turning text and study values into a constructor's arguments, and checking them."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from opframe.errors import InputError, require, unknown

_WORDS = {"true": True, "yes": True, "false": False, "no": False}
_EXPECTED = {float: "a finite number", int: "a whole number", bool: "true or false"}


@cache
def parameters_of(cls: type) -> dict[str, tuple[Any, Any]]:
    """The type and the default of each argument of a class, with ``Any`` for an unknown type."""
    hints: dict[str, Any] = {}
    for annotated in cls.__init__, cls:  # type: ignore[misc]
        with suppress(NameError, TypeError):
            hints |= get_type_hints(annotated)
    found = {}
    for name, each in inspect.signature(cls).parameters.items():
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            guess = float if isinstance(each.default, float) else Any
            found[name] = hints.get(name, guess), each.default
    return found


def values_of(instance: object) -> dict[str, object]:
    """The arguments that an instance was made with, as far as it keeps them under their names."""
    cls: type = type(instance)
    return {name: getattr(instance, name) for name in parameters_of(cls) if hasattr(instance, name)}


def arguments_for(
    cls: type, given: Mapping[str, object], make: Callable[[Any, str], object]
) -> dict[str, object]:
    """``given``, with text converted to each argument's type; ``make`` does so for schemes."""
    known = parameters_of(cls)
    arguments = {}
    for name, value in given.items():
        if name not in known:
            require(
                not hasattr(cls, name) or is_dataclass(cls),
                f"{name} is not an argument of {cls.__name__}; make the class a dataclass",
            )
            raise unknown(f"parameter of {cls.__name__}", name, known)
        hint = known[name][0]
        arguments[name] = _from_text(hint, value, make) if isinstance(value, str) else value
        _check(name, hint, arguments[name])
    for name, (_, default) in known.items():
        if default is inspect.Parameter.empty and name not in arguments:
            raise InputError(f"{cls.__name__} needs a value for {name}")
    return arguments


def check_fields(instance: object, only: Collection[str] | None = None) -> None:
    """Hold a dataclass's numbers, flags and choices to their annotations."""
    cls: type = type(instance)
    if is_dataclass(instance):
        known = parameters_of(cls)
        for field in fields(instance):
            if field.init and field.name in known and (only is None or field.name in only):
                hint, value = known[field.name][0], getattr(instance, field.name)
                _check(field.name, hint, value)
                if get_origin(hint) is Literal:  # 2.0 passes for the choice 2, but sizes no array.
                    choices = get_args(hint)
                    object.__setattr__(instance, field.name, choices[choices.index(value)])


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _from_text(hint: Any, text: str, make: Callable[[Any, str], object]) -> object:
    """The value that ``text`` spells. Text that spells none is left for `_check` to refuse."""
    text = text.strip()
    kinds = (NoneType, bool, int, float) if hint is Any else _alternatives(hint)
    if NoneType in kinds and text.lower() == "none":
        return None
    for kind in kinds:
        if kind is bool and text.lower() in _WORDS:
            return _WORDS[text.lower()]
        if kind in (int, float):
            with suppress(ValueError):
                return kind(text[:-1]) / 100 if kind is float and text.endswith("%") else kind(text)
        if get_origin(kind) is Literal:
            return next((choice for choice in get_args(kind) if str(choice) == text), text)
        if (made := make(kind, text)) is not None:
            return made
    return text


def _fits(kind: Any, value: object) -> bool:
    if get_origin(kind) is Literal:
        return value in get_args(kind)
    if kind in (int, float):
        number = isinstance(value, Integral if kind is int else Real)
        return number and not isinstance(value, bool) and abs(value) < 1e300  # type: ignore[arg-type]
    if get_origin(kind) in (tuple, list, dict) and isinstance(value, str):
        return False
    if kind is Any or not isinstance(kind, type):
        return not isinstance(value, float) or math.isfinite(value)
    return isinstance(value, kind)


def _check(name: str, hint: Any, value: object) -> None:
    kinds = _alternatives(hint)
    if any(_fits(kind, value) for kind in kinds):
        return
    if get_origin(kinds[0]) is Literal:
        raise unknown(name, str(value), map(str, get_args(kinds[0])))
    expected = _EXPECTED.get(float if hint is Any else kinds[0], f"a {kinds[0].__name__}")
    raise InputError(f"{name} must be {expected}, not {value!r}")
