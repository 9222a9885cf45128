"""The tables of one experiment: what held for each scheme, what failed, and every run."""

import math
from collections import Counter
from typing import Any

import pandas as pd

from opframe.studies.sections import Cell, Table, number
from opframe.studies.table import DIRECTIONS, Direction, controlled, refinements

MOST_ROWS = 500
_ORDER_SLACK = 0.25
_ROUNDING = 1e-12
_NOISE = 1e-18  # Below rounding for any solution of ordinary size.
_SUSPECT = 1.5  # An order this far above the declared one comes from unstable coarse runs.

KEY = {
    "Finished": "Runs that reached the end. The columns after the orders cover all of these.",
    "Max error": "At the last time.",
    "L² error": "Relative, and over the nodes.",
    "Seconds": "A whole solve on one thread, with no compilation.",
    "Evaluations": "Of the right-hand side, or of a part of it.",
    "Factorisations": "Of a matrix to solve with, whether of the whole or of a part.",
    "Order": "The p in max error ∝ hᵖ, by least squares. It is negative if refining does harm. "
    "“1.98 of 2” sets it beside the order that the stepper declares.",
    "Picard converged": "Every step met the tolerance. The number is iterations per step.",
    "Stayed ≥ 0": "The number is the smallest value at any step.",
    "Norm did not grow": "The number is the largest max norm over the first. "
    "Sources and edge data can make it grow in the equation itself.",
    "Metzler": "No off-diagonal entry was negative. Otherwise, the share of rows with one.",
}
"""How to read the columns of `what_held`."""


def representatives(runs: pd.DataFrame) -> pd.DataFrame:
    """Each scheme's run at the resolution that most schemes share, the finest on a tie."""
    resolutions = list(zip(runs["nodes"], _coarseness(runs), strict=True))
    shared = Counter(resolutions)
    ranks = [
        (shared[nodes, steps], _size(nodes), [-x for x in steps]) for nodes, steps in resolutions
    ]
    best = runs.iloc[sorted(range(len(runs)), key=ranks.__getitem__, reverse=True)]
    return best.drop_duplicates("scheme").set_index("scheme").reindex(runs["scheme"].unique())


def main_refinements(runs: pd.DataFrame, direction: Direction) -> dict[str, pd.DataFrame]:
    """Each scheme's longest refinement; on a tie, the one that is finest in the other direction."""

    def rank(series: pd.DataFrame) -> tuple[int, int, list[float]]:
        finest = [-each for each in min(_coarseness(series))]
        return series["max_error"].count(), _size(series["nodes"].iloc[0]), finest

    runs = runs[runs["scheme"].isin(runs["scheme"].unique()[:MOST_ROWS])]
    found = {s["scheme"].iloc[0]: s for s in sorted(refinements(runs, direction), key=rank)}
    return {scheme: found[scheme] for scheme in runs["scheme"].unique() if scheme in found}


def what_held(runs: pd.DataFrame) -> tuple[Table, str]:
    """A row for each scheme, and a note on how to read it."""
    shown = representatives(runs)
    series = {each: main_refinements(runs, each) for each in DIRECTIONS}
    resolutions = {scheme: _resolution(run) for scheme, run in shown.iterrows()}
    alike = len(set(resolutions.values())) == 1
    counts = ("evaluations", "factorisations") if controlled(runs).any() else ()
    rows = []
    for scheme, own in runs.groupby("scheme", sort=False):
        run, done = shown.loc[str(scheme)], own[own["status"] == "ok"]
        failed = " and ".join(own["status"][own["status"] != "ok"].unique())
        row = {
            "Scheme": Cell(str(scheme)),
            "Finished": Cell(f"{len(done)}/{len(own)}" if len(done) else failed, not failed),
        }
        if not alike:
            row["At"] = Cell(resolutions[scheme])
        row |= {
            "Max error": Cell(number(run["max_error"], ".2e")),
            "L² error": Cell(number(run["l2_error"], ".2e")),
            "Seconds": Cell(number(run["seconds"], ".3g")),
        }
        for count in counts:
            row[count.capitalize()] = Cell(number(run[count]))
        for direction, found in series.items():
            if found:
                row[f"Order in {direction}"] = _order(found.get(str(scheme)), direction)
        rows.append(row | _properties(done))
        if len(rows) == MOST_ROWS:
            break
    against = " or ".join(f"the {each}" for each in runs["against"].unique() if each)
    mixed = series["time"] and "reference" in set(runs["against"])
    note = (
        (f"Errors and times are for {next(iter(resolutions.values()))}. " if alike else "")
        + (f"Errors are against {against}. " if against else "")
        + ("The grid's error can then hide the order in time. " if mixed else "")
        + (f"Only the first {MOST_ROWS} schemes are shown." if len(shown) > MOST_ROWS else "")
    )
    return Table(list(rows[0]), [list(row.values()) for row in rows]), note.strip()


