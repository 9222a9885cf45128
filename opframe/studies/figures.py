"""The figures of one experiment."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from opframe.arrays import Array
from opframe.studies.sections import number
from opframe.studies.table import DIRECTIONS, Direction, fineness
from opframe.studies.verdicts import main_refinements, representatives

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#222222", "#56b4e9", "#7f3fbf")
_MARKERS = "os^Dv<>"
_MOST_LINES = 16
_MOST_BARS = 40
_MOST_PROBLEMS = 8
_WIDTH = 5.4


def draw(runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    """Figures by name. Each problem gets its own, if each has schemes to compare."""
    schemes = runs.groupby("problem", sort=False)["scheme"].nunique()
    apart = 1 < len(schemes) <= _MOST_PROBLEMS and schemes.min() > 1
    for problem in schemes.index if apart else [""]:
        own = runs[runs["problem"] == problem] if apart else runs
        for name, figure in _figures(own):
            if apart:
                title = figure.get_suptitle()
                figure.suptitle(f"{title}\n{_short(problem)}", fontsize=11, parse_math=False)
            yield f"{problem} {name}".strip(), figure


def _figures(runs: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    measured = runs[(runs["max_error"] > 0) & np.isfinite(runs["max_error"])]
    if measured.empty:
        return
    schemes, refined = list(measured["scheme"].unique()), False
    for direction in DIRECTIONS:
        if series := main_refinements(measured, direction):
            refined = True
            yield direction, _convergence(series, direction, schemes)
    if not refined:
        yield "errors", _bars(representatives(runs))
    yield "work", _work(measured, schemes)


def _convergence(
    series: Mapping[str, pd.DataFrame], direction: Direction, schemes: list[str]
) -> Figure:
    axes = _axes(f"Convergence in {direction}", "steps" if direction == "time" else "nodes")
    ticks: dict[float, str] = {}
    for scheme, runs in list(series.items())[:_MOST_LINES]:
        counts, order = fineness(runs, direction), runs[f"order_in_{direction}"].iloc[0]
        label = f"{_short(scheme)}: {number(order, '.2f')}"
        _line(axes, counts, runs["max_error"].to_numpy(), schemes.index(scheme), label)
        names = runs["steps"].astype(str) if direction == "time" else runs["nodes"]
        ticks |= zip(counts, (name.replace("x", "×") for name in names), strict=True)
    marks = sorted(ticks)[:: math.ceil(len(ticks) / 6)]
    axes.set_xticks(marks, [ticks[mark] for mark in marks])
    axes.set_xticks([], minor=True)
    _slopes(axes, [runs[f"order_in_{direction}"].iloc[0] for runs in series.values()])
    return _legend(axes, len(series), "Scheme: fitted order")


def _slopes(axes: Axes, orders: list[float]) -> None:
    """Reference slopes from one point: 1, 2, and any higher order that a scheme comes near."""
    (left, right), (low, high) = axes.dataLim.intervalx, axes.dataLim.intervaly
    ends = np.array([left, left * (right / left) ** 0.4])
    # The gentlest slope, and its label, pass below every line.
    span = np.log(left) + np.linspace(0, 0.6, 7) * np.log(right / left)
    lowest = min(
        (np.interp(span, *np.log(line.get_xydata()).T) + span).min() for line in axes.lines
    )
    start = math.exp(lowest) / left / max((high / low) ** 0.06, 1.4)
    for slope in sorted({1, 2, *(round(order) for order in orders if 2.5 < order < 8)}):
        heights = start * (left / ends) ** slope
        axes.plot(ends, heights, color="0.55", linestyle="--", linewidth=0.9)
        axes.annotate(
            f" order {slope}", (ends[1], heights[1]), color="0.4", fontsize=8, va="center"
        )


def _work(runs: pd.DataFrame, schemes: list[str]) -> Figure:
    axes = _axes("Work against precision", "seconds, warm")
    for index, scheme in enumerate(schemes[:_MOST_LINES]):
        own = runs[runs["scheme"] == scheme].sort_values("seconds")
        # The line joins the runs that no other run of the scheme beats in both time and error.
        best = own[own["max_error"] <= own["max_error"].cummin()]
        _line(axes, best["seconds"].to_numpy(), best["max_error"].to_numpy(), index, _short(scheme))
        axes.plot(own["seconds"], own["max_error"], **_style(index), linestyle="", alpha=0.4)
    _readable(axes.xaxis, axes.get_xlim(), "g")
    return _legend(axes, len(schemes))


def _bars(runs: pd.DataFrame) -> Figure:
    shown = runs.head(_MOST_BARS)
    names = [textwrap.fill(_short(str(name)), 32) for name in shown.index]
    figure = Figure(figsize=(_WIDTH, max(3, 1.2 + 0.36 * len(shown))), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="max error")
    figure.suptitle("Error by scheme" + _of(len(shown), len(runs)), fontsize=11)
    errors = shown["max_error"].where((shown["max_error"] > 0) & np.isfinite(shown["max_error"]))
    low, high = np.nan_to_num([errors.min(), errors.max()], nan=1.0)
    axes.set(xlim=(low / 4, high * max(3, (4 * high / low) ** 0.3)), ylim=(len(shown) - 0.4, -0.6))
    axes.barh(range(len(shown)), errors.fillna(0), height=0.6, color=_COLOURS[0])
    for place, (error, run) in enumerate(zip(errors, shown.itertuples(), strict=True)):
        ok = run.status == "ok"
        text, colour = (number(run.max_error, ".1e"), "0.2") if ok else (run.status, "#b3261e")
        x = low / 4 if math.isnan(error) else error
        axes.text(x, place, f" {text}", color=colour, fontsize=9, va="center")
    axes.set_yticks(range(len(shown)), names, fontsize=9, parse_math=False)
    _readable(axes.xaxis, axes.get_xlim(), ".0e")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _axes(title: str, across: str) -> Axes:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel=across, ylabel="max error")
    figure.suptitle(title, fontsize=11)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _style(index: int) -> dict[str, Any]:
    # Hollow and of different shapes, so that schemes with equal errors all show.
    colour, marker = _COLOURS[index % len(_COLOURS)], _MARKERS[index % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "markersize": 6.5}


def _line(axes: Axes, x: Array, y: Array, index: int, label: str) -> None:
    order = np.argsort(x)
    # The space keeps Matplotlib from hiding a label that starts with an underscore.
    axes.plot(x[order], y[order], **_style(index), linewidth=1.3, label=f" {label}")


def _legend(axes: Axes, count: int, title: str = "") -> Figure:
    _readable(axes.yaxis, axes.get_ylim(), ".0e")
    figure, labels = axes.figure, axes.get_legend_handles_labels()[1]
    assert isinstance(figure, Figure)
    columns = 2 if max(map(len, labels)) <= 34 else 1
    figure.set_size_inches(_WIDTH, 3.9 + 0.19 * math.ceil(len(labels) / columns))
    legend = figure.legend(
        loc="outside lower center",
        ncols=columns,
        alignment="left",
        title=title + _of(len(labels), count),
        fontsize=9,
        title_fontsize=9,
        frameon=False,
        handletextpad=0.3,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _readable(axis: Any, limits: tuple[float, float], form: str) -> None:
    """Enough labelled ticks, however few decades a logarithmic axis spans."""
    decades = math.log10(limits[1] / limits[0])
    if decades > 0.5:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,)))
        axis.set_minor_formatter(NullFormatter())
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(float(value), form)))


def _short(name: str) -> str:
    """A name cut in the middle, since similar names tend to differ at their ends."""
    name = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    return name if len(name) <= 60 else f"{name[:29]}…{name[-30:]}"


def _of(shown: int, count: int) -> str:
    return f" (the first {shown} schemes)" if shown < count else ""
