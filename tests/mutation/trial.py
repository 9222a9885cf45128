"""One mutant: whether it changes a result, and whether the kit notices."""

import importlib.machinery
import importlib.util
import math
import signal
import sys
import warnings
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np

import opframe
from opframe import Axis, Dirichlet, Equation, Grid, Operator, Term, TimeStepper
from opframe.registry import create, describe
from opframe.testing import parametrize_checks
from tests.mutation.mutants import ROOT, TARGETS

CHANGED = 1e-9  # Of the size of a solution.
ORDER_GAP, LIMIT_GAP = 0.1, 0.02  # The least differences that a reader of two reports would heed.


class Front(Operator):
    """Nonlinear diffusion with a mixed derivative and growth. None of it is an input of the kit."""

    def assemble(self, t, u):
        grid, (x, y) = self.grid, self.grid.coordinates
        return {
            "x": opframe.second_difference(grid, 0) * ((1 + u**2) / 40),
            "y": opframe.second_difference(grid, 1) * ((1 + x * math.sin(t)) / 30),
            "mixed": opframe.mixed_difference(grid) * ((1 + y) / 100),
            "growth": Term(grid, {(0, 0): 1 - u}),
        }


def solutions(name):
    """Solves with uneven steps, of a mild nonlinear equation and of a stiff linear one."""
    grid = Grid(Axis.uniform(0, 1, 7), Axis.uniform(0, 1, 6))
    edges = Dirichlet(lambda t, x, y: 1 + x * np.sin(t + y) / 2)
    front = Equation(Front(grid), lambda x, y: 1 + x * np.sin(y) / 2 + x * (1 - x), edges)
    runs = [
        {"problem": front, "dt": 0.1, "until": 0.5, "times": [0.07], "tolerance": 1e-12},
        {"problem": "anisotropic-diffusion", "nodes": (17, 15), "dt": 0.2, "until": 0.8},
    ]
    found = []
    for run in runs:
        try:
            found.append(opframe.solve(stepper=name, **run).values[-1])
        except opframe.DivergenceError:
            found.append(None)
    return found


def results(name):
    """Each check in turn, so that the first difference can end the trial."""
    stepper = create(TimeStepper, name)
    for test in parametrize_checks(stepper, examples=10).args[1]:
        yield test.id.removeprefix(f"{describe(stepper)}-"), test.values[0].args[0]()


@cache
def original(name):
    return solutions(name), dict(results(name))


def outcome(mutant):
    """One of ``raises``, ``same``, ``fails``, ``differs`` and ``survives``, and the evidence."""
    names = TARGETS[mutant.file]
    with warnings.catch_warnings(action="ignore"):
        originals = {name: original(name) for name in names}
        try:
            with _in_place_of_the_original(mutant):
                try:
                    with _time_limit():
                        gaps = {name: _gap(solutions(name), originals[name][0]) for name in names}
                except _TooLong:
                    return "raises", "never ends"
                changed = [name for name in names if gaps[name] > CHANGED]
                for name in changed:
                    with suppress(_TooLong), _time_limit():
                        if seen := _noticed(name, originals[name][1]):
                            return seen
        except Exception as error:  # It does not even run, which needs no kit to see.
            return "raises", type(error).__name__
    if not changed:
        return "same", ""
    return "survives", f"{changed[0]} moves by {gaps[changed[0]]:.1e}"


def _gap(mine, theirs):
    def gap(a, b):
        if a is None or b is None:
            return 0.0 if a is b else math.inf
        return float(np.abs(a - b).max() / np.abs(b).max())

    return max(map(gap, mine, theirs))


def _noticed(name, before):
    for check, result in results(name):
        if result.status == "failed":
            return "fails", check
        old, new = before[check].measured, result.measured
        if old is None or new is None or isinstance(old, bool):
            same = old == new
        elif "order" in check or "edges" in check:
            same = math.isclose(old, new, abs_tol=ORDER_GAP)
        else:
            same = math.isclose(old, new, rel_tol=LIMIT_GAP)
        if not same:
            return "differs", check
    return None


class _TooLong(BaseException):
    """It is no `Exception`, so that the kit does not take it for a fault of the stepper."""


@contextmanager
def _time_limit(seconds=40):
    def stop(*_):
        raise _TooLong

    signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@contextmanager
def _in_place_of_the_original(mutant):
    """Import the package of schemes anew, with one module changed. No file is written."""

    def unload():
        return {n: sys.modules.pop(n) for n in list(sys.modules) if n.split(".")[0] == "schemes"}

    name = "schemes." + mutant.file.removesuffix(".py").replace("/", ".")
    source = mutant.source()

    class Finder(importlib.machinery.SourceFileLoader):
        def find_spec(self, wanted, *_):
            return importlib.util.spec_from_loader(name, self) if wanted == name else None

        def get_code(self, _):
            return compile(source, self.path, "exec")

    finder = Finder(name, str(ROOT / "schemes" / mutant.file))
    originals = unload()
    sys.meta_path.insert(0, finder)
    try:
        importlib.import_module("schemes")
        yield
    finally:
        sys.meta_path.remove(finder)
        unload()
        sys.modules.update(originals)
