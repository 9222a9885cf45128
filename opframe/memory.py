"""Refusing work that cannot fit in memory, and reusing the memory that does."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from opframe.errors import InputError


@cache
def _limit() -> float:
    """The least of physical memory, the container's limit and the process's own, in bytes."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(address_space)
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise an `InputError` if ``size`` bytes are more than this machine has."""
    if size > _limit():
        raise InputError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, "
            f"and this machine has {_limit() / 1e9:,.1f} GB; {remedy}"
        )


@cache
def keep_freed_memory() -> None:
    """Stop the C library from returning each freed array to the system, only to fault it in again.

    glibc does so with blocks larger than any it has yet seen freed, up to 32 MB, so show it one of
    that size. The block is never touched and costs nothing, there or with any other allocator.
    """
    np.empty(32 * 2**20 - 2**16, dtype=np.uint8)
