"""What a file says outside its table: in titles above it, and in the headings of sections."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from opframe import InputError
from problems.quotes.contracts import parse_kind
from problems.quotes.dates import is_date
from problems.quotes.names import name_of, names_in
from problems.quotes.options import counted, note
from problems.quotes.table import Table

_NUMBER = r"[$€£]?\d[\d,.]*"
_DATE = r"[^\t]+"
# Each is tried on a row's cells joined by tabs. A match gives its groups, and the order of dates.
_TITLES = [
    (rf"^(?P<underlying>\S+) \(.+\)\t(?P<spot>{_NUMBER})(\t|$)", None),  # CBOE, older
    (r"^(?P<date>[^\t]+@[^\t]+)", "mdy"),
    (r"^Date: (?P<date>[^\t]+ E[SD]?T)(\t|$)", "mdy"),  # CBOE, newer
    (rf"option quote for (?P<underlying>\S+) on (?P<date>{_DATE})", "mdy"),  # thinkorswim
    (  # NSE's page
        rf"Underlying \w+ ?:\s*(?P<underlying>\S+)\s+(?P<spot>{_NUMBER})\s+As on "
        r"(?P<date>[^\t]+?)( IST)?(\t|$)",
        None,
    ),
    (rf"(^|\t)(Last|Spot( price)?|Underlying price)(: ?\t?|\t)(?P<spot>{_NUMBER})(\t|$)", None),
    (rf"(^|\t)((Quote |Trade |Valuation )?Date|As of)(: ?\t?|\t| )(?P<date>{_DATE})", None),
    (rf"(^|\t)Expir(y|ation|es)( date)?(: ?\t?|\t| )(?P<expiry>{_DATE})", None),
]
_AROUND_A_DATE = re.compile(r"^\W*(exp\w*( date)?\W*)?|\s*\(.*", re.IGNORECASE)


@dataclass(frozen=True)
class Title:
    underlying: str | None = None
    spot: str | None = None
    date: str | None = None
    expiry: str | None = None
    date_order: str | None = None


def read_title(rows: list[list[str]]) -> Title:
    found: dict[str, str] = {}
    for row in rows:
        line = "\t".join(filter(None, map(str.strip, row)))[:1000].lstrip("# ")
        for pattern, order in _TITLES:
            match = re.search(pattern, line, re.IGNORECASE)
            facts = match.groupdict() if match else {}
            if all(is_date(facts[name]) for name in ("date", "expiry") if name in facts):
                found = facts | ({"date_order": order} if facts and order else {}) | found
    # thinkorswim gives the underlying a small table of its own.
    for header, values in pairwise(rows):
        for label, value in zip(header, map(str.strip, values), strict=False):
            if name_of(label) in ("last", "spot") and re.fullmatch(_NUMBER, value):
                found.setdefault("spot", value)
    return Title(**found)


def read_sections(table: Table) -> Table:
    """Turn headings such as ``Puts`` or ``June 21, 2024`` into the column that the table lacks."""
    top = table.header_rows[0]
    named = names_in((column.header for column in table.columns), {})
    # Whatever stands right above a repeated header is a heading, and no quote.
    headings = {number - 1 for number in table.header_rows[1:]} & table.lone.keys()
    for name, reader in ("kind", _kind), ("expiry", _expiry):
        if name in named:
            continue
        texts = {n: text for n, cell in table.lone.items() if (text := reader(cell))}
        # A date above the table, with none within it, may as well be the day of the quotes.
        if texts and (name == "kind" or max(texts) > top):
            section = np.searchsorted(list(texts), table.rows, side="right")
            table = table.with_column(name, map(["", *texts.values()].__getitem__, section))
            note(
                "layout", f"each {name} comes from the {counted(len(texts), 'heading')} in the file"
            )
            headings |= texts.keys()
    keep = ~np.isin(table.rows, list(headings))
    if not keep.any():
        raise InputError("the file has headings but no quotes")
    return table if keep.all() else table.where(keep)


def _kind(heading: str) -> str:
    word = re.sub(r"(?i)\s*options?\W*$", "", heading)
    return word if len(word) > 1 and parse_kind(word) else ""


def _expiry(heading: str) -> str:
    date = _AROUND_A_DATE.sub("", heading[:200])
    return date if is_date(date) and not re.fullmatch(r"[\d.,]{1,7}", date) else ""
