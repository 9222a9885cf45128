"""Sharing a kernel's work among the cores."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import TypeVar

from opframe import cgroups
from opframe.errors import InputError

T = TypeVar("T")

_quota = cache(cgroups.cpu_quota)


def thread_count() -> int:
    """``OPFRAME_THREADS``, else ``NUMBA_NUM_THREADS``, else the cores this process may use."""
    for name in ("OPFRAME_THREADS", "NUMBA_NUM_THREADS"):
        if value := os.environ.get(name):
            if not value.isdecimal() or int(value) < 1:
                raise InputError(f"{name} must be a positive whole number, not {value!r}")
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(thread_name_prefix="opframe")


def in_chunks(work: Callable[..., T], count: int, *arguments: object, grain: int) -> list[T]:
    """The results of ``work(start, stop, *arguments)`` over ``range(count)``, a chunk per thread.

    No chunk is shorter than ``grain``. Items must be independent, so that the result is the same
    for any number of threads.
    """
    if count < 2 * grain or (chunks := min(thread_count(), count // grain)) == 1:
        return [work(0, count, *arguments)]
    first, *rest = pairwise(count * k // chunks for k in range(chunks + 1))
    others = [_pool(os.getpid()).submit(work, *chunk, *arguments) for chunk in rest]
    try:
        own = work(*first, *arguments)
    finally:
        wait(others)
    return [own, *(other.result() for other in others)]
