"""Whole commands, from an empty kernel cache and from a full one."""

import os
import subprocess
import sys
import tempfile
import time

from opframe import Problem
from opframe.registry import registered
from tests.benchmarks.harness import Row


def seconds(cache, *arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "opframe", *arguments]
    subprocess.run(
        command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True
    )
    return time.perf_counter() - start


def run():
    with tempfile.TemporaryDirectory() as cache:
        for name, arguments, repeats, limit in (
            ("opframe --help", ["--help"], 5, 0.5),
            ("the first opframe solve forward, which compiles", ["solve", "forward"], 1, 15),
            ("a later one", ["solve", "forward"], 3, 3),
        ):
            best = min(seconds(cache, *arguments) for _ in range(repeats))
            yield Row(name, f"{best:.2f} s", f"< {limit} s", best < limit)
    firsts = {}
    for name in registered(Problem):
        with tempfile.TemporaryDirectory() as cache:
            firsts[name] = seconds(cache, "solve", name)
    slowest = max(firsts, key=firsts.get)
    detail = ", ".join(f"{name} {first:.0f}" for name, first in firsts.items())
    name = f"the slowest first solve of any problem, {slowest}"
    yield Row(name, f"{firsts[slowest]:.1f} s", "< 15 s", firsts[slowest] < 15, detail)
