"""The ``opframe iv`` command."""

import argparse
import math
import os
import sys
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

from opframe.errors import InputError, unknown
from opframe.files import atomic_write, check_writable
from problems.quotes.names import ALIASES
from problems.quotes.options import Options, QuoteWarning, note

_PICTURES = (".png", ".svg", ".pdf")
_NOT_CSV = (*_PICTURES, ".xlsx", ".xls", ".json", ".parquet", ".gz", ".zip")


def iv(parser: argparse.ArgumentParser) -> None:
    """Find the implied volatilities of a file of option quotes."""
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a CSV file or an xlsx workbook")
    add("--out", type=Path, metavar="FILE.csv", help="write here, and not to standard output")
    add("--plot", type=Path, metavar="FILE.png", help="draw the smiles (png, svg or pdf)")

    add = parser.add_argument_group("facts that the file lacks").add_argument
    add("--spot", type=_spot, metavar="X", help="the price of the underlying")
    add("--rate", type=_fraction, metavar="X", help="0.05 or 5%% (default: from put-call parity)")
    add("--dividend", type=_fraction, metavar="X", help="the dividend yield (default: 0)")
    add("--date", metavar="D", help="when the quotes were taken: 2024-03-15 or '2024-03-15 10:30'")
    add("--style", type=str.lower, choices=["european", "american"], help="default: european")
    add("--kind", type=str.lower, choices=["call", "put"], help="for quotes that do not say")

    add = parser.add_argument_group("where the file is unclear").add_argument
    add(
        "--column",
        dest="columns",
        type=_column,
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help=f"the column that holds NAME, which is one of: {', '.join(ALIASES)}",
    )
    add("--decimal", choices=["point", "comma"], help="the decimal mark in 1.234 and 1,234")
    add("--date-order", choices=["dmy", "mdy"], help="the order in 01/02/2024")
    add("--encoding", metavar="NAME", help="such as cp1251 or gbk (default: Unicode)")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    warnings.simplefilter("default", QuoteWarning)  # Whatever PYTHONWARNINGS says.
    _check_destinations(arguments.file, arguments.out, arguments.plot)
    arguments.columns = dict(arguments.columns)
    for name in arguments.columns.keys() - ALIASES.keys():
        raise unknown("--column name", name, ALIASES)
    options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})

    from problems.quotes.market import read_market
    from problems.quotes.quotes import read_quotes
    from problems.quotes.solving import solve
    from problems.quotes.source import Source
    from problems.quotes.writing import write_csv

    source = Source(arguments.file, options)
    quotes = read_quotes(source)
    market = read_market(source, quotes)
    table, invalid = source.table, source.invalid
    del source  # What it has parsed is no longer needed, and is large for a large file.
    added = solve(quotes, market, invalid)
    if arguments.out:
        with atomic_write(arguments.out) as scratch, scratch.open("wb") as file:
            write_csv(file, table, added)
    else:
        write_csv(sys.stdout.buffer, table, added)
        sys.stdout.flush()
    counts = Counter(added["status"]).most_common()
    note("status", ", ".join(f"{count:,} {status}" for status, count in counts))
    if arguments.plot:
        from problems.quotes.plotting import draw_smiles

        figure = draw_smiles(quotes, market, added["implied_vol"], added["status"] == "ok")
        with atomic_write(arguments.plot) as scratch:
            figure.savefig(scratch)


def _check_destinations(file: Path, out: Path | None, plot: Path | None) -> None:
    for flag, path in ("--out", out), ("--plot", plot):
        if path:
            check_writable(path)
            if path.exists() and file.exists() and path.samefile(file):
                raise InputError(f"{flag} {path} would overwrite the input; choose another name")
    if out and out.suffix.lower() in _NOT_CSV:
        raise InputError(f"--out writes CSV; name the file {out.with_suffix('.csv')}")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot {plot} must end in one of {', '.join(_PICTURES)}")
    with suppress(OSError):  # The input may not exist, and standard output may not be a file.
        if (
            not out
            and file.is_file()
            and os.path.samestat(file.stat(), os.fstat(sys.stdout.fileno()))
        ):
            raise InputError(f"standard output goes to the input {file}; choose another name")


def _number(text: str, example: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r} is not a number like {example}")


def _spot(text: str) -> float:
    if (value := _number(text, "4505.1")) <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above 0")
    return value


def _fraction(text: str) -> float:
    return _number(text.removesuffix("%"), "0.05 or 5%") / (100 if text.endswith("%") else 1)


def _column(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=HEADER, like strike=Exercise")
    return name.strip().lower(), header.strip()
