"""Our counterparts of the paper's Picard table and of its computed figures."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from opframe import Array, Grid, SchemeWarning, Solution, System, TimeStepper, Vector, march, solve
from problems.pricing.european import total_volatility
from problems.volatility.european.forward import Forward

Nodes = tuple[int, ...]

_LOG, _SINH = Forward(), Forward(grid="sinh")
_FRAME = _LOG._frame
_DT = 0.01
_TIMES = (0.02, 0.05, 0.1, 0.2)
_SHOWN = 0.8  # The paper's error plots stop at u = v = 0.8.
# The paper's Table 2: the step, and its iterations, ε and seconds.
_PRINTED = {
    1: (20, 1.5e-4, 16.0),
    2: (3, 2.3e-6, 2.7),
    3: (3, 1.9e-6, 2.8),
    5: (3, 1.4e-6, 2.8),
    10: (3, 8.3e-7, 2.8),
    20: (3, 3.8e-7, 2.8),
}


@dataclass(frozen=True)
class Idle(TimeStepper):
    """Does nothing, so only the edges move. A method must beat this to have shown anything."""

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        """u as it is."""
        return u.copy()


def sections(results: pd.DataFrame) -> Iterator[tuple[str, str, Any]]:
    """Tables and figures on the finest grid of the study."""
    nodes = max(tuple(map(int, each.split("x"))) for each in results["nodes"])
    size = "×".join(map(str, nodes))
    sinh, log = (solve(each, nodes=nodes, until=0.2, times=_TIMES) for each in (_SINH, _LOG))
    began = time.perf_counter()
    start = replace(_LOG, start="relax").discretise(nodes, 0.2).initial
    seconds = time.perf_counter() - began
    first = _FRAME.exact(_DT, *log.grid.coordinates)
    start_error = np.asarray(start).reshape(nodes) - first

    yield (
        "Table 2: the Picard iteration",
        f"Three iterations a step on {size} nodes of the log grid. The increment is the move of "
        "the third iterate over ‖s‖∞, and the error is relative, in L², against the root solver. "
        "The paper defines ε as that error, but says that the error grows with T while its ε "
        "falls, as our increment does. Step 1 is the start: the paper iterates from the root "
        "solver's surface, and we relax a rough guess. The times are from different machines.",
        _picard(nodes, _relative(start_error, first), seconds),
    )
    yield (
        "The paper's numbers beside ours",
        f"On {size} nodes, with the repaired method. The paper gives its error as 20 to 50 basis "
        "points, and does not say in which norm.",
        _numbers(sinh, log),
    )
    yield (
        "Figure 2: the price zero",
        "The paper plots a positive s at which the call is worth nothing. There is none: s falls "
        "to 0 with the price, so slowly that a root solver with a tolerance stops early.",
        _vanishing_price(),
    )
    yield (
        "Figure 4: the drift F(u, v)",
        "F at T = 0.5. The paper says that it is never negative, and so takes backward differences "
        "everywhere. It is negative below the white line.",
        _drift(),
    )
    yield (
        "Figure 5: the grid",
        "Every fourth line of a sinh grid with the paper's compression of 20, and of the log grid. "
        "The middle panel shows how few nodes the first has for cheap options.",
        _grids(sinh.grid, log.grid),
    )
    yield (
        "Figures 6 and 7: the root solver's surface",
        "s at T = 0.01 on the whole grid, and at T = 0.5 away from the edges. As the paper says, "
        "it changes very slowly with T.",
        _surfaces(sinh.grid),
    )
    figure, [panel] = _panels(1)
    _error_map(panel, log.grid, start_error, "log grid, T = 0.01")
    yield (
        "Figure 8: the first step",
        "The root solver less the relaxed start, which uses the root solver only on the edges.",
        figure,
    )
    for name, solution in ("sinh", sinh), ("log", log):
        figure, panels = _panels(len(_TIMES))
        for index, (panel, t) in enumerate(zip(panels, _TIMES, strict=True)):
            _error_map(panel, solution.grid, _error(solution, index), f"T = {t:g}")
        yield (
            f"Figure 9: later steps on the {name} grid",
            f"The root solver less the repaired method, up to u = v = {_SHOWN} as in the paper.",
            figure,
        )


def _picard(nodes: Nodes, start_error: float, start_seconds: float) -> pd.DataFrame:
    ours = {1: (np.nan, start_error, start_seconds)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SchemeWarning)  # No iterate meets a tolerance of 0.
        steps = march(_LOG, nodes=nodes, until=0.2, dt=_DT, tolerance=0, max_iterations=3)
        began = time.perf_counter()
        for step in steps:
            seconds = time.perf_counter() - began
            exact = _FRAME.exact(step.time, *step.system.term.grid.coordinates)
            error = _relative(step.values - exact, exact)
            ours[step.number + 1] = step.increments[-1], error, seconds
            began = time.perf_counter()
    columns = ["Step", "Paper's iterations", "Paper's ε", "Paper's seconds"]
    return pd.DataFrame(
        [(step, *printed, *ours[step]) for step, printed in _PRINTED.items()],
        columns=[*columns, "Our increment", "Our error", "Our seconds"],
    )


def _numbers(sinh: Solution, log: Solution) -> pd.DataFrame:
    rows = [
        (f"{norm} at T = 0.2, {name} grid", "2e-3 to 5e-3", error)
        for name, solution in (("sinh", sinh), ("log", log))
        for norm, error in (
            (f"Max error for u, v ≤ {_SHOWN}", _worst(solution)),
            ("Relative L² error", solution.summary()["l2_error"]),
        )
    ]
    corner = np.array(_SHOWN)
    forward = _LOG.spot * np.exp((_LOG.rate - _LOG.dividend) * 0.2)
    unit = _LOG.spot * np.exp(-_LOG.dividend * 0.2)
    quoted = total_volatility(20 / unit, 20 / unit + 260 / forward - 1)
    at = f"at u = v = {_SHOWN}, T = 0.2"
    rows += [
        (f"Strike {at}", "260", float(forward * _FRAME.moneyness(0.2, corner, corner))),
        (f"Call price {at}", "20", float(_SHOWN * unit)),
        ("Σ at the strike 260 and the price 20", "2.61", float(quoted / np.sqrt(0.2))),
    ]
    return pd.DataFrame(rows, columns=["Quantity", "Paper", "Ours"])


def _vanishing_price() -> Figure:
    figure, panels = _panels(2)
    for panel, (spot, t) in zip(panels, [(1.0, 0.1), (100.0, 1.0)], strict=True):
        unit, forward = spot * np.exp(-0.01 * t), spot * np.exp((0.02 - 0.01) * t)
        k = np.linspace(1, 4, 200)
        for power in 4, 8, 16, 64, 256:
            call = 10.0**-power / unit
            s = total_volatility(call, call + (k - 1))
            panel.plot(k * forward, s, label=f"price 1e-{power}")
        panel.set(xlabel="strike", ylabel="s", title=f"S = {spot:g}, T = {t:g}, r = 0.02, q = 0.01")
    panels[0].legend(frameon=False)
    return figure


def _drift() -> Figure:
    figure, [panel] = _panels(1)
    u, v = np.meshgrid(*[np.linspace(0, 1, 101)] * 2)
    drift = -_FRAME.printed_drift(0.5, u, v)[1]
    figure.colorbar(panel.contourf(u, v, drift, 14), ax=panel)
    panel.contour(u, v, drift, [0], colors="white")
    panel.set(xlabel="u", ylabel="v", title="F(u, v)")
    return figure


def _grids(sinh: Grid, log: Grid) -> Figure:
    figure, panels = _panels(3)
    views = ("sinh", sinh, "linear"), ("sinh", sinh, "log"), ("log", log, "log")
    for panel, (name, grid, scale) in zip(panels, views, strict=True):
        u, v = (np.append(axis.nodes[:-1:4], axis.nodes[-1]) for axis in grid.axes)
        panel.vlines(u, v[0], v[-1], linewidth=0.5)
        panel.hlines(v, u[0], u[-1], linewidth=0.5)
        panel.set(xscale=scale, yscale=scale, xlabel="u", ylabel="v", title=f"{name} grid")
    return figure


def _surfaces(grid: Grid) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    whole, inner = [axis.nodes for axis in grid.axes], [np.linspace(0.02, _SHOWN, 40)] * 2
    for place, (t, axes) in enumerate([(_DT, whole), (0.5, inner)], 1):
        u, v = np.meshgrid(*axes)
        panel: Any = figure.add_subplot(1, 2, place, projection="3d")
        panel.plot_surface(u, v, _FRAME.exact(t, u, v), cmap="viridis", rasterized=True)
        panel.set(xlabel="u", ylabel="v", zlabel="s", title=f"T = {t:g}")
        panel.view_init(25, -125)
    return figure


def _panels(count: int) -> tuple[Figure, list[Any]]:
    rows, columns = (2, 2) if count == 4 else (1, count)
    figure = Figure(figsize=(min(4.8 * columns, 10.5), 3.5 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _error_map(panel: Any, grid: Grid, error: Array, title: str) -> None:
    u, v, shown = _cropped(grid, -error)
    reach = np.abs(shown).max()
    image = panel.pcolormesh(
        u, v, shown.T, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="gouraud", rasterized=True
    )
    panel.figure.colorbar(image, ax=panel).formatter.set_powerlimits((0, 0))
    panel.set(xscale="log", yscale="log", xlabel="u", ylabel="v", title=f"{title}: max {reach:.1e}")
    panel.set(xlim=u[[0, -1]], ylim=v[[0, -1]])


def _cropped(grid: Grid, values: Array) -> tuple[Array, Array, Array]:
    u, v = (axis.nodes[axis.nodes <= _SHOWN] for axis in grid.axes)
    return u, v, values[: u.size, : v.size]


def _error(solution: Solution, index: int) -> Array:
    return np.asarray(solution.error(index))


def _worst(solution: Solution) -> float:
    return float(np.abs(_cropped(solution.grid, _error(solution, -1))[2]).max())


def _relative(error: Array, exact: Array) -> float:
    return float(np.linalg.norm(error) / np.linalg.norm(exact))
