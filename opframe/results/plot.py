"""A picture of a solution and its error."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from opframe.arrays import Array
from opframe.errors import unknown
from opframe.files import PathLike, atomic_write, check_writable
from opframe.results.solution import Solution
from opframe.space.axis import Axis

_MOST_DRAWN = 400  # Nodes per axis; more would not show.


def check_picture(path: PathLike) -> None:
    """Refuse a path that no picture can be written to."""
    check_writable(path)
    formats = FigureCanvasBase.get_supported_filetypes()
    if (suffix := Path(path).suffix.lstrip(".").lower()) not in formats:
        raise unknown("picture format", suffix, formats)


def plot(solution: Solution, path: PathLike | None) -> Figure:
    settings, grid = solution.settings, solution.grid
    axes = grid.axes[grid._space.start :] or grid.axes
    panels, extra = _panels(solution), solution._extra_panels()
    count = len(panels) + len(extra)
    rows = 2 if count > 3 else 1
    columns = -(-count // rows)
    figure = Figure(figsize=(0.4 + 5.8 * columns, 4.9 * rows), layout="constrained")
    # Beyond two dimensions, show the plane through the middle of the others.
    middle = tuple(len(axis) // 2 for axis in axes[2:])
    cut = "".join(
        f", {a.name or 'x'} = {a.nodes[k]:g}" for a, k in zip(axes[2:], middle, strict=True)
    )
    figure.suptitle(
        f"{settings['problem'] or 'Solution'} at t = {solution.times[-1]:g}{cut}: "
        f"{'×'.join(str(len(axis)) for axis in axes)} nodes, {settings['stepper']}",
        parse_math=False,
    )
    for position, (title, values, draw) in enumerate(panels, 1):
        panel = figure.add_subplot(rows, columns, position)
        panel.set_title(title, parse_math=False)
        if values.ndim == 0:  # A species with no space to live in is drawn against time.
            panel.plot(solution.times, solution.values[:, position - 1])
            panel.set_xlabel("t")
            continue
        _label(panel.xaxis, panel.set_xscale, axes[0], "x")
        if len(axes) == 1:
            panel.plot(axes[0].nodes, values)
            panel.grid(alpha=0.3)
            continue
        _label(panel.yaxis, panel.set_yscale, axes[1], "y")
        across, up = map(_drawn, axes, solution._shown())
        plane = values.T[middle[::-1]][np.ix_(up, across)]
        image = draw(panel, axes[0].nodes[across], axes[1].nodes[up], plane)
        panel.set(xlim=axes[0].nodes[[0, across[-1]]], ylim=axes[1].nodes[[0, up[-1]]])
        figure.colorbar(image, ax=panel, format="%g")
    for position, fill in enumerate(extra, len(panels) + 1):
        fill(figure.add_subplot(rows, columns, position))
    if path is not None:
        check_picture(path)
        with atomic_write(path) as scratch:
            figure.savefig(scratch, dpi=130)
    return figure


def _panels(solution: Solution) -> list[tuple[str, Array, Any]]:
    """The title, the values and the way to draw them, for each species and then for its error."""
    problem, species, error = solution.problem, solution.grid.species, solution.error()
    names = species or [problem.quantity if problem else "u"]
    fields = solution.values[-1] if species else solution.values[-1:]
    panels: list[tuple[str, Array, Any]] = [
        (name, field, _surface) for name, field in zip(names, fields, strict=True)
    ]
    if problem and error is not None and fields.ndim > 1:
        for name, own in zip(names, error if species else [error], strict=True):
            what = f"Error in {name}" if species else "Error"
            title = f"{what} against {problem.reference_name} (max {np.nanmax(np.abs(own)):.1e})"
            panels.append((title, own, _error_map))
    return panels


def _drawn(axis: Axis, largest: float) -> Any:
    count = min(len(axis), int(np.searchsorted(axis.nodes, largest)) + 1)
    return np.linspace(0, count - 1, min(count, _MOST_DRAWN)).round().astype(int)


def _label(drawn: Any, set_scale: Any, axis: Axis, fallback: str) -> None:
    set_scale(axis.scale)
    drawn.set_label_text(axis.name or fallback, parse_math=False)
    if axis.scale != "linear":
        drawn.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        drawn.set_minor_formatter(NullFormatter())
    if axis.scale == "log" and axis.nodes[-1] < 100 * axis.nodes[0]:
        drawn.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _surface(panel: Any, x: Array, y: Array, values: Array) -> Any:
    low, high = values.min(), values.max()
    # Decades suit a positive surface such as a volatility, not a price that fades to nothing.
    decades = 1e-6 * high < low < 1e-2 * high
    image = panel.pcolormesh(
        x, y, values, norm=LogNorm() if decades else None, shading="gouraud", rasterized=True
    )
    if high > low:
        locator = LogLocator(subs=(1, 3)) if decades else MaxNLocator(8)
        # A level at the very floor would trace only the noise where a price has faded to nothing.
        floor = low if decades else low + 0.01 * (high - low)
        levels = [level for level in locator.tick_values(low, high) if floor < level < high]
        lines = panel.contour(x, y, values, levels, colors="white", linewidths=0.7)
        panel.clabel(lines, fmt="%g", fontsize=8)
    return image


def _error_map(panel: Any, x: Array, y: Array, error: Array) -> Any:
    reach = np.nanmax(np.abs(error)) or 1.0
    panel.set_facecolor("0.85")  # Shows where there is no reference.
    return panel.pcolormesh(
        x, y, error, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="gouraud", rasterized=True
    )
