"""The ways into the kit. One list of checks per kind serves them all."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np

from opframe import registry
from opframe.core.operator import Operator
from opframe.core.problem import Problem
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper
from opframe.errors import InputError, require
from opframe.parameters import arguments_for, parameters_of
from opframe.testing import accuracy, conduct, monotonicity, operators, splittings
from opframe.testing.faults import Fault, Refusal
from opframe.testing.report import Report, Result
from opframe.testing.search import Search

_Check = Callable[[Any, Search], Result]
_Kind = Literal["stepper", "splitting", "operator", "problem"]

_KINDS: dict[type, _Kind] = {
    TimeStepper: "stepper",
    Splitting: "splitting",
    Operator: "operator",
    Problem: "problem",
}
_OF_OPERATORS: dict[str, _Check] = {
    "order": operators.order,
    "metzler": operators.metzler,
    "linear": operators.linear,
    "autonomous": operators.autonomous,
}
_CHECKS: dict[_Kind, Mapping[str, _Check]] = {
    "stepper": {
        "consistency": accuracy.consistency,
        "order": accuracy.order,
        "positivity": monotonicity.positivity,
        "contraction": monotonicity.contraction,
        "steady-states": accuracy.steady_states,
        "moving-edges": accuracy.moving_edges,
        "stiff-edges": accuracy.stiff_edges,
        "inputs-unchanged": conduct.inputs_unchanged,
        "repeatability": conduct.repeatability,
    },
    "splitting": {
        "sum": splittings.sums_to_the_whole,
        "metzler": splittings.metzler,
        "inputs-unchanged": splittings.inputs_unchanged,
    },
    "operator": _OF_OPERATORS,
    "problem": _OF_OPERATORS,
}


class _Plan(NamedTuple):
    name: str
    kind: _Kind
    checks: dict[str, Callable[[], Result]]


def check(subject: object, *, examples: int = 40, seed: int = 0) -> Report:
    """Hold a stepper, a splitting, an operator or a problem's operator to what it declares.

    ``subject`` is an instance, a class, or a name as ``opframe check`` takes it. Each search for a
    counterexample tries ``examples`` random inputs, which ``seed`` fixes.
    """
    name, kind, checks = _plan(subject, examples, seed)
    return Report(name, kind, {title: run() for title, run in checks.items()})


def parametrize_checks(*subjects: object, examples: int = 40, seed: int = 0) -> Any:
    """A pytest decorator that makes one test of each check of each subject.

    The test takes an argument ``run_check`` and calls it. That fails or skips the test with the
    reason, or returns the `Result`.
    """
    import pytest

    def run_check(run: Callable[[], Result]) -> Result:
        result = run()
        if result.status == "failed":
            pytest.fail(str(result), pytrace=False)
        if result.status == "skipped":
            pytest.skip(result.detail)
        return result

    plans = [_plan(subject, examples, seed) for subject in subjects]
    tests = [
        pytest.param(partial(run_check, run), id=f"{plan.name}-{title}")
        for plan in plans
        for title, run in plan.checks.items()
    ]
    return pytest.mark.parametrize("run_check", tests)


def _plan(subject: object, examples: int, seed: int) -> _Plan:
    require(
        isinstance(examples, Integral) and examples >= 1,
        f"examples must be a whole number ≥ 1, not {examples}",
    )
    require(isinstance(seed, Integral), f"seed must be a whole number, not {seed}")
    base = _base_of(subject)
    kind, search = _KINDS[base], Search(int(examples), int(seed))
    name = subject if isinstance(subject, str) else getattr(subject, "__name__", "")
    name = name or (registry.name_of if base is Operator else registry.describe)(subject)
    try:
        made = _family(subject) if base is Operator else registry.create(base, subject)
    except InputError:
        raise
    except Exception as error:
        failed = Result("failed", f"the constructor raised {type(error).__name__}: {error}")
        return _Plan(name, kind, {"creation": lambda: failed})
    if isinstance(made, Problem):
        made = operators.family_of_problem(made)
    checks = {title: partial(_run, each, made, search) for title, each in _CHECKS[kind].items()}
    return _Plan(name, kind, dict(checks))


def _base_of(subject: object) -> type:
    if isinstance(subject, str):
        return registry.kind_of(subject, _KINDS)
    for base in _KINDS:
        if issubclass(subject if isinstance(subject, type) else type(subject), base):
            return base
    raise InputError(f"{subject!r} is not a stepper, a splitting, an operator or a problem")


def _family(subject: Any) -> operators.Family:
    """An operator's class takes the grid first. Any further arguments come with its name."""
    if isinstance(subject, Operator):
        return operators.family_of_instance(subject)
    name, positional, named = registry.parse(subject) if isinstance(subject, str) else ("", [], {})
    cls: type = registry.find(Operator, name) if name else subject  # type: ignore[type-abstract]
    first, *others = list(parameters_of(cls)) or ["grid"]
    require(len(positional) <= len(others), f"too many arguments in {subject!r}")
    given = {**dict(zip(others, positional, strict=False)), **named}
    return operators.family_of_class(
        lambda grid: cls(**arguments_for(cls, {**given, first: grid}, lambda *_: None))
    )


def _run(each: _Check, subject: object, search: Search) -> Result:
    # The checks take schemes past their limits on purpose, so their warnings tell nothing.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return each(subject, search)
        except Refusal as refusal:
            return Result("skipped", str(refusal))
        except Fault as fault:
            return Result("failed", str(fault), counterexample=fault.example)
