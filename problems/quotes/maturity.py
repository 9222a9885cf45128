"""Each quote's time to expiry in years, from a span of time or from two dates."""

from dataclasses import dataclass

import numpy as np

from opframe import Array, InputError, Mask
from problems.quotes.clocks import has_date, has_expiry, read_span
from problems.quotes.names import key
from problems.quotes.options import note, warn
from problems.quotes.source import Source
from problems.quotes.underlyings import Underlyings

YEAR = 365
_IN_A_YEAR = {"day": YEAR, "week": YEAR / 7, "month": 12, "hour": 24 * YEAR}


@dataclass(frozen=True)
class Maturity:
    years: Array
    derived: bool
    """Whether the years were worked out, and so stand nowhere in the file."""
    start: Array | None = None
    end: Array | None = None
    timed: Mask | None = None
    """The last three are those of `Span`, if the years come from dates."""


def read_maturity(source: Source, underlyings: Underlyings) -> Maturity:
    options = source.options
    dated = has_expiry(source) and has_date(source)
    asked = [name for name in ("maturity", "days") if source.asks_for(name)]
    flags = [f"--{name}" for name in ("date", "expiry") if getattr(options, name)]
    maturity = None
    if asked or not (dated and (flags or {"date", "expiry"} & set(options.columns))):
        if asked == ["days"]:
            maturity = _counted(source, "days", source.numbers("days"), "day")
        elif "maturity" in source:
            maturity = _from_span(source, stated=bool(asked), dated=dated)
        elif "days" in source and not (dated and ("date" in source or source.title.date_order)):
            # The date in a title that is no known vendor's may be the day when it was saved.
            maturity = _counted(source, "days", source.numbers("days"), "day")
    if maturity:
        lack = "date of the quotes" if has_expiry(source) else "expiry dates"
        why = "--column gives the maturity" if asked else f"the file has no {lack}"
        for unused in set(flags) - ({"--date"} if options.dividends else set()):
            warn(f"{unused} is not used, since {why}")
        return maturity
    if dated:
        span = read_span(source, underlyings)
        return Maturity((span.end - span.start) / YEAR, True, span.start, span.end, span.timed)
    if has_expiry(source):
        raise source.lacks("date", "the day of the quotes as --date YYYY-MM-DD")
    fix = "--expiry YYYY-MM-DD" + ("" if has_date(source) else " with --date YYYY-MM-DD")
    raise source.lacks("maturity", f"{fix}, --column expiry=HEADER, --column days=HEADER")


def _from_span(source: Source, *, stated: bool, dated: bool) -> Maturity | None:
    """A column such as `timeToMaturity`, whose header may not say its unit. None if the
    dates serve better.
    """
    spans = source.numbers("maturity")
    column = source["maturity"]
    header = column.header
    known = spans[np.isfinite(spans) & ~source.invalid]
    stated = stated or "maturity" in source.options.scales
    for unit in _IN_A_YEAR:
        if column.says(unit) and not stated:
            return _counted(source, "maturity", spans, unit)
    if known.size and not stated and not column.says("year|yr"):
        # Two things suggest days: a large median, and whole numbers. One stray cell gives neither.
        typical = np.quantile(known, 0.5, method="lower")
        whole = (known == known.round()).all() and (known >= 5).sum() >= min(2, known.size)
        if typical >= 20 or whole:
            if dated:
                return None
            if _counts_days(source, spans):
                return _counted(source, "maturity", spans, "day", ", as the expiry dates show")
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
        expiry = source.moments("expiry").written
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


def _counted(source: Source, name: str, spans: Array, unit: str, why: str = "") -> Maturity:
    note("maturity", f"{source.label(name)}, in {unit}s{why}; {_IN_A_YEAR[unit]:.4g} to a year")
    return Maturity(spans / _IN_A_YEAR[unit], derived=True)
