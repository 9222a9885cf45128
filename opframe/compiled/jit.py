"""The one way kernels are compiled."""

import gc
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from opframe.compiled.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would assume that no NaN occurs.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_kernels: set[object] = set()

# An index that cannot be negative needs no test for wrapping round, so its loop can vectorise.
# Uncompiled, NumPy 1 would make a float of its sum with a plain integer.
unsigned = int if numba.config.DISABLE_JIT else numba.uint64


def kernel(function: Function) -> Function:
    """Compile ``function`` at its first call, and cache the result on disk where possible."""
    _kernels.add(function)
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
            compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It needs no costly way in from Python."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a scalar helper into each kernel that calls it, so that their loops vectorise."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


class _Listener(event.Listener):  # type: ignore[misc]
    """Logs the first compilation of a kernel, and pauses the garbage collector during each.

    Numba makes so many objects that searching them would take a tenth of a first run.
    """

    logged = False
    paused_for: object = None

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func not in _kernels:
            return
        if not self.logged:
            self.logged = True
            logging.getLogger("opframe").info("compiling kernels; later runs will reuse them")
        if gc.isenabled():
            self.paused_for = started.data
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data is self.paused_for:
            self.paused_for = None
            gc.enable()


_listener = _Listener()
event.register("numba:compile", _listener)
