"""Choosing the column that holds each thing."""

import re
from collections.abc import Callable, Mapping

from opframe import InputError
from opframe.plugins import unknown
from problems.quotes.contracts import kind_parser, parse_morning, parse_style
from problems.quotes.dates import is_date
from problems.quotes.names import ALIASES, VAGUE_KINDS, bid_or_ask, key
from problems.quotes.options import Options
from problems.quotes.symbols import is_symbol
from problems.quotes.table import Column, Table

_SPAN = re.compile(r"\d{1,4}([.,]\d*)?")
_NUMBER = re.compile(r"[\d\s.,]+")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M)?( ?(E[SD]?T|UTC|Z))?", re.IGNORECASE)
_SNAPSHOT = re.compile(r"\d{4}|eod")

Rivals = list[Column]
"""The columns that have an equal claim to a name. There is usually one."""


def choose_columns(table: Table, chosen: Mapping[str, str], options: Options) -> dict[str, Rivals]:
    """The columns for each name: the one that ``chosen`` gives, or else the best alias."""
    found = {name: [_named(table, header)] for name, header in chosen.items() if header}
    # A root or a symbol may serve as the underlying too. Other chosen columns have one use.
    taken = [rivals[0] for name, rivals in found.items() if name not in ("root", "underlying")]
    free = [column for column in table.columns if not any(column is other for other in taken)]
    pair = _bid_and_ask(free)
    # Beside `bid_1545` belongs `underlying_price_1545`, and not the price at another time.
    bid = (pair | found).get("bid")
    ending = snapshot(bid[0]) if bid else ""
    for name, aliases in ALIASES.items():
        if name in chosen:
            continue
        keys = [alias + end for end in (ending, "") for alias in aliases]
        headed = [c for wanted in dict.fromkeys(keys) for c in free if key(c.header) == wanted]
        candidates = [column for column in headed if _fits(name, column, options)]
        if name == "kind":
            candidates = candidates or list(filter(_is_meant_as_kind, headed))
        elif name == "symbol":
            candidates = candidates or [c for c in free if _mostly(c, is_symbol)][:1]
        if candidates:
            found[name] = [c for c in candidates if key(c.header) == key(candidates[0].header)]
    if not {"bid", "ask"} <= found.keys():
        found |= {name: rivals for name, rivals in pair.items() if name not in chosen}
    # `maturity` and `expiry` are each used for dates and for spans of time.
    if "maturity" in found and _mostly(found["maturity"][0], is_date):
        dates = found.pop("maturity")
        found["expiry"] = dates if "maturity" in chosen else found.get("expiry", dates)
    elif "expiry" in found and _mostly(found["expiry"][0], _SPAN.fullmatch):
        found.setdefault("maturity", found.pop("expiry"))
    return found


def snapshot(bid: Column) -> str:
    """When the header says that its prices were taken: ``1545``, ``eod``, or nothing."""
    rest = bid_or_ask(bid.header)[1]
    return rest if _SNAPSHOT.fullmatch(rest) else ""


def _bid_and_ask(columns: list[Column]) -> dict[str, Rivals]:
    """The first two headers that differ only in that one says bid and the other ask."""
    pairs: dict[str, dict[str, Rivals]] = {"": {}}
    for column in columns:
        name, rest = bid_or_ask(column.header)
        if name and _has_prices(column):
            pairs.setdefault(rest, {}).setdefault(name, []).append(column)
    return next((pair for pair in pairs.values() if len(pair) == 2), {})


def _fits(name: str, column: Column, options: Options) -> bool:
    """Headers such as `type` and `symbol` mean several things, so their cells have a say."""
    sample = column.sample()
    match name:
        case "kind":
            return any(map(kind_parser(column.header, sample, options.kind_words), sample))
        case "style":
            return any(map(parse_style, sample))
        case "symbol":
            return any(map(is_symbol, sample))
        case "underlying":
            prices = key(column.header) == "underlying"
            return any(not (is_symbol(c) or (prices and _NUMBER.fullmatch(c))) for c in sample)
        case "time":
            return bool(sample) and all(map(_CLOCK.fullmatch, sample))
        case "morning":
            flags = key(column.header) == "amsettlement"
            return _mostly(column, lambda c: parse_morning(c) is not None and flags != c.isalpha())
        case "settle":  # It is all zeros until the exchange has set it.
            return _has_prices(column)
    return bool(sample)


def _is_meant_as_kind(column: Column) -> bool:
    """A header such as `call_put` is trusted even if its words are strange."""
    sample = column.sample()
    return key(column.header) not in VAGUE_KINDS and bool(sample) and not parse_style(sample[0])


def _has_prices(column: Column) -> bool:
    return any(re.search("[1-9]", block) for block in column.blocks)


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
    return only(table, matches, "NAME")


def only(table: Table, rivals: Rivals, name: str) -> Column:
    """The one column among ``rivals``, or any of them if they are copies."""
    if any(rival.blocks != rivals[0].blocks for rival in rivals):
        places = [k for k, column in enumerate(table.columns, start=1) if column in rivals]
        raise InputError(
            f"columns {places[0]} and {places[1]} are both headed {rivals[0].header!r}; "
            f"choose one with --column '{name}=#{places[0]}', or, if they are a call's and a "
            "put's, start their headers with Call and Put"
        )
    return rivals[0]
