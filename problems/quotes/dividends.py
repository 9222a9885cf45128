"""Cash dividends, from ``--dividends`` or the file that it names."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from opframe import Array, Indices, InputError
from problems.quotes.clocks import has_date, has_expiry, read_expiry, read_stamp
from problems.quotes.dates import date_order, parse_moments
from problems.quotes.maturity import YEAR
from problems.quotes.names import ALIASES, key
from problems.quotes.numerals import decimal_mark, parse_numbers
from problems.quotes.options import Options, counted, note, warn
from problems.quotes.quotes import Quotes
from problems.quotes.source import Source
from problems.quotes.table import Column, pack, read_table
from problems.quotes.vendors import OPEN, bare

HEADERS = {
    "date": ["exdate", "exdividenddate", "exdivdate", "exdividend", "exeffdate", "date"],
    "amount": ["amount", "cashamount", "dividend", "dividends", "cashdividend", "div", "cash"],
    "underlying": ALIASES["underlying"],
}
_ENTRY = r"([^:=,;]+)[:=]([^:=,;\\/]+)"
_ROUNDING = 1e-6
"""In years. A maturity written with six decimals must still reach a dividend on its last day."""


@dataclass(frozen=True)
class Dividends:
    schedules: list[Array]
    """Each has a row for each dividend: its time in years, and its amount."""
    schedule: Indices
    """For each quote, the place of its schedule."""

    def groups(self, rows: Indices) -> Iterator[tuple[Indices, Array]]:
        """Each schedule that some of ``rows`` have, with their places among ``rows``."""
        for places in pd.Series(rows).groupby(self.schedule[rows]).indices.values():
            yield np.asarray(places), self.schedules[self.schedule[rows[places[0]]]]


def read_dividends(source: Source, quotes: Quotes) -> Dividends:
    options = source.options
    table = pd.concat([_entries(text, options) for text in options.dividends], ignore_index=True)
    names = [bare(name) for name in quotes.names]
    if names == [""] and table["name"].nunique() == 1:
        table["name"] = ""
    named = list(filter(None, names))
    if len(named) > 1 and (table["name"] == "").any():
        warn(f"--dividends gives one schedule to {len(named)} underlyings; a file can name each")
    if not table["name"].isin(["", *names]).any():
        ours = f"the quotes are on {named[0]}" if named else "the quotes name none"
        raise InputError(
            f"--dividends has none for these underlyings: it names {table['name'][0]}, and {ours}"
        )
    start, shift = _starts(source, quotes)
    keys = pd.DataFrame({"asset": quotes.underlying, "start": start, "shift": shift})
    schedule = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    own = {name: part[["day", "amount"]].to_numpy() for name, part in table.groupby("name")}
    schedules, none = [], np.empty((0, 2))
    for asset, today, hour in keys.drop_duplicates().itertuples(index=False):
        days, amounts = np.vstack([own.get(name, none) for name in {"", names[asset]}]).T
        times = (days + hour - today) / YEAR
        schedules.append(np.column_stack([times, amounts])[times > 0])
    firsts = np.array([times[:, 0].min(initial=math.inf) for times in schedules])
    reached = int((firsts[schedule] <= quotes.maturity.years).sum())
    note("dividends", f"{len(table):,} in cash; {counted(reached, 'quote')} with one still to come")
    if not reached:
        warn("no dividend of --dividends goes ex after the day of the quotes and by an expiry")
    return Dividends(schedules, schedule.astype(np.intp))


def _starts(source: Source, quotes: Quotes) -> tuple[Array, Array]:
    """When each quote was taken, and the time of day at which a stock goes ex on its clock."""
    maturity = quotes.maturity
    if maturity.start is not None and maturity.timed is not None:
        return maturity.start, np.where(maturity.timed, OPEN.hour / 24, 0)
    if has_date(source):
        start = np.floor(read_stamp(source).written)
    elif has_expiry(source):
        start = np.rint(np.floor(read_expiry(source).written) - YEAR * maturity.years)
    else:
        raise source.lacks("date", "--date YYYY-MM-DD, from which --dividends counts,")
    source.invalid |= np.isnan(start) & np.isfinite(maturity.years)
    return start, np.full(len(source), -_ROUNDING * YEAR)


def _entries(text: str, options: Options) -> pd.DataFrame:
    """The name, the day and the amount of each dividend in one ``--dividends``."""
    if re.fullmatch(rf"{_ENTRY}([,;]{_ENTRY})*", text) and not os.path.isfile(text):
        dates, amounts = zip(*re.findall(_ENTRY, text), strict=True)
        columns = {"date": Column("", [pack(dates)]), "amount": Column("", [pack(amounts)])}
        mark, origin = "point", "--dividends"
    elif os.path.exists(text):
        columns, origin = _columns(Path(text), options), text
        mark = options.decimal or decimal_mark([columns["amount"]])
    else:
        raise InputError(
            f"--dividends {text!r} is no file, nor like 2024-05-10:0.25,2024-08-12:0.25"
        )
    order = options.date_order or date_order(columns["date"].cells())
    day = np.floor(parse_moments(columns["date"], order).written)
    amount = parse_numbers(columns["amount"], mark)
    for name, good in ("date", np.isfinite(day)), ("amount", np.isfinite(amount) & (amount >= 0)):
        if not good.all():
            cell = columns[name].cell(int(good.argmin()))[:40]
            like = "2024-05-10" if name == "date" else "0.25, in the currency of the spot"
            raise InputError(f"the {name} {cell!r} in {origin} is not like {like}")
    cells = columns["underlying"].cells() if "underlying" in columns else [""] * len(day)
    return pd.DataFrame({"name": [bare(c.strip()) for c in cells], "day": day, "amount": amount})


def _columns(path: Path, options: Options) -> dict[str, Column]:
    def names(row: list[str]) -> set[str]:
        found = {name for name, headers in HEADERS.items() if set(map(key, row)) & set(headers)}
        return found if found >= {"date", "amount"} else set()

    plain = replace(options, columns={}, sheet=None)
    wanted = "a file of dividends needs the columns ex_date and amount, and may have underlying"
    table = read_table(path, plain, names, wanted)
    if table.overlong.size:
        raise InputError(f"row {table.overlong[0]} of {path} has more cells than headers")

    def headed(name: str) -> Iterator[Column]:
        return (c for header in HEADERS[name] for c in table.columns if key(c.header) == header)

    return {name: column for name in HEADERS if (column := next(headed(name), None))}
