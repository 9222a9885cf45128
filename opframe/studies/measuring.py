"""One run, inside a worker: checking its configuration, and measuring it."""

import re
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event

from opframe.arrays import Array
from opframe.core.problem import Problem
from opframe.errors import DivergenceError, OpframeError, require, unknown
from opframe.marching.options import settings_for
from opframe.marching.solving import solve
from opframe.parameters import parameters_of, values_of
from opframe.registry import KINDS, create, describe, find, parse
from opframe.results.solution import Solution, error_norms
from opframe.studies.baselines import solve_ivp
from opframe.studies.pickling import unpack
from opframe.studies.settings import NEWER, SCHEMES, SETTINGS

Json = dict[str, Any]

# A first solve also pays for imports, so one that is shorter than this many seconds is timed again.
_SHORT = 2.0
_FINER = {"dt": 4, "rtol": 100, "atol": 100}
_FROM_SUMMARY = (
    *("max_error", "l2_error", "steps", "mean_iterations", "most_iterations"),
    *("unconverged_steps", "minimum", "norm_growth"),
    *("rejected_steps", "evaluations", "assemblies", "factorisations"),
)


class Mistake(Exception):
    """A setting that cannot be used. Its arguments are the key and the reason."""


class Clock(event.Listener):  # type: ignore[misc]
    """Adds up the time that Numba spends compiling or loading, and tells the time limit of it."""

    def __init__(self, signal: Callable[[str], None]) -> None:
        self.signal = signal
        self.compiling: Array = np.zeros(2)
        """Seconds on the wall, and on the processor."""
        self._starts: list[Array] = []
        event.register("numba:compiler_lock", self)

    def on_start(self, started: object) -> None:
        if not self._starts:
            self.signal("pause")
        self._starts.append(_now())

    def on_end(self, ended: object) -> None:
        began = self._starts.pop()
        if not self._starts:
            self.compiling = self.compiling + _now() - began
            self.signal("resume")


def resolve(settings: Json) -> Json:
    """The full configuration of a run, and which of the given settings only repeat a default."""
    problem, options, arguments = _build(settings)
    with _blame("nodes", {key: key for key in options}):
        full = settings_for(problem, options)
    if isinstance(full.stepper, solve_ivp) and not full.rtol:
        raise Mistake("stepper", "solve_ivp chooses its own steps, so give it an rtol above 0")
    cls: type = type(problem)
    known, spec = parameters_of(cls), settings["problem"]
    bare = isinstance(spec, str) and "(" not in spec
    used = {key: _plain(getattr(full, key)) for key in SETTINGS if key != "problem"}
    numbers = [key for key in used if SETTINGS[key].column is float and used[key] is not None]
    return {
        "options": used | {key: float(used[key]) for key in numbers},
        "own": sorted(NEWER & settings.keys() - options.keys()),
        "parameters": {name: _plain(value) for name, value in values_of(problem).items()},
        "redundant": [key for key in arguments if bare and _plain(known[key][1]) == arguments[key]],
        "declared_order": _plain(getattr(full.stepper, "order", None)),
        "has_reference": type(problem).reference is not Problem.reference,
    }


