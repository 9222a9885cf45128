"""The symbols of contracts, such as ``XYZ240621C00105000``. To add a format, add a row."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import count

import numpy as np
import pandas as pd

from opframe import Array, Indices, Mask
from problems.quotes.table import END, Column
from problems.quotes.vendors import COIN_ROOT

_PARTS = {
    "ROOT": r"(?P<root>[$^]?[A-Z][A-Z0-9./_-]{0,11}?)",
    "KIND": r"(?P<kind>[CP])(?:ALL|UT|E)?",
    "STRIKE": r"(?P<strike>\d{1,7}(?:[.D]\d{1,4})?)",
    "<<": "(?P<date>",
    ">>": ")",
}
_MONTH_CODES = "ABCDEFGHIJKLMNOPQRSTUVWX"
"""January to December for calls, and then for puts."""


@dataclass(frozen=True)
class Format:
    example: str
    """A call on XYZ at 95 that expires on 21 June 2024."""
    layout: str
    """A regular expression, with the words of ``_PARTS`` and the expiry between << and >>."""
    date: str = ""
    """For ``strptime``, without separators. Empty if the symbol does not give the day."""
    unit: float = 1
    """How many of the strike's units make one."""
    coin: bool = False
    """Whether the exchanges of cryptocurrencies use it. Elsewhere, BTC is a fund's ticker."""

    def compile(self) -> re.Pattern[str]:
        pattern = re.sub("|".join(_PARTS), lambda word: _PARTS[word[0]], self.layout)
        return re.compile(pattern, re.ASCII)


_OLD_CBOE = rf"ROOT<<\d{{4}}>>(?P<kind>[{_MONTH_CODES}])STRIKE(?:-\w+)?"
FORMATS = [
    Format("XYZ240621C00095000", r"(?:O:|\.)?ROOT *<<\d{6}>>KIND(?P<strike>\d{8})", "%y%m%d", 1000),
    Format("XYZ_062124C95", r"ROOT_<<\d{6}>>KINDSTRIKE", "%m%d%y"),
    Format(".XYZ240621C95", r"[.-]?ROOT *<<\d{6}>> ?KIND ?STRIKE", "%y%m%d"),
    Format("XYZ|20240621|95.00C", r"ROOT\|<<\d{8}>>\|STRIKE(?P<weekly>W?)KIND", "%Y%m%d"),
    Format("XYZ 2024-06-21 95 C", r"ROOT[ _]<<\d{4}-?\d\d-?\d\d>>[ _]STRIKE[ _]?KIND", "%Y%m%d"),
    Format("XYZ 06/21/2024 95.00 C", r"ROOT <<\d\d/\d\d/\d{4}>> \$?STRIKE ?KIND", "%m%d%Y"),
    Format(
        "XYZ US 06/21/24 C95 Equity",
        r"ROOT (?:\w\w )?<<\d\d/\d\d/\d\d>> KINDSTRIKE(?: \w+)?",
        "%m%d%y",
    ),
    Format("XYZ 21JUN24 95 C", r"ROOT <<\d\d? ?[A-Z]{3} ?\d\d>> STRIKE ?KIND", "%d%b%y"),
    Format("XYZ Jun 21 2024 95 Call", r"ROOT <<[A-Z]{3} \d\d,? \d{4}>> \$?STRIKE KIND", "%b%d%Y"),
    Format("XYZ21JUN24C95", r"ROOT<<\d\d[A-Z]{3}\d\d>>KINDSTRIKE", "%d%b%y"),
    Format(
        "XYZ-21JUN24-95-C", r"ROOT-<<\d\d?[A-Z]{3}\d\d>>-STRIKE-KIND(?:-\w+)?", "%d%b%y", coin=True
    ),
    Format("XYZ-240621-95-C", r"ROOT-<<\d{6}>>-STRIKE-KIND", "%y%m%d", coin=True),
    Format("XYZ2406-C-95", r"(?P<root>[A-Z]{1,3})<<\d{3,4}>>-?KIND-?STRIKE"),
    Format(
        "XYZ24JUN95CE", r"(?P<root>[A-Z&]+)<<\d\d(?:[A-Z]{3}|[1-9OND]\d\d)>>STRIKE(?P<kind>[CP])E"
    ),
    Format("XYZ2421F95", _OLD_CBOE, "%y%d%m"),
    Format("24 Jun 95.00 (XYZ2421F95)", rf"\d\d [A-Z]{{3}} [\d. ]+\({_OLD_CBOE}\)", "%y%d%m"),
]
_PATTERNS = [row.compile() for row in FORMATS]


@dataclass(frozen=True)
class Symbols:
    """A column of symbols taken apart. Other cells give NaN and the root ""."""

    root: Indices
    roots: list[str]
    expiry: Array
    """Days since 1970."""
    sign: Array
    strike: Array
    coin: Mask
    """Whether the option is on a cryptocurrency."""


def is_symbol(cell: str) -> bool:
    return len(cell) < 80 and any(pattern.fullmatch(cell.upper()) for pattern in _PATTERNS)


def parse_symbols(column: Column) -> Symbols:
    # Some symbols fit two formats, so the one that fits most of the column is tried first.
    sample = [cell.upper() for cell in column.sample()]
    order = sorted(
        enumerate(_PATTERNS), key=lambda each: -sum(bool(each[1].fullmatch(c)) for c in sample)
    )
    # The strike apart, a chain has few different symbols, and each such stem is read once.
    stems: dict[tuple[int, str], int] = defaultdict(count().__next__)
    examples: dict[int, tuple[Format, re.Match[str]]] = {}
    unread = stems[-1, ""]
    codes, strikes = [], []
    for block in column.blocks:
        stem_of, strike_of = [], []
        for cell in map(str.strip, block.upper().split(END)):
            for k, pattern in order:
                if match := pattern.fullmatch(cell):
                    start, stop = match.span("strike")
                    stem_of.append(stem := stems[k, f"{cell[:start]} {cell[stop:]}"])
                    strike_of.append(cell[start:stop].replace("D", "."))
                    if stem not in examples:
                        examples[stem] = FORMATS[k], match
                    break
            else:
                stem_of.append(unread)
                strike_of.append("nan")
        codes.append(np.array(stem_of))
        strikes.append(np.array(strike_of, dtype=float))
    which = np.concatenate(codes)
    roots, *terms = zip(_UNREAD, *(_read(*each) for each in examples.values()), strict=True)
    root, names = pd.factorize(np.array(roots, dtype=object))
    expiry, sign, unit, coin = (np.array(values)[which] for values in terms)
    return Symbols(root[which], list(names), expiry, sign, np.concatenate(strikes) / unit, coin)


_UNREAD = "", math.nan, math.nan, math.nan, False


def _read(form: Format, match: re.Match[str]) -> tuple[str, float, float, float, bool]:
    """The root, the expiry, the sign, the unit of the strike, and whether it is on a coin."""
    parts = match.groupdict()
    root, date = parts["root"].rstrip("._-"), re.sub(r"\W", "", parts["date"])
    is_put, coin = parts["kind"] == "P", form.coin and bool(COIN_ROOT.search(root))
    if _OLD_CBOE in form.layout:
        half, month = divmod(_MONTH_CODES.index(parts["kind"]), 12)
        date, is_put = f"{date}{month + 1:02}", half == 1
    if parts.get("weekly") and root in ("$SPX", "$RUT"):
        root += "W"
    days = math.nan
    if form.date:
        try:
            days = (datetime.strptime(date, form.date) - datetime(1970, 1, 1)).days
        except ValueError:
            return _UNREAD
    return root, days, -1.0 if is_put else 1.0, form.unit, coin
