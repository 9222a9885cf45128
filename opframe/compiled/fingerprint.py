"""A digest of everything that Numba builds into a kernel.

Numba copies into a kernel the functions that it calls and the values of the globals that it reads,
from whatever file they come. So the digest follows those names, and nothing else.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# What a kernel takes from these is fixed by their versions, which the cache records.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def fingerprint(*values: object) -> str:
    """The same in every process, until the code or the constants that ``values`` reach change."""
    parts = _parts(values, (), {})
    return hashlib.sha256("\n".join(parts).encode(errors="backslashreplace")).hexdigest()[:20]


def _parts(value: Any, names: tuple[str, ...], seen: dict[object, int]) -> Iterator[str]:
    """``names`` are those in the code that uses ``value``: all that it can take from a module."""
    yield type(value).__name__
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, tuple | list | Mapping):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _parts(item, names, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code!r} {value.co_exceptiontable!r} {value.co_names} {value.co_varnames}"
        yield from _parts(value.co_consts, (), seen)
    elif isinstance(value, ModuleType) or (callable(value) and hasattr(value, "__name__")):
        # A module is visited once for each user, since each takes other names from it.
        visit = id(value), names if isinstance(value, ModuleType) else ()
        if visit in seen:
            yield str(seen[visit])
        else:
            seen[visit] = len(seen)
            yield from _parts(*_contents(value, names), seen)
    else:
        yield repr(value)


def _contents(value: Any, names: tuple[str, ...]) -> tuple[object, tuple[str, ...]]:
    """What a module, function or class is made of, and the names that its code uses."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    if (home or "numpy").partition(".")[0] in _LIBRARIES:
        return (home, value.__name__), ()
    if isinstance(value, ModuleType):
        return {name: getattr(value, name) for name in names if hasattr(value, name)}, names
    function = inspect.unwrap(value)
    if not isinstance(function, FunctionType):
        members = repr(value.__members__) if isinstance(value, EnumMeta) else ""
        return (home, value.__name__, members, _source(home)), ()
    names = tuple(_names(function.__code__))
    return (
        (home, function.__qualname__, function.__code__, function.__defaults__),
        [cell.cell_contents for cell in function.__closure__ or ()],
        {name: function.__globals__[name] for name in names if name in function.__globals__},
        # A plain function may only stand for an overload, which is written beside it.
        _source(home) if function is value else getattr(value, "targetoptions", None),
    ), names


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _source(module: str | None) -> bytes:
    with (
        suppress(KeyError, OSError, TypeError),
        open(inspect.getfile(sys.modules[module or ""]), "rb") as file,
    ):
        return file.read()
    return b""
