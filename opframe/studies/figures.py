"""The figures of one experiment. They have no titles, which belong in a paper's captions."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opframe.arrays import Array
from opframe.studies.sections import Drawing, number
from opframe.studies.table import DIRECTIONS, Direction, fineness
from opframe.studies.verdicts import main_refinements, representatives

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#222222", "#56b4e9", "#7f3fbf")
_MARKERS = "os^Dv<>"
_MOST_LINES = 16
_MOST_BARS = 40
_MOST_PROBLEMS = 8
_WIDTH = 4.75  # Inches: the text width of LaTeX's `article`.
_WORK = {
    "seconds": ("work", "seconds, without compilation"),
    "evaluations": ("evaluations", "evaluations of the right-hand side or a part"),
    "factorisations": ("factorisations", "LU factorisations"),
}
"""The measures of work, each with the name of its figure and the label of its axis."""


def draw(runs: pd.DataFrame) -> Iterator[Drawing]:
    """Each problem gets its own figures, if each has schemes to compare."""
    schemes = runs.groupby("problem", sort=False)["scheme"].nunique()
    if not (1 < len(schemes) <= _MOST_PROBLEMS and schemes.min() > 1):
        yield from _figures(runs)
        return
    for problem, own in runs.groupby("problem", sort=False):
        for name, caption, figure in _figures(own):
            yield Drawing(f"{problem} {name}", f"{problem}: {caption}", figure)


def _figures(runs: pd.DataFrame) -> Iterator[Drawing]:
    measured = runs[(runs["max_error"] > 0) & np.isfinite(runs["max_error"])]
    if measured.empty:
        return
    schemes = list(measured["scheme"].unique())
    refined = len(measured) > len(schemes)
    for direction in DIRECTIONS:
        if series := main_refinements(measured, direction):
            figure = _convergence(series, direction, schemes)
            yield Drawing(direction, f"Convergence in {direction}.", figure)
    if not refined:
        yield Drawing("errors", "Error by scheme.", _bars(representatives(runs)))
    for column, (name, label) in _WORK.items():
        counted = measured[measured[column].fillna(0) > 0]
        if not counted.empty and (refined or column == "seconds"):
            figure = _work(counted, column, label, schemes)
            yield Drawing(name, f"Precision against work in {column}.", figure)


def _convergence(
    series: Mapping[str, pd.DataFrame], direction: Direction, schemes: list[str]
) -> Figure:
    axes = _axes("steps" if direction == "time" else "nodes")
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


def _work(runs: pd.DataFrame, column: str, label: str, schemes: list[str]) -> Figure:
    axes, faded = _axes(label), False
    groups = runs.groupby("scheme", sort=False)
    for scheme, own in list(groups)[:_MOST_LINES]:
        index, own = schemes.index(str(scheme)), own.sort_values([column, "max_error"])
        work, error = own[column].to_numpy(float), own["max_error"].to_numpy()
        best = error <= np.minimum.accumulate(error)
        _line(axes, work[best], error[best], index, _short(str(scheme)))
        axes.plot(work[~best], error[~best], **_style(index), linestyle="", alpha=0.5)
        faded |= not best.all()
    _powers_of_ten(axes.xaxis)
    note = "Faded: the same scheme did better with less work" if faded else ""
    return _legend(axes, groups.ngroups, note)


def _bars(runs: pd.DataFrame) -> Figure:
    shown = runs.head(_MOST_BARS)
    names = [textwrap.fill(_short(str(name)), 28) for name in shown.index]
    figure = Figure(figsize=(_WIDTH, max(2, 0.8 + 0.36 * len(shown))), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="max error" + _of(len(shown), len(runs)))
    errors = shown["max_error"].where((shown["max_error"] > 0) & np.isfinite(shown["max_error"]))
    low, high = np.nan_to_num([errors.min(), errors.max()], nan=1.0)
    axes.set(xlim=(low / 4, high * max(5, (4 * high / low) ** 0.4)), ylim=(len(shown) - 0.4, -0.6))
    axes.barh(range(len(shown)), errors.fillna(0), height=0.6, color=_COLOURS[0])
    for place, (error, run) in enumerate(zip(errors, shown.itertuples(), strict=True)):
        digits, _, power = number(run.max_error, ".1e").partition("e")
        text = rf"${digits}{{\times}}10^{{{power}}}$" if power else digits
        text, colour = (text, "0.2") if run.status == "ok" else (str(run.status), "#b3261e")
        x = low / 4 if math.isnan(error) else error
        axes.text(x, place, f" {text}", color=colour, fontsize=9, va="center")
    axes.set_yticks(range(len(shown)), names, fontsize=9, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    return figure


def _axes(across: str) -> Axes:
    figure = Figure(layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel=across, ylabel="max error")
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
    _powers_of_ten(axes.yaxis)
    figure, labels = axes.figure, axes.get_legend_handles_labels()[1]
    assert isinstance(figure, Figure)
    columns = 2 if max(map(len, labels)) <= 28 else 1
    figure.set_size_inches(_WIDTH, 3.4 + 0.19 * math.ceil(len(labels) / columns))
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


def _powers_of_ten(axis: Any) -> None:
    """Enough labelled ticks, however few decades a logarithmic axis spans."""
    low, high = axis.get_view_interval()
    if (decades := math.log10(high / low)) > 0.5:
        powers = ticker.LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf))
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 1.8 else (1,)))
        axis.set_major_formatter("{x:g}" if low > 0.5 and high < 1000 else powers)
        axis.set_minor_formatter(ticker.NullFormatter())
    else:  # Matplotlib would crowd the axis with long labels.
        axis.set_major_locator(ticker.MaxNLocator(4))
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False, useMathText=True))
        axis.get_major_formatter().set_powerlimits((-1, 3))
        axis.set_minor_locator(ticker.NullLocator())


def _short(name: str) -> str:
    """A name cut in the middle, since similar names tend to differ at their ends."""
    name = " ".join("".join(c if c.isprintable() else " " for c in name).split())
    return name if len(name) <= 60 else f"{name[:29]}…{name[-30:]}"


def _of(shown: int, count: int) -> str:
    return f" (the first {shown} schemes)" if shown < count else ""
