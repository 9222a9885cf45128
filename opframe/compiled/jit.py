"""The one way kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from opframe.compiled.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would assume that no NaN occurs.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_kernels: set[object] = set()


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call, and cache the result on disk where possible."""
    _kernels.add(function)
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
            compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a scalar helper into each kernel that calls it, so that their loops vectorise."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Notice(event.Listener):  # type: ignore[misc]
    """Logs the first compilation, which is the only slow part of a first run."""

    given = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if not self.given and function in _kernels:
            self.given = True
            logging.getLogger("opframe").info("compiling kernels; later runs will reuse them")

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)
