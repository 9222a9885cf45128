"""The two ways to run a problem: `solve` for its solution, and `march` for its steps."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from opframe.core.problem import Equation, Problem, Settings
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper
from opframe.errors import require, unknown
from opframe.marching.loop import March, Step
from opframe.marching.schedule import check_span, schedule
from opframe.memory import require_memory
from opframe.parameters import values_of
from opframe.registry import create, describe, name_of
from opframe.results.solution import HISTORY, Solution
from opframe.space.metzler import Policy, worst_of

_BYTES_PER_NODE = 900  # The measured peak of a nonlinear solve, with its saved levels.
_SAVED_STEPS = 16


class Options(TypedDict, total=False):
    """Overrides of the problem's default `Settings`. None keeps the default."""

    nodes: int | Sequence[int] | None
    dt: float | None
    until: float | None
    stepper: str | TimeStepper | None
    splitting: str | Splitting | None
    tolerance: float | None
    max_iterations: int | None


class _Plan(NamedTuple):
    problem: Problem | None
    equation: Equation
    settings: Settings
    levels: list[tuple[float, float]]
    state: March


def solve(
    problem: str | Problem | Equation,
    *,
    parameters: Mapping[str, object] | None = None,
    times: ArrayLike | None = None,
    metzler: Policy = "record",
    callbacks: Iterable[Callable[[Step], object]] = (),
    **options: Unpack[Options],
) -> Solution:
    """March a problem to the end and return its solution.

    ``options`` are ``nodes``, ``dt``, ``until``, ``stepper``, ``splitting``, ``tolerance`` and
    ``max_iterations``; see `Settings`. ``parameters`` go to a problem that is given by name.
    The solution is kept at ``times`` and at the end, or by default at up to 17 times, closest at
    first. ``metzler`` says whether a negative off-diagonal entry is only recorded, warns or raises.
    Each callback is called with every finished `Step`.
    """
    began = time.perf_counter()
    wanted = _listed(times)
    source, equation, settings, levels, state = _plan(problem, parameters, wanted, metzler, options)
    grid = equation.operator.grid
    clock = np.array([equation.start] + [t for t, _ in levels])
    if wanted is None:
        # Solutions change fastest at first, often like √t, so the levels are even in that.
        saved = (
            np.round(len(levels) * np.linspace(0, 1, _SAVED_STEPS + 1) ** 2).astype(int).tolist()
        )
    else:
        saved = [len(levels), *(int(np.abs(clock - t).argmin()) for t in wanted)]
    slots = {number: slot for slot, number in enumerate(sorted(set(saved)))}
    require_memory(8 * grid.size * len(slots), f"keeping {len(slots)} times", "keep fewer times")
    values = np.empty((len(slots), *grid.shape))
    if 0 in slots:
        values[0] = state.u.reshape(grid.shape)

    listeners = list(callbacks)
    history, reports = [(equation.start, 0, 0.0, True, *state.extent, True)], []
    for step in state.steps(levels):
        if step.number in slots:
            values[slots[step.number]] = step.values
        reports.append(step.metzler)
        picard = step.iterations, step.increments[-1] if step.increments else 0.0, step.converged
        history.append((step.time, *picard, *state.extent, reports[-1].is_metzler))
        for listener in listeners:
            listener(step)
        del step

    record = vars(settings) | {
        "problem": source and name_of(source),
        "parameters": values_of(source) if source else {},
        "stepper": describe(settings.stepper),
        "splitting": describe(settings.splitting),
        "nodes": list(grid.shape),
    }
    kind: type[Solution] = (source or Problem).solution_class
    return kind(
        grid=grid,
        times=clock[list(slots)],
        values=values,
        history=np.array(history, dtype=HISTORY),
        metzler=worst_of(reports),
        settings=record,
        seconds=time.perf_counter() - began,
        problem=source,
    )


def march(
    problem: str | Problem | Equation,
    *,
    parameters: Mapping[str, object] | None = None,
    times: ArrayLike | None = None,
    metzler: Policy = "record",
    **options: Unpack[Options],
) -> Iterator[Step]:
    """Yield each `Step` as it is taken, and keep nothing. The arguments are those of `solve`."""
    plan = _plan(problem, parameters, _listed(times), metzler, options)
    return plan.state.steps(plan.levels)


def settings_for(problem: Problem | None, options: Mapping[str, Any]) -> Settings:
    """The problem's defaults with ``options`` laid over them, checked, and schemes created."""
    for name in options.keys() - Options.__annotations__:
        raise unknown("option", name, Options.__annotations__)
    defaults = problem.defaults if problem else Settings()
    settings = replace(defaults, **{k: v for k, v in options.items() if v is not None})
    nodes = tuple(np.atleast_1d(settings.nodes).tolist())
    spelled = "x".join(map(str, nodes))
    example = "x".join(map(str, defaults.nodes))
    require(all(isinstance(n, Integral) for n in nodes), f"nodes must be whole, like {example}")
    require(
        len(nodes) == len(defaults.nodes),
        f"nodes must have a count for each of the problem's axes, like {example}, not {spelled}",
    )
    require(min(nodes) >= 1, f"nodes must be positive, not {spelled}")
    require_memory(_BYTES_PER_NODE * math.prod(nodes), f"a grid of {spelled}", "use fewer nodes")
    check_span(settings.until, 1.0 if settings.dt is None else settings.dt)
    return replace(
        settings,
        nodes=nodes,
        dt=settings.dt or abs(settings.until) / 100,
        stepper=create(TimeStepper, settings.stepper),  # type: ignore[type-abstract]
        splitting=create(Splitting, settings.splitting),  # type: ignore[type-abstract]
    )


def _plan(
    given: str | Problem | Equation,
    parameters: Mapping[str, object] | None,
    times: list[float] | None,
    metzler: Policy,
    options: Options,
) -> _Plan:
    if isinstance(given, Equation):
        require(
            not parameters and options.get("nodes") is None,
            "an Equation already has its grid and parameters",
        )
        problem, equation, settings = None, given, settings_for(None, options)
    else:
        problem = create(Problem, given, parameters)  # type: ignore[type-abstract]
        settings = settings_for(problem, options)
        equation = problem.discretise(settings.nodes, settings.until)
        require(isinstance(equation, Equation), "discretise must return an Equation")
    stops = () if times is None else times
    assert settings.dt is not None
    levels = schedule(equation.start, settings.until, settings.dt, stops, equation.first_dt)
    stepper, splitting = settings.stepper, settings.splitting
    assert isinstance(stepper, TimeStepper)
    assert isinstance(splitting, Splitting)
    state = March(
        equation, stepper, splitting, settings.tolerance, settings.max_iterations, metzler
    )
    return _Plan(problem, equation, settings, levels, state)


def _listed(times: ArrayLike | None) -> list[float] | None:
    return None if times is None else np.unique(np.asarray(times, dtype=float)).tolist()
