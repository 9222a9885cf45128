"""Chains with a call and a put on each row, as CBOE's downloads have them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from problems.quotes.dates import is_date
from problems.quotes.names import ALIASES, key, side
from problems.quotes.numerals import parse_number
from problems.quotes.options import note
from problems.quotes.table import END, Column, Table

_PRICES = {header for name in ("price", "bid", "ask", "last") for header in ALIASES[name]}


@dataclass(frozen=True)
class Title:
    """What the lines above a CBOE table say."""

    spot: str | None = None
    date: str | None = None


def stack_sides(table: Table) -> Table | None:
    """The table with each row's call and then its put, or None if it has one quote to a row."""
    pairs = _pairs(table)
    if not any(key(header) in _PRICES for header, _ in pairs.values()):
        return None
    puts = {put for _, put in pairs.values()}
    columns = []
    for k, column in enumerate(table.columns):
        if k not in puts:
            header, put = pairs.get(k, (column.header, k))
            blocks = map(_interleave, column.blocks, table.columns[put].blocks)
            columns.append(Column(header, list(blocks), column.unit))
    kinds = [END.join(["call", "put"] * (b.count(END) + 1)) for b in table.columns[0].blocks]
    note("layout", "calls and puts side by side; each row gives a call, then a put")
    return Table(
        [*columns, Column("kind", kinds)], table.titles, np.repeat(table.rows, 2), table.overlong
    )


def _pairs(table: Table) -> dict[int, tuple[str, int]]:
    """For the place of each column of calls, the header it shares and the place of the puts'."""
    marks = [side(column.header) for column in table.columns]
    # Headers that simply repeat take their order from `Calls` and `Puts`, beside or above them.
    above = [side(cell.strip()) for cell in table.titles[-1]] if table.titles else []
    order = [mark for mark, rest in marks + above if mark and not rest][:2]
    places: dict[str, list[int]] = {}
    for k, (_, rest) in enumerate(marks):
        if table.columns[k].header:
            # pandas saves the second `Bid` as `Bid.1`.
            places.setdefault(key(rest.removesuffix(".1")), []).append(k)
    pairs = {}
    for left, right in (both for both in places.values() if len(both) == 2):
        sides = [marks[left][0], marks[right][0]] if marks[left][0] else order
        if sorted(sides) == ["c", "p"]:
            call, put = (left, right) if sides[0] == "c" else (right, left)
            pairs[call] = marks[left][1] or _bare_header(table.columns[call]), put
    return pairs


def _bare_header(column: Column) -> str:
    """A column headed just `Calls` holds either their prices or their symbols."""
    prices = any(math.isfinite(parse_number(cell, "point")) for cell in column.sample())
    return "Price" if prices else "Symbol"


def _interleave(calls: str, puts: str) -> str:
    return END.join(map(END.join, zip(calls.split(END), puts.split(END), strict=True)))


def read_title(table: Table) -> Title:
    """Read ``Name,Last: 12.5,…`` and ``Date: …``, or the older ``ABC (Name),12.5,…`` and date."""
    spot = date = None
    for row in table.titles:
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(cells) > 1 and re.fullmatch(r"\S+ \(.+\)", cells[0]):
            spot = cells[1]
        for cell in cells:
            label, _, value = cell.partition(":")
            if key(label) == "last":
                spot = value.strip()
            elif key(label) == "date":
                date = value.strip()
            elif "@" in cell and is_date(cell):
                date = cell
    return Title(spot, date)
