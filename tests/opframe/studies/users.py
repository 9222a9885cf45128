"""A user's classes, good and bad. The tests copy this file next to their studies."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opframe import (
    Axis,
    ConstantOperator,
    Dirichlet,
    Equation,
    Grid,
    Problem,
    Settings,
    TimeStepper,
    second_difference,
)


@dataclass(frozen=True)
class Rod(Problem):
    """One sine mode of the heat equation, with no reference."""

    diffusivity: float = 0.1
    defaults = Settings(nodes=(17,), dt=0.05, until=0.2)

    def discretise(self, nodes, until):
        grid = Grid(Axis.uniform(0, 1, nodes[0]))
        operator = ConstantOperator(grid, {"x": self.diffusivity * second_difference(grid, 0)})
        edges = [Dirichlet(lambda t, x: 0 * x)]
        return Equation(operator, np.sin(np.pi * grid.coordinates[0]), edges)


@dataclass(frozen=True)
class Euler(TimeStepper):
    """Implicit Euler, which can leave a mark in a folder, and wait there for a gate to open."""

    tag: int = 0
    marks: str = ""
    wait_from: int = 1000
    order = 1

    def step(self, system, u, dt):
        if self.marks and system.index == 0:
            Path(self.marks, f"{self.tag}.{os.getpid()}.{os.getppid()}.mark").touch()
            while self.tag >= self.wait_from and not Path(self.marks, "gate").exists():
                time.sleep(0.02)
        return system.solve(dt, u)


class Raises(TimeStepper):
    def step(self, system, u, dt):
        print("not part of the conversation")
        raise RuntimeError("<b>bad</b> & 100% \\wrong")


class Exits(TimeStepper):
    def step(self, system, u, dt):
        raise SystemExit(3)


class Explodes(TimeStepper):
    def step(self, system, u, dt):
        return 1e3 * u


class Dies(TimeStepper):
    def step(self, system, u, dt):
        os.kill(os.getpid(), signal.SIGKILL)


class Hangs(TimeStepper):
    def step(self, system, u, dt):
        return sum(range(10**15))  # One call into C, which holds the interpreter lock.


class Threads(TimeStepper):
    def step(self, system, u, dt):
        from threadpoolctl import threadpool_info

        from opframe.compiled.threads import thread_count

        assert {thread_count(), *(pool["num_threads"] for pool in threadpool_info())} == {1}
        return system.solve(dt, u)


CACHED = """
import numba, opframe

PUSH = 1.0

@numba.njit(cache=True)
def pushed(dt):
    return PUSH * dt

class Fast(opframe.TimeStepper):
    def step(self, system, u, dt):
        return system.solve(pushed(dt), u)
"""
