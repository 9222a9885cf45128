"""Dates and times in their many spellings, as days since 1970 on a New York clock."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from opframe.arrays import Array
from opframe.errors import InputError
from problems.quotes.numerals import UNREADABLE, is_blank
from problems.quotes.table import Column

_EPOCH = datetime(1970, 1, 1)
_DAY = timedelta(days=1)
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(
    r"(?:\bat\b|@|(?<=\d)t)?\s*(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?"
    r"\s*(?:e[sd]?t|(z|utc|gmt)|([-+]\d\d:?\d\d))?$"
)
_FILLER = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_EITHER_ORDER = re.compile(r"(?<![\d/-])(\d\d?)[/ -](\d\d?)[/ -](?:\d{4}|\d\d)(?![\d:])")


def is_date(text: str) -> bool:
    return any(math.isfinite(parse_date(text, order)) for order in ("dmy", "mdy"))


def date_order(cells: Iterable[str]) -> str | None:
    """Whether dates like 01/02/2024 are ``dmy`` or ``mdy``, going by those that fit only one."""
    proofs: dict[str, str] = {}
    doubtful = ""
    for cell in cells:
        if match := _EITHER_ORDER.search(cell):
            first, second = int(match[1]), int(match[2])
            if min(first, second) <= 12 < max(first, second):
                proofs.setdefault("dmy" if first > 12 else "mdy", cell)
            elif first != second and is_date(cell):
                doubtful = doubtful or cell
    if doubtful and len(proofs) != 1:
        clash = f" (the file has both {proofs['dmy']!r} and {proofs['mdy']!r})" if proofs else ""
        raise InputError(
            f"the date {doubtful!r} may have the day or the month first{clash}; "
            "give --date-order dmy or --date-order mdy"
        )
    return next(iter(proofs)) if len(proofs) == 1 else None


def parse_dates(column: Column, order: str | None) -> Array:
    codes, cells = column.distinct()
    return np.array([parse_date(cell, order) for cell in cells])[codes]


def parse_date(text: str, order: str | None) -> float:
    """Days since 1970. A whole number is a date with no time of day."""
    if is_blank(text):
        return math.nan
    try:
        moment = _moment(unicodedata.normalize("NFKC", text).strip(), order)
        # Midnight in any zone is how programs write a plain date.
        if moment.tzinfo and (moment.hour or moment.minute or moment.second):
            moment = moment.astimezone(ZoneInfo("America/New_York"))
    except (ValueError, OverflowError):
        return UNREADABLE
    if not 1900 < moment.year < 2200:
        return UNREADABLE
    return (moment.replace(tzinfo=None) - _EPOCH) / _DAY


def format_date(days: float) -> str:
    return f"{_EPOCH + timedelta(seconds=round(days * 86400)):%Y-%m-%d %H:%M}".removesuffix(
        " 00:00"
    )


def _moment(text: str, order: str | None) -> datetime:
    if match := re.fullmatch(r"(\d+)([.,]\d*)?", text):
        digits, value = len(match[1]), float(text.replace(",", "."))
        if digits == 5:  # A spreadsheet's serial number.
            return datetime(1899, 12, 30) + value * _DAY
        if digits in (10, 13):  # Unix time, in seconds or milliseconds.
            return datetime.fromtimestamp(value / 10 ** (digits - 10), UTC)
        text = match[1]
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        text = text.casefold()
    clock = "00:00"
    if time := _TIME.search(text):
        text = text[: time.start()]
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        clock = f"{hour:02}:{time[2]}:{time[3] or '00'}{'Z' if time[5] else time[6] or ''}"
    year, month, day = _calendar(_FILLER.sub("", text), order)
    if year < 100:
        year += 2000 if year < 70 else 1900
    return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}")


def _calendar(text: str, order: str | None) -> tuple[int, int, int]:
    """Year, month and day. Like ``int``, it raises ValueError for anything else."""
    first, second, third = re.findall(r"\d+|[a-z]+", text)
    if len(first) == 4 and first.isdigit():
        return int(first), _month(second), int(third)
    if first.isalpha():
        day_first = False
    elif second.isalpha() or "." in text:
        day_first = True
    else:
        day_first = order == "dmy" if order else int(first) > 12
    day, month = (first, second) if day_first else (second, first)
    return int(third), _month(month), int(day)


def _month(word: str) -> int:
    for number, name in enumerate(_MONTHS.split(), start=1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return int(word)
