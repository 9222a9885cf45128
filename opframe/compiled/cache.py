"""Keeping compiled code on disk, so that it is never served stale.

Numba's own cache looks only at the file in which a kernel is written. It would go on serving the
old code after an upgrade, or an edit, that changes a helper or a constant in another file.
"""

import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from opframe.compiled.fingerprint import fingerprint
from opframe.errors import InputError
from opframe.files import atomic_write

_VERSIONS = numba.__version__, llvmlite.__version__, np.__version__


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
        return fingerprint(self._compiled, _VERSIONS).encode()

    def _path(self, key: Any) -> Path:
        function, (signature, processor, *_) = self._compiled.py_func, key
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        slot = fingerprint(function.__qualname__, str(signature), processor, closure)
        module, python = Path(function.__code__.co_filename).stem, sys.implementation.cache_tag
        return self._folder / f"{module}.{function.__name__.strip('<>')}.{slot}.{python}.nbc"
