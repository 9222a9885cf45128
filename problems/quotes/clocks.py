"""The moments at which each quote was taken and at which it expires."""

import math
import re
from dataclasses import dataclass
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from opframe import Array, InputError, Mask
from problems.quotes.columns import snapshot
from problems.quotes.dates import Moments, date_order, format_date, parse_moments
from problems.quotes.options import note, warn
from problems.quotes.source import Source
from problems.quotes.table import END, Column
from problems.quotes.underlyings import Underlyings
from problems.quotes.vendors import CLOSE, Clock

_SOON = 30
"""Days to expiry within which a doubt of some hours is worth a warning. At 30 days, 7 hours move a
volatility by a two-hundredth of itself."""
_LAST_SATURDAY = (date(2015, 12, 19) - date(1970, 1, 1)).days
"""Monthly options in the US bore Saturday's date until February 2015, and some that were already
listed kept it to the end of that year."""


@dataclass(frozen=True)
class Span:
    """In days since 1970, on the clock of each quote's market."""

    start: Array
    end: Array
    timed: Mask
    """Whether the quote has a time of day. If not, both ends are whole days."""


def has_expiry(source: Source) -> bool:
    by_symbol = source.symbols and np.isfinite(source.symbols.expiry).any()
    return bool(source.options.expiry or "expiry" in source or by_symbol or source.title.expiry)


def has_date(source: Source) -> bool:
    return bool(source.options.date or "date" in source or source.title.date)


def read_span(source: Source, underlyings: Underlyings) -> Span:
    expiry, stamp = read_expiry(source), read_stamp(source)
    timed = _is_timed(source, stamp, expiry)
    clocks, place = underlyings.clocks, underlyings.clock
    if source.options.expiry_time:
        clocks, place = [_own_clock(source.options.expiry_time)], np.zeros_like(place)
    start, end = stamp.written.copy(), expiry.written.copy()
    by_clock, used = np.zeros(len(source), bool), []
    for k in np.unique(place):
        rows, clock = place == k, clocks[k]
        local = expiry.on(clock.zone)
        # Midnight, as written or on the market's clock, is how programs write a plain date.
        local = np.where(expiry.written % 1 == 0, expiry.written, local)
        plain = rows & timed & (local % 1 == 0)
        start[rows & timed] = stamp.on(clock.zone)[rows & timed]
        end[rows] = _off_saturday(np.where(timed, local, np.floor(local)))[rows]
        end[plain] += clock.hour / 24
        by_clock |= plain
        used += [str(clock)] * bool(plain.any())
    # Where both ends have a UTC offset, subtract in UTC, so that summer time adds no hour.
    instants = timed & ~by_clock & np.isfinite(stamp.offset + expiry.offset)
    start = np.where(instants, end - (expiry.on("UTC") - stamp.on("UTC")), start)
    note("maturity", "calendar days / 365" + (f", up to {' or '.join(used)}" if used else ""))
    if not source.options.expiry_time:
        soon = by_clock & (end > start) & (end - start < _SOON)
        _warn_of_doubts(soon & (place == clocks.index(CLOSE)), underlyings, stamp, end)
    return Span(start, end, timed)


def read_expiry(source: Source) -> Moments:
    if text := source.options.expiry:
        if "expiry" in source and len(source["expiry"].distinct()[1]) > 1:
            warn(f"--expiry gives one date to all the expiries in {source.label('expiry')}")
        elif source.symbols and len(pd.Series(source.symbols.expiry).dropna().unique()) > 1:
            warn(f"--expiry gives one date to all the expiries in {source.label('symbol')}")
        return _one_moment(source, "expiry", text, "--expiry")
    if "expiry" in source:
        note("expiry", source.label("expiry"))
        return source.moments("expiry")
    if source.title.expiry and not (source.symbols and np.isfinite(source.symbols.expiry).any()):
        return _one_moment(source, "expiry", source.title.expiry, "the title")
    note("expiry", f"the symbols in {source.label('symbol')}")
    unsaid = np.full(len(source), np.nan)
    return Moments(source.from_symbols("expiry"), unsaid, np.zeros(len(source), bool))