def measure(job: Json, clock: Clock) -> Json:
    """A run's status and its measurements, whatever it raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = {"status": "ok", **_measure(job, clock)}
        except DivergenceError as error:
            result = {"status": "diverged", "reason": str(error)}
        except BaseException as error:
            result = {"status": "error", "reason": explain(error)}
    notes = list(dict.fromkeys(str(each.message) for each in caught))
    return result | {"warnings": "; ".join(notes[:5])}


def explain(error: BaseException) -> str:
    """An error in one line, with the place that raised it unless opframe did so on purpose."""
    if isinstance(error, OpframeError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    message = str(error)[:1000]
    return f"{type(error).__name__}: {message} ({Path(frame.filename).name}, line {frame.lineno})"


def _measure(job: Json, clock: Clock) -> Json:
    problem, options, _ = _build(job["settings"])
    compiled_before, timings = clock.compiling, list[Array]()
    for attempt in range(job["repeats"] + 1):
        clock.signal("restart")
        compiled, modules, began = clock.compiling, len(sys.modules), _now()
        solution = _solve(problem, options)
        lost = clock.compiling - compiled
        taken, cold = _now() - began - lost, lost.any() or len(sys.modules) > modules
        if not (attempt == 0 and cold and taken[0] < _SHORT):
            timings.append(taken)
        if len(timings) == job["repeats"]:
            break
    seconds, cpu_seconds = np.min(timings, axis=0).tolist()
    compile_seconds = float((clock.compiling - compiled_before)[0])
    clock.signal("restart")
    summary, report = solution.summary(), solution.metzler
    errors = {"against": "reference"}
    if job["against"] == "finer" or summary["max_error"] is None:
        errors = _against_finer(solution, options, job["refine"])
    return {
        **{key: summary.get(key) for key in _FROM_SUMMARY},
        **errors,
        "cells": "x".join(map(str, _cells(solution))),
        "headlines": _headlines(solution),
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "compile_seconds": compile_seconds,
        "metzler": report.is_metzler,
        "metzler_worst_entry": float(report.worst_entry),
        "metzler_faulty_share": float(report.faulty_share),
        "largest_row_sum": float(report.largest_row_sum),
    }


def _solve(problem: Problem, options: Json) -> Solution:
    if isinstance(baseline := options.get("stepper"), solve_ivp):
        return baseline.solve(problem, options)
    return solve(problem, times=(), **options)


def _cells(solution: Solution) -> list[int]:
    """The gaps between nodes along each axis: one fewer than the nodes, except on a circle."""
    space = [axis for axis in solution.grid.axes if not axis.labels]
    circles = {k for k, axis in enumerate(space) if axis.period}
    return [count - (k not in circles) for k, count in enumerate(solution.settings["nodes"])]


def _headlines(solution: Solution) -> dict[str, float]:
    try:
        return {str(name): float(value) for name, value in solution.headlines().items()}
    except Exception as error:  # The run's other measurements stand.
        warnings.warn(f"its headlines failed: {explain(error)}", stacklevel=1)
        return {}


def _against_finer(solution: Solution, options: Json, refine: str) -> Json:
    """Errors against the same scheme with finer steps, and perhaps half the spacing."""
    assert solution.problem
    grid, used = solution.grid, solution.settings
    finer = options | {key: used[key] / factor for key, factor in _FINER.items() if used[key]}
    if refine == "all":
        finer["nodes"] = [
            count + cells for count, cells in zip(used["nodes"], _cells(solution), strict=True)
        ]
    try:
        fine = _solve(solution.problem, finer)
        truth = fine.values[-1]
        if refine == "all":
            truth = fine.interpolate(fine.times[-1], *grid._point, outside="nan").reshape(
                grid.shape
            )
    except (OpframeError, MemoryError) as error:
        warnings.warn(f"no error is known, since the finer run failed: {error}", stacklevel=1)
        return {"against": "", **error_norms(solution.values[-1], None)}
    return {"against": "finer run", **error_norms(solution.values[-1], truth)}


def _build(settings: Json) -> tuple[Problem, Json, Json]:
    """The problem, the options of `solve`, and the problem's arguments."""
    options: Json = {}
    arguments: dict[str, Json] = {kind: {} for kind in SCHEMES}
    keys: dict[str, dict[str, str]] = {kind: {} for kind in SCHEMES}
    for key, value in settings.items():
        if isinstance(value, dict):  # A fresh copy for each run, so that none sees another's state.
            with _blame(key):
                value = unpack(value["pickle"])
        kind, _, name = key.rpartition(".")
        if key in SETTINGS:
            options[key] = value
        elif (kind := kind or "problem") in SCHEMES:
            arguments[kind][name], keys[kind][name] = value, key
        else:
            raise Mistake(key, str(unknown("key", key, [f"{k}.{name}" for k in SCHEMES])))
    with _blame("problem"):
        cls = _class_of(SCHEMES["problem"], options["problem"])
        for key in NEWER & options.keys() & parameters_of(cls).keys():
            arguments["problem"][key], keys["problem"][key] = options.pop(key), key
    problem = _create("problem", options.pop("problem"), arguments["problem"], keys["problem"])
    for kind in SCHEMES:
        if kind != "problem" and (kind in options or arguments[kind]):
            spec = options.get(kind, getattr(problem.defaults, kind))
            options[kind] = _create(kind, spec, arguments[kind], keys[kind])
    return problem, options, arguments["problem"]


def _create(kind: str, spec: Any, arguments: Json, keys: Mapping[str, str]) -> Any:
    """A scheme from a name, a class or an instance, with ``arguments`` laid over its own."""
    base = SCHEMES[kind]
    with _blame(kind):
        if isinstance(spec, str) and parse(spec)[0] == solve_ivp.__name__:
            spec = f"{solve_ivp.__module__}:{spec.strip()}"
        elif isinstance(spec, base) and arguments:
            spec, arguments = type(spec), _own_arguments(spec) | arguments
        known = parameters_of(cls := _class_of(base, spec))
    for name in arguments:
        if name not in known:
            valid = [*known, *SETTINGS] if keys[name] == name else known
            owner = parse(spec)[0] if isinstance(spec, str) else cls.__name__
            raise Mistake(keys[name], str(unknown(f"key for {owner}", name, valid)))
    with _blame(kind, keys):
        return create(base, spec, arguments)


def _class_of(base: type, spec: Any) -> type:
    if isinstance(spec, str):
        return find(base, parse(spec)[0])
    require(isinstance(spec, type | base), f"{spec!r} is not a {KINDS[base]}")
    return spec if isinstance(spec, type) else type(spec)


def _own_arguments(instance: object) -> Json:
    cls: type = type(instance)
    known, values = parameters_of(cls), values_of(instance)
    require(
        values.keys() == known.keys(),
        f"cannot change one argument of this {cls.__name__}, which does not keep the others under "
        "their names; make the class a dataclass",
    )
    return {name: value for name, value in values.items() if value is not known[name][1]}


@contextmanager
def _blame(key: str, suspects: Mapping[str, str] | None = None) -> Iterator[None]:
    """Lay an error at the first of ``suspects`` that its message names, or else at ``key``."""
    try:
        yield
    except (Exception, SystemExit) as error:
        message, suspects = explain(error), suspects or {}
        named = [suspects[word] for word in re.findall(r"\w+", message) if word in suspects]
        raise Mistake(named[0] if named else key, message) from error


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


def _plain(value: Any) -> Any:
    """A value as JSON can hold it."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if isinstance(value, str | int | float | None) else describe(value)
