"""Each quote's time to expiry in years, from a span of time or from two dates."""

import math
from dataclasses import dataclass

import numpy as np

from opframe.arrays import Array
from opframe.errors import InputError
from problems.quotes.contracts import MORNING_ROOTS
from problems.quotes.dates import date_order, format_date, parse_date
from problems.quotes.names import key
from problems.quotes.options import note, warn
from problems.quotes.source import Source

_YEAR = 365
_OPEN, _CLOSE = 9.5 / 24, 16 / 24


@dataclass(frozen=True)
class Maturity:
    years: Array
    derived: bool
    """Whether the years were worked out, and so stand nowhere in the file."""


def read_maturity(source: Source) -> Maturity:
    options = source.options
    has_expiry = "expiry" in source or "symbol" in source
    dated = has_expiry and bool(options.date or "date" in source or source.title.date)
    asked = [name for name in ("maturity", "days") if options.columns.get(name) and name in source]
    if dated and not asked and (options.date or {"date", "expiry"} & set(options.columns)):
        return _from_dates(source)
    if options.date:
        why = "--column gives the maturity" if asked else "the file has no expiry dates"
        warn(f"--date is not used, since {why}")
    if asked == ["days"]:
        return _from_days(source, "days", source.numbers("days"))
    if "maturity" in source:
        return _from_span(source, stated=bool(asked), dated=dated)
    if dated:
        return _from_dates(source)
    if "days" in source:
        return _from_days(source, "days", source.numbers("days"))
    if has_expiry:
        raise source.lacks("date", "the day of the quotes as --date YYYY-MM-DD")
    raise source.lacks("maturity", "--column expiry=HEADER, --column days=HEADER")


def _from_span(source: Source, *, stated: bool, dated: bool) -> Maturity:
    """A column such as `timeToMaturity`, whose header may not say its unit."""
    spans = source.numbers("maturity")
    column = source.columns["maturity"]
    header = column.header
    known = spans[np.isfinite(spans) & ~source.invalid]
    if column.says("day") and not stated:
        return _from_days(source, "maturity", spans)
    if known.size and not stated and not column.says("year|yr"):
        # Neither sign of days can come from one stray cell.
        typical = np.quantile(known, 0.5, method="lower")
        whole = (known == known.round()).all() and (known >= 5).sum() >= min(2, known.size)
        if typical >= 20 or whole:
            if dated:
                return _from_dates(source)
            if _counts_days(source, spans):
                return _from_days(source, "maturity", spans, ", as the expiry dates show")
            doubt = (
                f"{known.max():g} in the column {header!r} may be days or years; give "
                f"--column 'days={header}' or --column 'maturity={header}'"
            )
            if typical >= 20 or key(header) != "maturity":
                raise InputError(doubt)
            warn(doubt)
    note("maturity", f"{source.label('maturity')}, in years")
    return Maturity(spans, derived=False)


def _counts_days(source: Source, spans: Array) -> bool:
    """Whether the spans grow by one for each day of the expiry date."""
    if "expiry" in source:
        [expiry] = source.dates("expiry")
    elif source.symbols:
        expiry = source.symbols.expiry
    else:
        return False
    both = np.isfinite(expiry + spans)
    if len(np.unique(expiry[both])) < 2:
        return False
    start = (expiry - spans)[both]
    agree = np.abs(start - np.median(start)) < 1
    return bool(agree.mean() > 0.9 and np.ptp(expiry[both][agree]) >= 1)


def _from_days(source: Source, name: str, days: Array, why: str = "") -> Maturity:
    note("maturity", f"{source.label(name)}, in days{why}; {_YEAR} to a year")
    return Maturity(days / _YEAR, derived=True)


def _from_dates(source: Source) -> Maturity:
    given = source.options.date
    names = [name for name in (["expiry"] if given else ["expiry", "date"]) if name in source]
    read = dict(zip(names, source.dates(*names), strict=True))
    symbols = source.symbols
    if "expiry" in read:
        expiry = read["expiry"]
        note("expiry", source.label("expiry"))
    else:
        assert symbols
        expiry = symbols.expiry
        note("expiry", f"the symbols in {source.label('symbol')}")
    if "date" in read:
        date = read["date"]
        note("date", source.label("date"))
    else:
        origin = "--date" if given else "the title"
        moment = _one_date(given or source.title.date or "", origin)
        date = np.full(len(source), moment)
        note("date", f"{format_date(moment)}, from {origin}")

    timed = date % 1 > 0
    hour = np.full(len(source), _CLOSE)
    if symbols:
        hour[np.isin(symbols.roots, list(MORNING_ROOTS))[symbols.root]] = _OPEN
    end = np.where(expiry % 1 > 0, expiry, expiry + hour)
    rule = f"calendar days / {_YEAR}"
    if (timed & (expiry % 1 == 0)).any():
        morning = " (09:30 where the index settles at the open)" if (hour == _OPEN).any() else ""
        rule += f", up to 16:00 New York time{morning}"
    note("maturity", rule)
    return Maturity(np.where(timed, end - date, np.floor(expiry) - date) / _YEAR, derived=True)


def _one_date(text: str, origin: str) -> float:
    try:
        moment = parse_date(text, date_order([text]))
    except InputError:
        moment = math.nan
    if not math.isfinite(moment):
        raise InputError(f"{text!r}, from {origin}, is not a clear date; give --date YYYY-MM-DD")
    return moment
