"""``opframe ablate``."""

import argparse
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

from opframe.cli.terminal import printable, progress

if TYPE_CHECKING:
    import pandas as pd

_MOST_LINES = 30


def ablate(parser: argparse.ArgumentParser) -> None:
    """Run a study that compares schemes, and write its tables, figures and report."""
    parser.epilog = (
        "A run that fails becomes a row with its reason. After an interruption, "
        "the same command resumes the study."
    )
    add = parser.add_argument
    add("study", metavar="STUDY", help="a TOML file, or quick, paper, positivity or benchop")
    add("--out", required=True, metavar="DIR", help="the folder for the results")
    add("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    add(
        "--max-runs",
        type=int,
        default=100_000,
        metavar="N",
        help="refuse a larger study (default: %(default)s)",
    )
    add("--retry", action="store_true", help="run again what failed last time")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    from opframe.studies import api

    with progress(arguments.study) as report:
        results = api.ablate(
            arguments.study,
            arguments.out,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            max_runs=arguments.max_runs,
            retry=arguments.retry,
            progress=report,
        )
    _summarise(results)
    counts = ", ".join(f"{n} {status}" for status, n in results["status"].value_counts().items())
    print(f"{len(results)} run{'s' * (len(results) != 1)}: {counts}")
    print(f"Report: {Path(arguments.out) / 'report.html'}")


def _summarise(results: "pd.DataFrame") -> None:
    from opframe.studies.verdicts import what_held

    for title, runs in results.groupby("experiment", sort=False):
        table, note = what_held(runs)
        # The properties after the orders need their marks, which the report has room for.
        kept = table.header.index("Picard converged")
        lines = [table.header, *([cell.text for cell in row] for row in table.rows[:_MOST_LINES])]
        lines = [[printable(text) for text in line[:kept]] for line in lines]
        first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
        print(printable(str(title)))
        for name, *cells in lines:
            print(f"  {name:<{first}}", *map(str.rjust, cells, widths), sep="  ")
        more = "The report has more schemes. " * (len(table.rows) > _MOST_LINES)
        print(textwrap.indent(textwrap.fill(more + printable(note), 76), "  "), end="\n\n")
