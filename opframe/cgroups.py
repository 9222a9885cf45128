"""The limits that a container, or a batch system, sets through Linux's control groups."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNTS = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    limits = [math.inf]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max") + _numbers(group, "memory.limit_in_bytes")
    return min(limits)


def cpu_quota() -> float:
    """In cores, which need not be whole; infinite if there is none."""
    limits = [math.inf]
    for group in _groups("cpu"):
        match _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        ):
            case [quota, period] if quota > 0 and period > 0:
                limits.append(quota / period)
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group and of each above it, since all their limits apply.

    In a container the top folder is the container's own group, and those below may not exist.
    """
    yield _MOUNTS
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            # Version 1 has a tree for each controller. Version 2 has one tree, and names none.
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                for tree in {controllers, controller} if controllers else {""}:
                    yield from (_MOUNTS / tree / group for group in (own, *own.parents))


def _numbers(group: Path, *files: str) -> list[float]:
    """Empty if a file is missing, or says ``max``."""
    try:
        return [int(word) for name in files for word in (group / name).read_bytes().split()]
    except (OSError, ValueError):
        return []