def read_stamp(source: Source) -> Moments:
    """When each quote was taken."""
    if text := source.options.date:
        return _one_moment(source, "date", text, "--date")
    if "date" not in source:
        return _one_moment(source, "date", source.title.date or "", "the title")
    stamp = source.moments("date")
    if not (stamp.written % 1 > 0).any():
        if "time" in source:
            note("date", f"{source.label('date')} and {source.label('time')}")
            return source.moments("time", _at(stamp, source["time"]))
        if "bid" in source and re.fullmatch(
            r"([01]\d|2[0-3])[0-5]\d", at := snapshot(source["bid"])
        ):
            note(
                "date",
                f"{source.label('date')}, at {at[:2]}:{at[2:]} as {source.label('bid')} says",
            )
            written = stamp.written + (int(at[:2]) + int(at[2:]) / 60) / 24
            return Moments(written, np.full(len(source), np.nan), np.ones(len(source), bool))
    note("date", source.label("date"))
    return stamp


def _at(days: Moments, times: Column) -> Column:
    """The dates and the times of day, spelled as one."""
    codes, distinct = pd.factorize(days.written)
    dates = [*map(format_date, distinct), ""]  # NaN has the code −1.
    pairs = zip(codes, times.cells(), strict=True)
    return Column("", [END.join(dates[k] and f"{dates[k]} {time}" for k, time in pairs)])


def _one_moment(source: Source, name: str, text: str, origin: str) -> Moments:
    try:
        order = source.date_order if origin == "the title" else source.options.date_order
        moment = parse_moments(Column("", [text.replace(END, "")]), order or date_order([text]))
    except InputError:
        moment = None
    if moment is None or not math.isfinite(moment.written[0]):
        raise InputError(f"{text!r}, from {origin}, is not a clear date; give --{name} YYYY-MM-DD")
    note(name, f"{format_date(moment.written[0])}, from {origin}")
    return Moments._make(np.repeat(field, len(source)) for field in moment)


def _is_timed(source: Source, stamp: Moments, expiry: Moments) -> Mask:
    """Midnight is a time of day too, unless all signs say that it only pads a date."""
    timed: Mask = stamp.written % 1 > 0
    if source.options.date or timed.any():
        return timed | stamp.has_clock | bool(timed.mean() > 0.5)
    padded = expiry.has_clock.any() and not (expiry.written % 1 > 0).any()
    if padded or not stamp.has_clock.any():
        return timed
    if np.isfinite(stamp.offset).any() or expiry.has_clock.any():
        note("", "midnight is taken as the time of the quotes")
        return stamp.has_clock
    if (expiry.written - stamp.written < _SOON).any():
        warn("00:00 is taken as no time of day; if it is the quotes' time, give it with --date")
    return timed


def _own_clock(text: str) -> Clock:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?: +([\w/+-]+))?", text.strip())
    try:
        if match:
            return Clock(int(match[1]) + int(match[2]) / 60, ZoneInfo(match[3] or CLOSE.zone).key)
    except (KeyError, ValueError, OSError):
        pass
    raise InputError(f"--expiry-time {text!r} is not like 09:30 or '15:30 Asia/Kolkata'")


def _is_third(weekday: int, days: Array) -> Mask:
    """Whether each day is its month's third Friday (4), or the Saturday (5) after that."""
    dates = pd.to_datetime(np.floor(days), unit="D")
    return np.asarray((dates.day_of_week == weekday) & ((dates.day - weekday + 3) // 7 == 2))


def _off_saturday(days: Array) -> Array:
    """The last day of trading for the old monthly options: Friday, or Thursday before Easter."""
    rows = np.flatnonzero(np.floor(days) <= _LAST_SATURDAY)
    rows = rows[_is_third(5, days[rows])]
    days = days.copy()
    for day in np.unique(np.floor(days[rows])):
        is_easter = pd.offsets.Easter().is_on_offset(pd.Timestamp(day + 1, unit="D"))
        days[rows[np.floor(days[rows]) == day]] = day - 1 - is_easter
    if rows.size:
        note("", "expiries on a Saturday are moved to the last day of trading")
    return days


def _warn_of_doubts(soon: Mask, underlyings: Underlyings, stamp: Moments, end: Array) -> None:
    """``soon`` marks the quotes that expire shortly, and at New York's close for want of better."""
    if _is_third(4, end[soon & underlyings.unsure]).any():
        warn(
            "the file has no known roots, so monthly index options are taken to expire at 16:00; "
            "for those that settle at the open, give --column root=HEADER or --expiry-time 09:30"
        )
    if (soon & (stamp.offset > 0) & ~underlyings.european).any():
        warn(
            "the quotes are stamped east of Greenwich, but taken to expire at 16:00 in New York; "
            "if they do not, give a flag like --expiry-time '15:30 Asia/Kolkata'"
        )
