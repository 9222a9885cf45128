"""Chains with a call and a put on each row, as CBOE's downloads have them."""

import re
from dataclasses import replace
from itertools import cycle

import numpy as np

from opframe import Array
from problems.quotes.contracts import parse_kind
from problems.quotes.names import PRICES, key, names_in, side
from problems.quotes.numerals import decimal_mark, parse_number, parse_numbers
from problems.quotes.options import Options, note, warn
from problems.quotes.table import END, Column, Table

_COPY = re.compile(r"(\.1|_[xy1])$")  # How pandas and others tell the second `Bid` from the first.
_LEAST_SLOPE = 0.3
"""A call less its put falls by about 1 for each unit of strike. Two prices of one option do not."""


def stack_sides(table: Table, options: Options) -> Table | None:
    """The table with each row's call and then its put, or None if it has one quote to a row."""
    pairs = _pairs(table, options)
    if not names_in((header for header, _ in pairs.values()), options.columns) & PRICES:
        return None
    puts = {put for _, put in pairs.values()}
    columns = []
    for k, column in enumerate(table.columns):
        if k not in puts:
            header, put = pairs.get(k, (column.header, k))
            blocks = map(_interleave, column.blocks, table.columns[put].blocks)
            columns.append(Column(header, list(blocks), column.unit))
    note("layout", "calls and puts side by side; each row gives a call, then a put")
    stacked = replace(table, columns=columns, rows=np.repeat(table.rows, 2))
    return stacked.with_column("kind", cycle(["call", "put"]))


def _pairs(table: Table, options: Options) -> dict[int, tuple[str, int]]:
    """For the place of each column of calls, the header it shares and the place of the puts'."""
    marks = [side(_COPY.sub("", column.header)) for column in table.columns]
    places: dict[str, list[int]] = {}
    for k, (_, rest) in enumerate(marks):
        if table.columns[k].header:
            places.setdefault(key(rest), []).append(k)
    twins = [(both[0], both[1]) for both in places.values() if len(both) == 2]
    # Headers that simply repeat take their order from `Calls` and `Puts`, beside or above them.
    above = filter(None, map(parse_kind, table.titles[-1] if table.titles else []))
    labels = [mark for mark, rest in marks if mark and not rest]
    order = list(dict.fromkeys([*labels, *("c" if kind.sign > 0 else "p" for kind in above)]))
    unmarked = [
        (left, right)
        for left, right in twins
        if not marks[left][0] and names_in([marks[left][1]], options.columns) & PRICES
    ]
    if len(order) < 2 and unmarked:
        order = _order_by_prices(table, unmarked, options)
    pairs = {}
    for left, right in twins:
        sides = [marks[left][0], marks[right][0]] if marks[left][0] else order
        if sorted(sides) == ["c", "p"]:
            call, put = (left, right) if sides[0] == "c" else (right, left)
            pairs[call] = marks[left][1] or _bare_header(table.columns[call]), put
    return pairs


def _order_by_prices(table: Table, twins: list[tuple[int, int]], options: Options) -> list[str]:
    """Which side is which where no word says so. Empty if the twins are no calls and puts."""
    names = [names_in([column.header], options.columns) for column in table.columns]
    if {"strike"} not in names or names.count({"kind"}) == 1:
        return []
    at = names.index({"strike"})
    mark = options.decimal or decimal_mark(table.columns[k] for k in (at, *twins[0]))

    def numbers(k: int) -> Array:
        return parse_numbers(Column("", table.columns[k].blocks[:8]), mark)

    with np.errstate(all="ignore"):
        slopes = np.array([np.diff(numbers(a) - numbers(b)) for a, b in twins]) / np.diff(
            numbers(at)
        )
    slopes = slopes[np.isfinite(slopes)]
    if slopes.size and abs(slope := np.median(slopes)) > _LEAST_SLOPE:
        note("layout", f"the prices show that the {'calls' if slope < 0 else 'puts'} come first")
        return ["c", "p"] if slope < 0 else ["p", "c"]
    if len(twins) > 1 and all(left < at < right for left, right in twins):
        warn("calls are taken to be left of the strike; if not, start headers with Call and Put")
        return ["c", "p"]
    return []


def _bare_header(column: Column) -> str:
    """A column headed just `Calls` holds either their prices or their symbols."""
    prices = any(np.isfinite(parse_number(cell, "point")) for cell in column.sample())
    return "Price" if prices else "Symbol"


def _interleave(calls: str, puts: str) -> str:
    return END.join(map(END.join, zip(calls.split(END), puts.split(END), strict=True)))
