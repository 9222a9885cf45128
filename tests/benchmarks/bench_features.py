"""What periodic axes, species and jumps cost, and a user's stepper beside the built-in one."""

from functools import partial

import numpy as np
from scipy import stats

import opframe
from opframe import Axis, ConstantOperator, Dirichlet, Equation, Grid, Jumps, second_difference
from tests.benchmarks.harness import Row, allocated, race
from tests.opframe.marching.test_equation_itself import BDF2, RK4

SMALL, TENFOLD = (200, 100), (632, 316)


def heat(axis, nodes, jumps=False):
    grid = Grid(*(axis(0, 1, count) for count in nodes))
    x, y = grid.coordinates
    terms = {f"{k}": 0.01 * (1 + x * y) * second_difference(grid, k, narrow=True) for k in (0, 1)}
    return Equation(
        ConstantOperator(grid, terms),
        np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y),
        () if grid.axes[0].period else Dirichlet(0.0),
        jumps=Jumps(grid, 0, 1.0, stats.norm(0, 0.05).cdf) if jumps else None,
    )


def adi(axis, nodes, jumps=False):
    return opframe.solve(heat(axis, nodes, jumps), stepper="hundsdorfer-verwer", times=[])


def run():
    ring, box = race(
        *(partial(adi, axis, SMALL) for axis in (Axis.periodic, Axis.uniform)), repeats=15
    )
    name = "time of a periodic ADI step over a Dirichlet one"
    yield Row(name, f"{ring / box:.2f}×", "≤ 2×", ring <= 2 * box)
    features = {
        "periodic": partial(adi, Axis.periodic),
        "two species": lambda nodes: opframe.solve("brusselator", nodes=nodes, dt=0.005, until=0.2),
        "jumps": partial(adi, Axis.uniform, jumps=True),
    }
    for feature, solve in features.items():
        small, large = (partial(solve, nodes) for nodes in (SMALL, TENFOLD))
        time, memory = (
            np.divide(*race(large, small, repeats=3)),
            allocated(large) / allocated(small),
        )
        yield Row(f"{feature}: time for ten times the nodes", f"{time:.1f}×", "≤ 13×", time <= 13)
        yield Row(f"{feature}: memory for them", f"{memory:.1f}×", "≤ 13×", memory <= 13)
    for mine, built_in in (RK4(), "rk4"), (BDF2(), "bdf2"):
        solve = partial(opframe.solve, "allen-cahn", nodes=(64, 64))
        ratio = np.divide(*race(partial(solve, stepper=mine), partial(solve, stepper=built_in)))
        name = f"time of {built_in} as a user writes it over the built-in"
        yield Row(name, f"{ratio:.2f}×", "≤ 1.2×", ratio <= 1.2)
