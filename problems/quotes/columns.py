"""Choosing the column that holds each thing."""

import re
from collections.abc import Callable, Mapping

from opframe.errors import InputError, unknown
from problems.quotes.contracts import SYMBOL, parse_kind, parse_style
from problems.quotes.dates import is_date
from problems.quotes.names import ALIASES, key
from problems.quotes.table import Column, Table

# Headers such as `type` and `symbol` mean several things, so their cells have a say.
_HOLDS: dict[str, Callable[[str], object]] = {
    "kind": parse_kind,
    "style": parse_style,
    "symbol": SYMBOL.fullmatch,
    "underlying": lambda cell: re.search(r"[^\d\s.,]", cell) and not SYMBOL.fullmatch(cell),
}
_SPAN = re.compile(r"\d{1,4}([.,]\d*)?")


def choose_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, Column]:
    """The column for each name: the one that ``chosen`` gives, or else the best alias."""
    found = {name: _named(table, header) for name, header in chosen.items() if header}
    free = [c for c in table.columns if not any(c is taken for taken in found.values())]
    for name, aliases in ALIASES.items():
        if name in chosen:
            continue
        candidates = [c for alias in aliases for c in free if key(c.header) == alias]
        # A header that is our own name is trusted, so that its bad cells get their status.
        candidates = [c for c in candidates if _fits(name, c) or key(c.header) == name == "kind"]
        if candidates:
            rivals = [c for c in candidates if key(c.header) == key(candidates[0].header)]
            found[name] = _only(table, rivals, name)
    # `maturity` and `expiry` are each used for dates and for spans of time.
    if "maturity" in found and _mostly(found["maturity"], is_date):
        dates = found.pop("maturity")
        found["expiry"] = dates if "maturity" in chosen else found.get("expiry", dates)
    elif "expiry" in found and _mostly(found["expiry"], _SPAN.fullmatch):
        found.setdefault("maturity", found.pop("expiry"))
    return found


def _fits(name: str, column: Column) -> bool:
    sample = column.sample()
    return any(map(_HOLDS[name], sample)) if name in _HOLDS else bool(sample)


def _mostly(column: Column, test: Callable[[str], object]) -> bool:
    sample = column.sample()
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _named(table: Table, header: str) -> Column:
    if re.fullmatch(r"#\d{1,6}", header) and 1 <= int(header[1:]) <= len(table.columns):
        return table.columns[int(header[1:]) - 1]
    matches = [column for column in table.columns if column.header == header]
    matches = matches or [column for column in table.columns if key(column.header) == key(header)]
    if not matches:
        raise unknown("header", header, (column.header for column in table.columns))
    return _only(table, matches, "NAME")


def _only(table: Table, rivals: list[Column], name: str) -> Column:
    if any(rival.blocks != rivals[0].blocks for rival in rivals):
        places = [k for k, column in enumerate(table.columns, start=1) if column in rivals]
        raise InputError(
            f"columns {places[0]} and {places[1]} are both headed {rivals[0].header!r}; "
            f"choose one with --column '{name}=#{places[0]}', or, if they are a call's and a "
            "put's, start their headers with Call and Put"
        )
    return rivals[0]
