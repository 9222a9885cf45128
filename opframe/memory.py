"""Refusing work that cannot fit in memory, and reusing the memory that does."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

from opframe import cgroups
from opframe.errors import InputError

_checking = ContextVar("checking", default=True)


@cache
def _limit() -> float:
    """The least of physical memory, the container's limit and the process's own, in bytes."""
    if sys.platform == "win32":
        return math.inf
    import resource

    own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(physical, cgroups.memory_limit(), *(limit for limit in own if limit > 0))


@contextmanager
def for_another_machine() -> Iterator[None]:
    """Refuse nothing on this machine's memory, while checking work that will be done elsewhere."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if ``size`` bytes are more than this machine has."""
    if size > _limit() and _checking.get():
        raise InputError(
            f"{what} needs about {min(size, 1e30) / 1e9:,.1f} GB of memory, "
            f"and this machine has {_limit() / 1e9:,.1f} GB; {remedy}"
        )


@cache
def keep_freed_memory() -> None:
    """Stop the C library from returning each freed array to the system, only to fault it in again.

    glibc does so with blocks larger than any it has yet seen freed, up to 32 MB, so show it one of
    that size. The block is never touched and costs nothing, there or with any other allocator.
    """
    np.empty(32 * 2**20 - 2**16, dtype=np.uint8)