def failures(runs: pd.DataFrame) -> Table | None:
    failed = runs[runs["status"] != "ok"].head(MOST_ROWS)
    rows = [
        [
            Cell(run["scheme"]),
            Cell(_resolution(run)),
            Cell(run["status"], False),
            Cell(run["reason"]),
        ]
        for _, run in failed.iterrows()
    ]
    return Table(["Scheme", "At", "Status", "Reason"], rows, frozenset({0, 3})) if rows else None


def every_run(runs: pd.DataFrame) -> Table:
    columns = {
        "Scheme": ("scheme", ""),
        "Nodes": ("nodes", ""),
        "dt": ("dt", "g"),
        **({"rtol": ("rtol", "g")} if controlled(runs).any() else {}),
        "Status": ("status", ""),
        "Max error": ("max_error", ".2e"),
        "L² error": ("l2_error", ".2e"),
        "Seconds": ("seconds", ".3g"),
        "Compiling": ("compile_seconds", ".2f"),
        "Steps": ("steps", ""),
        "Evaluations": ("evaluations", ""),
        "Factorisations": ("factorisations", ""),
        "Iterations": ("mean_iterations", ".2f"),
        "Warnings": ("warnings", ""),
    }
    rows = [
        [Cell(number(run[key], form)) for key, form in columns.values()]
        for _, run in runs.head(MOST_ROWS).iterrows()
    ]
    return Table(list(columns), rows, frozenset({0, len(columns) - 1}))


def _properties(done: pd.DataFrame) -> dict[str, Cell]:
    names = "Picard converged", "Stayed ≥\N{NO-BREAK SPACE}0", "Norm did not grow", "Metzler"
    if done.empty:
        return dict.fromkeys(names, Cell("–"))
    least, growth = done["minimum"].min(), done["norm_growth"].max()
    metzler, faulty = bool(done["metzler"].all()), done["metzler_faulty_share"].max()
    spelled = number(growth, ".3f" if growth < 1e3 else ".1e")
    spelled = f"1 + {growth - 1:.1e}" if _ROUNDING < growth - 1 < 5e-4 else spelled
    cells = (
        Cell(f"{done['mean_iterations'].max():.1f}", not done["unconverged_steps"].any()),
        Cell(number(least, ".1e") if least else "0", bool(least >= -_NOISE)),
        Cell(spelled, bool(growth <= 1 + _ROUNDING)),
        Cell("" if metzler else f"{faulty:.0%} faulty", metzler),
    )
    return dict(zip(names, cells, strict=True))


def _order(series: pd.DataFrame | None, direction: Direction) -> Cell:
    if series is None or math.isnan(order := series[f"order_in_{direction}"].iloc[0]):
        return Cell("–")
    text, declared = f"{order:.2f}", series["declared_order"].iloc[0]
    # Against the reference, the grid's own error can hide the order in time.
    if direction == "time" and "reference" not in set(series["against"]) and declared < math.inf:
        holds = None if order > declared + _SUSPECT else bool(order >= declared - _ORDER_SLACK)
        return Cell(f"{text} of {declared:g}", holds)
    return Cell(text, False if order < 0 else None)


def _resolution(run: Any) -> str:
    chosen = [key for key in ("rtol", "atol") if run[key] > 0] or ["dt"]
    steps = ", ".join(f"{key} = {number(run[key], 'g')}" for key in chosen)
    return f"{run['nodes'].replace('x', '×')} nodes, {steps}"


def _coarseness(runs: pd.DataFrame) -> list[tuple[float, ...]]:
    return list(runs[["rtol", "atol", "dt"]].fillna(0).itertuples(index=False))


def _size(nodes: str) -> int:
    return math.prod(map(int, nodes.split("x")))
