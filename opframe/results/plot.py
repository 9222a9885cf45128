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
from opframe.space.grid import Axis

_MOST_DRAWN = 400  # Nodes per axis; more would not show.


def check_picture(path: PathLike) -> None:
    """Refuse a path that no picture can be written to."""
    check_writable(path)
    formats = FigureCanvasBase.get_supported_filetypes()
    if (suffix := Path(path).suffix.lstrip(".").lower()) not in formats:
        raise unknown("picture format", suffix, formats)


def plot(solution: Solution, path: PathLike | None) -> Figure:
    problem, settings, axes = solution.problem, solution.settings, solution.grid.axes
    quantity = problem.quantity if problem else "u"
    error = solution.error()
    figure = Figure(figsize=(6.2 if error is None else 12, 4.9), layout="constrained")
    # Beyond two dimensions, show the plane through the middle of the others.
    middle = tuple(len(axis) // 2 for axis in axes[2:])
    cut = "".join(
        f", {a.name or 'x'} = {a.nodes[k]:g}" for a, k in zip(axes[2:], middle, strict=True)
    )
    figure.suptitle(
        f"{settings['problem'] or 'Solution'} at t = {solution.times[-1]:g}{cut}: "
        f"{'×'.join(map(str, solution.grid.shape))} nodes, {settings['stepper']}",
        parse_math=False,
    )
    panels: list[tuple[str, Array, Any]] = [(quantity, solution.values[-1], _surface)]
    if problem and error is not None:
        title = f"Error against {problem.reference_name} (max {np.nanmax(np.abs(error)):.1e})"
        panels.append((title, error, _error_map))
    for position, (title, values, draw) in enumerate(panels, 1):
        panel = figure.add_subplot(1, len(panels), position)
        panel.set_title(title, parse_math=False)
        _label(panel.xaxis, panel.set_xscale, axes[0], "x")
        if len(axes) == 1:
            panel.plot(axes[0].nodes, values)
            panel.grid(alpha=0.3)
            continue
        _label(panel.yaxis, panel.set_yscale, axes[1], "y")
        rows, columns = map(_drawn, axes, solution._shown())
        plane = values.T[middle[::-1]][np.ix_(columns, rows)]
        image = draw(panel, axes[0].nodes[rows], axes[1].nodes[columns], plane)
        panel.set(xlim=axes[0].nodes[[0, rows[-1]]], ylim=axes[1].nodes[[0, columns[-1]]])
        figure.colorbar(image, ax=panel, format="%g")
    if path is not None:
        check_picture(path)
        with atomic_write(path) as scratch:
            figure.savefig(scratch, dpi=130)
    return figure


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
