"""Whether a stepper solves the right equation, and how fast it converges."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import expm

from opframe.arrays import Array, Vector
from opframe.core.operator import ConstantOperator
from opframe.core.problem import Equation
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper
from opframe.core.system import System
from opframe.errors import DivergenceError
from opframe.marching.solving import march
from opframe.space.differences import second_difference
from opframe.space.edges import Dirichlet, Edge, Neumann
from opframe.space.grid import Axis, Grid
from opframe.space.term import Term
from opframe.testing.cases import LATE, Case, advance, plane, samples, within
from opframe.testing.faults import Fault, Refusal, calling, over
from opframe.testing.orders import declared_order, diverged, judged, observed_order, spelled
from opframe.testing.report import Result, verdict
from opframe.testing.search import Search

_CONSISTENT = 1e-4
_STEADY = 1e-9


def consistency(stepper: TimeStepper, search: Search) -> Result:
    """(step(u, dt) − u)/dt tends to F(u), at the start of a march and later."""

    def defect(case: Case) -> tuple[float, float]:
        system, u = case.system, case.state
        slope = system.apply(u)
        rates = [(advance(stepper, system, u.copy(), dt) - u) / dt for dt in (1e-3, 1e-5, 1e-7)]
        return min(
            (_distance(rate, slope), float(rate @ slope / (slope @ slope))) for rate in rates
        )

    try:
        defects, skips = over(
            samples(), lambda case: max(defect(replace(case, index=k)) for k in (0, LATE))
        )
    except Refusal as refusal:
        raise Fault(f"it refuses every system: {refusal}") from refusal
    wrong = [name for name, (gap, _) in defects.items() if gap > _CONSISTENT]
    if not wrong:
        return Result("passed", "(step(u) − u)/dt tends to F(u)", True, True, skips=skips)
    gap, share = defects[wrong[0]]
    scaled = abs(gap - abs(1 - share)) < gap / 100
    found = f"tends to {share:.4g}·F(u)" if scaled else f"misses F(u) by {100 * gap:.3g}%"
    detail = f"on {wrong[0]}, (step(u) − u)/dt {found}"
    if declared_order(stepper) == 0:
        return Result("measured", f"{detail}; it declares order 0", False, False, skips=skips)
    return Result("failed", detail, True, False, skips=skips)


def order(stepper: TimeStepper, search: Search) -> Result:
    """The error at t = 1 against the dense exponential, as the steps double."""
    declared = declared_order(stepper)

    def measure(case: Case) -> float:
        system = case.system
        affine = np.column_stack([system.matrix.toarray(), system.source])
        exact = expm(np.pad(affine, ((0, 1), (0, 0))))[:-1] @ np.append(case.state, 1)

        def error(steps: int) -> float:
            u, systems = case.state.copy(), list(within(system))
            for index in range(steps):
                for each in systems:
                    each.index = index
                u = advance(stepper, system, u, 1 / steps)
            return _distance(u, exact)

        return observed_order(error, 2, declared)

    orders, skips = over(samples(), measure)
    return judged(orders, declared, skips)


def moving_edges(stepper: TimeStepper, search: Search) -> Result:
    """The order of a real march, which is at most 2, while Dirichlet and Neumann data move."""
    x, y, mixed = plane().values()
    slope = Neumann(lambda t, x, y: np.sin(2 * t) * (2 * x + y), axis=0, end="high")
    sides = [Dirichlet(_exact, axis=0, end="low"), Dirichlet(_exact, axis=1)]
    inputs: dict[str, tuple[dict[str, Term], list[Edge]]] = {
        "two parts and a Neumann edge": ({"x": x, "y": y}, [*sides, slope]),
        "an explicit mixed part": ({"x": x, "y": y, "mixed": mixed}, [Dirichlet(_exact)]),
    }
    declared = declared_order(stepper)
    hoped = declared and min(declared, 2)
    orders, skips = over(
        inputs, lambda given: observed_order(partial(_march_error, stepper, *given), 16, hoped)
    )
    result = judged(orders, hoped, skips)
    detail = f"order {result.detail}"
    if declared and declared > 2:
        detail = detail.replace("declared 2", "the march allows 2")
    diverges = declared is None and min(orders.values()) < 0.25
    return replace(result, status="failed" if diverges else result.status, detail=detail)


def steady_states(stepper: TimeStepper, search: Search) -> Result:
    """A u with F(u) = 0 stays where it is."""

    def drift(case: Case) -> float:
        u = case.state
        system = replace(case, source=-(case.system.term @ u)).system
        drifts = []
        for dt in 0.01, 0.3, 2.0:
            try:
                drifts.append(_distance(advance(stepper, system, u.copy(), dt), u))
            except Fault as fault:
                if not (drifts and diverged(fault)):
                    raise
        return max(drifts)

    with calling("keeps_steady_states"):
        declared = bool(stepper.keeps_steady_states)
    # A stepper may take another path when every part is Metzler, as these two are inside the edges.
    x, y, _ = plane().values()
    inner = np.pad(np.ones([count - 2 for count in x.grid.shape]), 1)
    metzler = {"two Metzler parts": Case({"x": x * inner, "y": y * inner})}
    drifts, skips = over(samples() | metzler, drift)
    moved = [name for name in drifts if drifts[name] > _STEADY]
    detail = f"on {moved[0]}, one moves by {drifts[moved[0]]:.2g}" if moved else "kept"
    return Result(verdict(declared, not moved), detail, declared, not moved, skips=skips)


class _ByName(Splitting):
    explicit = ("mixed",)

    def split(self, terms: Mapping[str, Term]) -> Mapping[str, Term]:
        return terms


@dataclass(frozen=True)
class _Watched(TimeStepper):
    """Lets a fault or a refusal through the march in the kit's own words."""

    inner: TimeStepper

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        return advance(self.inner, system, u, dt)


