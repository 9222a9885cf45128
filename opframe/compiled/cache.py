"""Keeping compiled code on disk, so that it is never served stale.

Numba's own cache looks only at the file in which a kernel is written. It would go on serving the
old code after an upgrade, or an edit, that changes a helper or a constant in another file.
"""

import inspect
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.typing.templates import builtin_registry

from opframe.compiled import simd
from opframe.errors import InputError
from opframe.files import atomic_write
from opframe.fingerprint import fingerprint

_VERSIONS = numba.__version__, llvmlite.__version__, np.__version__
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}

EDITION = "__opframe_edition__"
"""The global in which a user's module that opframe runs has the digest of its source."""


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's cache, in the folder that Numba chooses, with files of our own."""

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._cache_file = _Files(compiled, Path(self.cache_path))


class _Files:
    """A file for each signature of a kernel, which starts with the kernel's fingerprint.

    There is no index, so processes that compile at the same time cannot mix their entries up.
    """

    def __init__(self, compiled: Any, folder: Path) -> None:
        self._compiled, self._folder = compiled, folder

    def load(self, key: Any) -> object:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            stamp, _, data = self._path(key).read_bytes().partition(b"\n")
            if stamp == self._stamp():
                return pickle.loads(data)
        return None

    def save(self, key: Any, data: object) -> None:
        # A full disk is no reason to stop a solve.
        with suppress(OSError, InputError), atomic_write(self._path(key)) as scratch:
            scratch.write_bytes(self._stamp() + b"\n" + serialize.dumps(data))

    def flush(self) -> None:
        """Nothing here can be stale."""

    def _stamp(self) -> bytes:
        stamp = fingerprint(self._compiled, _VERSIONS, by_name=_is_library, attached=_overloads)
        return stamp.encode()

    def _path(self, key: Any) -> Path:
        function, (signature, processor, *_) = self._compiled.py_func, key
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        slot = fingerprint(function.__qualname__, str(signature), processor, closure)
        module, python = Path(function.__code__.co_filename).stem, sys.implementation.cache_tag
        return self._folder / f"{module}.{function.__name__.strip('<>')}.{slot}.{python}.nbc"


def _is_library(module: str) -> bool:
    """Whether what a kernel takes from a module is fixed by the versions in its stamp."""
    return module.partition(".")[0] in _LIBRARIES


def _overloads(function: object) -> list[object]:
    """What Numba compiles in place of a plain function."""
    if function.__module__ == simd.__name__:
        return [_simd_source()]
    kinds = (kind for value, kind in builtin_registry.globals if value is function)
    return [getattr(each, "_overload_func", None) for kind in kinds for each in kind.templates]


@cache
def _simd_source() -> str:
    return inspect.getsource(simd)


class _UserLocator:
    """Finds the cache of a function that has ``cache=True`` in a user's file that opframe runs.

    Numba stores the name of a function's module, and imports it when it loads the function. So
    these entries must stay apart from those that the file makes under any other name. They go by
    the source that was run, which on a study's worker may not be on the disk at all.
    """

    @classmethod
    def from_function(cls, function: Any, file: str) -> object:
        if (edition := function.__globals__.get(EDITION)) is None:
            return None
        tag = f"{function.__code__.co_firstlineno}.{fingerprint(function.__module__, edition)}"
        beside = file if Path(file).exists() else __file__
        for kind in caching.CacheImpl._locator_classes:
            if kind is not cls and (locator := kind.from_function(function, beside)):
                locator.get_source_stamp = locator.get_disambiguator = lambda: tag
                return locator
        return None


caching.CacheImpl._locator_classes.insert(0, _UserLocator)
