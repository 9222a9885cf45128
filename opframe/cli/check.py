"""``opframe check``."""

import argparse
import contextlib
import json
import math
import sys
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from opframe.cli.terminal import progress
from opframe.errors import InputError

if TYPE_CHECKING:
    from opframe.testing import Report, Result

_COLUMNS = {
    "stepper": ("order", "positivity", "contraction", "steady-states"),
    "splitting": ("sum", "metzler"),
}
_LEGEND = """\
Each cell is measured, with the declared value in brackets. Positivity and
contraction hold up to that value of dt·max|a_ii|. 'opframe check NAME' shows
every check, with its counterexample."""


def check(parser: argparse.ArgumentParser) -> None:
    """Measure a scheme's order, positivity and contraction, and hold it to what it declares."""
    parser.epilog = (
        "NAME is a stepper, a splitting or a problem from 'opframe list', or module:Class or "
        "file.py:Class, which may also be an Operator. Arguments go in brackets: 'strang(expm)'. "
        "The exit status is 1 if a check fails."
    )
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME", help="without it, a table of every registered scheme")
    add("--examples", type=int, metavar="N", help="random inputs per search (40; 10 in the table)")
    add("--seed", type=int, default=0, metavar="N", help="of those inputs")
    add("--json", action="store_true", help="print the report as JSON")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from opframe import testing

    single = arguments.name is not None
    options = {"seed": arguments.seed} | ({} if single else {"examples": 10})
    if arguments.examples is not None:
        options["examples"] = arguments.examples
    with contextlib.redirect_stdout(sys.stderr):  # A scheme that prints must not spoil the JSON.
        reports = [testing.check(arguments.name, **options)] if single else _catalogue(options)
    if arguments.json:
        plain = [report.to_dict() for report in reports]
        print(json.dumps(plain[0] if single else plain, indent=2))
    else:
        print(reports[0] if single else _table(reports))
    return 0 if all(reports) else 1


def _catalogue(options: dict[str, int]) -> list["Report"]:
    from opframe import Splitting, TimeStepper, testing
    from opframe.registry import KINDS, create, registered

    names = [(base, name) for base in (TimeStepper, Splitting) for name in sorted(registered(base))]
    reports = []
    with progress("check") as advance:
        for done, (base, name) in enumerate(names):
            advance(done, len(names))
            try:
                scheme = create(base, name)
            except Exception as error:  # One broken plug-in must not hide the other schemes.
                # Only a scheme that asks for arguments raises an InputError with no cause.
                asks = isinstance(error, InputError) and error.__cause__ is None
                result = testing.Result("skipped" if asks else "failed", str(error))
                kind: Any = KINDS[base]
                reports.append(testing.Report(name, kind, {"creation": result}))
            else:
                reports.append(replace(testing.check(scheme, **options), name=name))
    return reports


def _table(reports: list["Report"]) -> str:
    tables, lines = [], []
    for kind, columns in _COLUMNS.items():
        rows = [[kind, *columns, "verdict"]]
        for report in (each for each in reports if each.kind == kind):
            cells = [_cell(name, report.results.get(name)) for name in columns]
            verdict = "skipped" if "creation" in report.results else "ok"
            if not report:
                verdict = f"FAILED {', '.join(report.failures)}"
            rows.append([report.name, *cells, verdict])
        widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
        tables += ["".join(map(str.ljust, row, widths)).rstrip() for row in rows] + [""]
    for report in reports:
        reasons: dict[str, list[str]] = {}
        for name, result in report.results.items():
            if result.status in ("skipped", "failed"):
                first = result.detail.replace("\n", "; ")
                reasons.setdefault(f"{result.status}: {first}", []).append(name)
        lines += [f"{report.name}, {' and '.join(at)} {why}" for why, at in reasons.items()]
        refused = {why for result in report.results.values() for why in result.skips.values()}
        lines += [
            f"{report.name}, some inputs skipped: {why}"
            for why in sorted(refused)
            if f"skipped: {why}" not in reasons
        ]
    wrapped = (textwrap.fill(note, 80, subsequent_indent="  ") for note in lines)
    return "\n".join([*tables, _LEGEND, *wrapped])


def _cell(name: str, result: "Result | None") -> str:
    def spelled(value: float, digits: str) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if value == math.inf:
            return "exact" if name == "order" else "any"
        return format(round(value, 2) + 0, digits)

    if result is None or result.measured is None:
        return "-" if result is None else result.status
    measured = spelled(result.measured, ".2f" if name == "order" else ".3g")
    claimed = result.declared is not None and result.declared is not False
    return f"{measured} ({spelled(result.declared or 0, '.3g')})" if claimed else measured