def _exact(t: float, x: Array, y: Array) -> Array:
    # Quadratic in space, so that the differences and the Neumann closure add no error.
    return np.asarray(2 + np.sin(2 * t) * x * (x + y) + np.cos(2 * t) * y**2)


def _march_error(
    stepper: TimeStepper, terms: dict[str, Term], edges: list[Edge], steps: int
) -> float:
    operator = ConstantOperator(terms["x"].grid, terms)
    whole, (x, y) = operator.freeze(), operator.grid.coordinates

    def source(t: float) -> Array:
        rate = 2 * np.cos(2 * t) * x * (x + y) - 2 * np.sin(2 * t) * y**2
        return np.asarray(rate - whole @ _exact(t, x, y))

    equation = Equation(operator, _exact(0, x, y), edges, source=source, growth_limit=np.inf)
    *_, last = march(equation, dt=1 / steps, stepper=_Watched(stepper), splitting=_ByName())
    return _distance(last.values, _exact(1, x, y))


def stiff_edges(stepper: TimeStepper, search: Search) -> Result:
    """The order in the max norm when dt shrinks only as fast as the grid. Nothing is claimed."""

    def exact(t: float, x: Array, y: Array) -> Array:
        return np.asarray(x**2 + y**2 + 4 * t + x * y * np.sin(2 * t))

    def error(cells: int) -> float:
        grid = Grid(*[Axis.uniform(0, 1, cells + 1)] * 2)
        heat = {name: second_difference(grid, axis) for axis, name in enumerate("xy")}
        equation = Equation(
            ConstantOperator(grid, heat),
            partial(exact, 0),
            Dirichlet(exact),
            source=lambda t, x, y: 2 * x * y * np.cos(2 * t),
        )
        schemes = {"stepper": _Watched(stepper), "splitting": _ByName()}
        *_, last = march(equation, dt=0.25 / cells, until=0.25, **schemes)  # type: ignore[arg-type]
        return float(np.abs(last.values - exact(0.25, *grid.coordinates)).max())

    try:
        coarse, fine = error(16), error(32)
    except (Fault, DivergenceError) as fault:
        if isinstance(fault, Fault) and not diverged(fault):
            raise
        return Result("measured", "unstable with dt in proportion to the grid's spacing")
    order = math.log2(coarse / fine) if min(coarse, fine) > 1e-12 else math.inf
    return Result(
        "measured", f"order {spelled(order)} with dt in proportion to the spacing", None, order
    )


def _distance(values: Array, exact: Array) -> float:
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))
