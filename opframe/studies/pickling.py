"""Sending an object to a worker, with the classes and functions that the worker cannot import."""

import base64
import copy
import inspect
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle  # type: ignore[import-untyped, unused-ignore]

from opframe.fingerprint import fingerprint


def pack(value: object, importable: Callable[[str], bool]) -> tuple[str, str]:
    """An object as text, and its fingerprint. ``importable`` says which modules workers have."""
    value, whole = copy.copy(value), set[str]()
    for name, member in inspect.getmembers_static(type(value)):
        if isinstance(member, cached_property):  # What a solve has left on it is no part of it.
            vars(value).pop(name, None)

    def by_name(module: str) -> bool:
        if not importable(module):
            whole.add(module)
        return module not in whole

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, each: Any) -> Any:
            """The two caches of functools, which cloudpickle cannot take apart."""
            if type(each) is cached_property:
                return cached_property, (each.func,), {"attrname": each.attrname}
            if hasattr(type(each), "cache_info") and each.__module__ in whole:
                return _cached, (each.__wrapped__, each.cache_parameters())
            return super().reducer_override(each)

    identity, buffer = fingerprint(value, by_name=by_name), io.BytesIO()
    with ExitStack() as stack:
        for name in whole - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        Pickler(buffer).dump(value)
    return base64.b64encode(buffer.getvalue()).decode(), identity


def unpack(text: str) -> Any:
    return pickle.loads(base64.b64decode(text))


def _cached(function: Callable[..., object], options: dict[str, Any]) -> object:
    return lru_cache(**options)(function)
