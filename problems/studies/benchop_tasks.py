"""The problems and published values of BENCHOP, and the tables of the study that solves them.

L. von Sydow et al., "BENCHOP – The BENCHmarking project in option pricing", Int. J. Comput. Math.
92(12), 2015. The values were read from public copies of that project's scripts.
"""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from opframe import Array, Equation, Grid, Problem, Settings, Solution
from opframe.plugins import unknown
from problems.black_scholes.problem import BlackScholes
from problems.heston.problem import Heston
from problems.spread import Spread

_GOAL = 1e-4  # BENCHOP's: the relative error at every listed spot.


class Task(NamedTuple):
    """A problem, its maturity, the points at which a quantity is wanted, and the values there."""

    problem: Problem
    until: float
    points: list[tuple[float, ...]]
    values: tuple[float, ...]
    quantity: str = "price"


def _local_vol(t: float, spots: Array) -> Array:
    level = spots / 100
    return 0.15 + 0.15 * (0.5 + 2 * t) * (level - 1.2) ** 2 / (level**2 + 1.44)


def _standard(*values: float, until: float = 1.0, quantity: str = "price", **terms: Any) -> Task:
    problem = replace(BlackScholes(rate=0.03, vol=0.15), **terms)
    return Task(problem, until, [(90,), (100,), (110,)], values, quantity)


def _challenging(*values: float, quantity: str = "price", **terms: Any) -> Task:
    problem = BlackScholes(spot=98, rate=0.1, vol=0.01, **terms)
    return Task(problem, 0.25, [(97,), (98,), (99,)], values, quantity)


_PUT: dict[str, Any] = {"kind": "put", "style": "american"}
_DIVIDEND: dict[str, Any] = {"until": 0.5, "proportional_dividends": [(0.4, 0.03)]}
_JUMPS: dict[str, Any] = {"jump_intensity": 0.4, "jump_mean": -0.5, "jump_vol": 0.4}

TASKS = {
    "call": _standard(2.758443856, 7.485087594, 14.70201967),
    "delta": _standard(0.334542752, 0.608341881, 0.818694517, quantity="delta"),
    "gamma": _standard(0.026971755, 0.025609261, 0.015975259, quantity="gamma"),
    "vega": _standard(32.77068245, 38.41389153, 28.99509452, quantity="vega"),
    "American put": _standard(10.72648671, 4.820608185, 1.828207584, **_PUT),
    "up-and-out call": _standard(1.822512256, 3.294086516, 3.221591131, upper_barrier=125),
    "call with a dividend": _standard(0.623811095, 3.422712193, 9.607009110, **_DIVIDEND),
    "American call with a dividend": _standard(
        0.837358764, 4.484034330, 11.87721659, style="american", **_DIVIDEND
    ),
    "local volatility": _standard(2.95517, 7.64217, 14.78425, vol=_local_vol),
    "Merton": _standard(7.542526013, 14.33625089, 22.35996957, **_JUMPS),
    "challenging call": _challenging(0.033913177, 0.512978189, 1.469203343),
    "challenging delta": _challenging(0.138001660, 0.831964784, 0.998616182, quantity="delta"),
    "challenging gamma": _challenging(0.454451267, 0.512594211, 0.009158543, quantity="gamma"),
    "challenging vega": _challenging(10.68982994, 12.30738701, 0.224407208, quantity="vega"),
    "challenging American put": _challenging(3, 2, 1, **_PUT),
    "challenging up-and-out call": _challenging(
        0.033913177, 0.512978189, 1.469203343, upper_barrier=125
    ),
    "Heston": Task(
        Heston(rate=0.03, v0=0.0225, theta=0.0225, kappa=2, vol_of_vol=0.25, rho=-0.5),
        1.0,
        [(90, 0.0225), (100, 0.0225), (110, 0.0225)],
        (2.302535843, 7.379832496, 14.97400528),
    ),
    "spread": Task(
        Spread(strike=0, rate=0.03, vol1=0.15, vol2=0.15, rho=0.5),
        1.0,
        [(100, 90), (100, 100), (100, 110), (90, 100), (110, 100)],
        (12.02172743, 5.978528811, 2.500244807, 2.021727426, 12.50024481),
    ),
}


class BenchopSolution(Solution):
    """A solution whose headlines are the values that its task asks for."""

    problem: "Benchop"

    def headlines(self) -> Mapping[str, float]:
        """Each value, the largest relative error, and the CPU seconds that reading them took."""
        task = TASKS[self.problem.task]
        data = {each.name: getattr(self, each.name) for each in fields(self)}
        own = task.problem.solution_class(**data | {"problem": task.problem})
        began, point = time.process_time(), np.transpose(task.points)
        if task.quantity == "price":
            found = own.interpolate(task.until, *point)
        else:
            found = getattr(own, task.quantity)(spot=point[0])
        return {
            "query_seconds": time.process_time() - began,
            "error": float(np.abs(found / task.values - 1).max()),
            **{f"value_{k}": float(value) for k, value in enumerate(found, 1)},
        }


@dataclass(frozen=True, kw_only=True)
class Benchop(Problem):
    """One of BENCHOP's tasks, as ``black-scholes``, ``heston`` or ``spread`` solves it.

    Parameters
    ----------
    task
        A key of `TASKS`.
    """

    quantity = "price"
    reference_name = "the problem's own reference"
    solution_class = BenchopSolution

    task: str = "call"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.task not in TASKS:
            raise unknown("task", self.task, TASKS)

    @property
    def defaults(self) -> Settings:
        """Those of the task's problem, for its maturity."""
        problem, until = TASKS[self.task][:2]
        return replace(problem.defaults_until(until), until=until)

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        """The equation of the task's problem."""
        return TASKS[self.task].problem.discretise(nodes, until)

    def reference(self, grid: Grid, t: float) -> ArrayLike | None:
        """The reference of the task's problem, if it has one."""
        return TASKS[self.task].problem.reference(grid, t)


def sections(results: pd.DataFrame) -> Iterator[tuple[str, str, Any]]:
    """BENCHOP's own measure for each task, and the error of each value."""
    runs = results[results["status"] == "ok"]
    runs = runs.assign(total=runs["cpu_seconds"] + runs["headline.query_seconds"])
    times, values = [], []
    for (name, stepper), own in runs.groupby(["task", "stepper"], sort=False):
        met = own[own["headline.error"] < _GOAL].sort_values("total")
        run = (met if len(met) else own.sort_values("headline.error")).iloc[0]
        seconds = run["total"] if len(met) else np.nan
        times.append((name, stepper, run["nodes"], run["steps"], run["headline.error"], seconds))
        task = TASKS[str(name)]
        for k, (point, published) in enumerate(zip(task.points, task.values, strict=True), 1):
            ours, where = run[f"headline.value_{k}"], ", ".join(f"{x:g}" for x in point)
            error = abs(ours / published - 1)
            values.append((name, where, f"{published:.7g}", f"{ours:.7g}", error, seconds))
    yield (
        "The time to a relative error of 1e-4",
        "For each task, the quickest run whose error is below 1e-4 at every listed spot. The time "
        "is that of one warm solve on one thread and of reading the values, which for vega takes "
        "two more solves. If no run is that accurate, the best is shown without a time.",
        pd.DataFrame(times, columns=["Task", "Stepper", "Nodes", "Steps", "Error", "CPU seconds"]),
    )
    yield (
        "Every value",
        "The values of those runs beside BENCHOP's. One solve gives all the values of a task.",
        pd.DataFrame(
            values, columns=["Task", "At", "BENCHOP", "Ours", "Relative error", "CPU seconds"]
        ),
    )
