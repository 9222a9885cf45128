"""The ``opframe iv`` command."""

import argparse
import math
import os
import sys
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from decimal import Decimal
from pathlib import Path

from opframe import InputError
from opframe.plugins import atomic_write, check_writable, unknown
from problems.quotes.names import ALIASES
from problems.quotes.options import OF_SPOT, SCALED, Options, QuoteWarning, Scale, note

_PICTURES = (".png", ".svg", ".pdf")
_NOT_CSV = (*_PICTURES, ".xlsx", ".xls", ".json", ".parquet", ".gz", ".zip")


def iv(parser: argparse.ArgumentParser) -> None:
    """Find the implied volatilities of a file of option quotes."""
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="CSV, a workbook, JSON or Parquet, packed or not")
    add("--out", type=Path, metavar="FILE.csv", help="write here, and not to standard output")
    add("--plot", type=Path, metavar="FILE.png", help="draw the smiles (png, svg or pdf)")
    add("--greeks", action="store_true", help="add delta, gamma, vega, theta and rho")

    add = parser.add_argument_group("facts that the file lacks").add_argument
    add("--spot", type=_spot, metavar="X", help="the price of the underlying")
    add("--rate", type=_fraction, metavar="X", help="0.05 or 5%% (default: from put-call parity)")
    add("--dividend", type=_fraction, metavar="X", help="the dividend yield (default: 0)")
    add(
        "--dividends",
        action="append",
        default=[],
        metavar="DATE:AMOUNT,...|FILE",
        help="cash dividends by their ex-dates, or a file with ex_date, amount and underlying",
    )
    add(
        "--implied-carry",
        action="store_true",
        help="imply each expiry's yield or borrow rate from its calls and puts near the money",
    )
    add("--date", metavar="D", help="when the quotes were taken: 2024-03-15 or '2024-03-15 10:30'")
    add("--expiry", metavar="D", help="when the options expire: 2024-06-21")
    add("--expiry-time", metavar="T", help="09:30 or '15:30 Asia/Kolkata' (default: by the root)")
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
    add(
        "--scale",
        dest="scales",
        type=_scale,
        action="append",
        default=[],
        metavar="NAME=FACTOR",
        help="multiply a column: strike=0.001, rate=1%%, or price=spot for prices in coins",
    )
    add("--kind-words", type=_words, metavar="CALL,PUT", help="the file's words for the two kinds")
    add("--decimal", choices=["point", "comma"], help="the decimal mark in 1.234 and 1,234")
    add("--date-order", choices=["dmy", "mdy"], help="the order in 01/02/2024")
    add("--encoding", metavar="NAME", help="such as cp1251 or gbk (default: Unicode)")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the file in an archive")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> None:
    warnings.simplefilter("default", QuoteWarning)  # Whatever PYTHONWARNINGS says.
    inputs = [arguments.file, *map(Path, filter(os.path.isfile, arguments.dividends))]
    for file in inputs:
        _check_destinations(file, arguments.out, arguments.plot)
    arguments.columns, arguments.scales = dict(arguments.columns), dict(arguments.scales)
    for name in arguments.columns.keys() - ALIASES.keys():
        raise unknown("--column name", name, ALIASES)
    for name in arguments.scales.keys() - SCALED:
        raise unknown("--scale name", name, SCALED)
    options = Options(**{field.name: getattr(arguments, field.name) for field in fields(Options)})

    import numpy as np

    from problems.quotes.carry import imply_carry
    from problems.quotes.market import read_market
    from problems.quotes.quotes import read_quotes
    from problems.quotes.sense import check_results
    from problems.quotes.solving import greek_columns, solve
    from problems.quotes.source import Source
    from problems.quotes.writing import write_csv

    with np.errstate(all="ignore"):  # Bad quotes pass through the arithmetic to their status.
        source = Source(arguments.file, options)
        quotes, market = read_market(source, read_quotes(source))
        table, invalid, vendor_vol = source.table, source.invalid, source.vendor_vols()
        del source  # What it has parsed is no longer needed, and is large for a large file.
        implied = options.implied_carry and not market.on_forward
        if implied:
            market = imply_carry(quotes, market, table.rows)
        added = solve(quotes, market, invalid)
        if implied:
            added["implied_yield"] = market.dividend
        if options.greeks:
            added |= greek_columns(quotes, market, added["implied_vol"])
        check_results(quotes, market, added, vendor_vol, options)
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
    value = _number(text.removesuffix("%"), "0.05 or 5%")
    # In binary, 1.8 / 100 is not 0.018.
    return float(Decimal(repr(value)) / 100) if text.endswith("%") else value


def _scale(text: str) -> tuple[str, Scale]:
    name, _, factor = text.lower().replace(" ", "").partition("=")
    if name == "price" and factor in OF_SPOT:
        return name, factor
    with suppress(argparse.ArgumentTypeError):
        if (value := _fraction(factor)) > 0:
            return name, value
    raise argparse.ArgumentTypeError(f"{text!r} is not like strike=0.001, rate=1% or price=spot")


def _words(text: str) -> tuple[str, str]:
    call, _, put = map(str.strip, text.partition(","))
    if not call or not put or "," in put or call.casefold() == put.casefold():
        raise argparse.ArgumentTypeError(f"{text!r} is not a call's word and a put's, like 0,1")
    return call, put


def _column(text: str) -> tuple[str, str]:
    name, equals, header = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=HEADER, like strike=Exercise")
    return name.strip().lower(), header.strip()
