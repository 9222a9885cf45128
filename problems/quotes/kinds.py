"""Telling calls from puts, and European from American.

Words can mislead, so prices check them: a call's falls as the strike rises, and a put's rises.
"""

from collections.abc import Callable

import numpy as np

from opframe import Array, Indices, InputError, Mask
from problems.quotes.contracts import Kind, kind_parser, parse_style
from problems.quotes.names import VAGUE_KINDS, key
from problems.quotes.numerals import UNREADABLE, is_blank
from problems.quotes.options import counted, flag, note, warn
from problems.quotes.source import Source
from problems.quotes.table import Column

_CLEAR_TREND = 0.6
"""The mean sign of the steps in price from which their direction is believed: four in five."""


class Ladder:
    """The quotes that have a price, in the order of their series and then of their strikes."""

    def __init__(self, series: Indices, strike: Array, price: Array) -> None:
        rows = np.flatnonzero((price > 0) & (strike > 0))
        self.rows: Indices = rows[np.lexsort((strike[rows], series[rows]))]
        self.series, self.strike, self.price = series, strike, price

    def steps(self, among: Mask) -> tuple[Indices, Indices]:
        """Each quote and the next one of its series."""
        rows = self.rows[among[self.rows]]
        linked = self.series[rows[1:]] == self.series[rows[:-1]]
        return rows[:-1][linked], rows[1:][linked]

    def trend(self, among: Mask) -> float:
        """1 if these prices clearly fall as the strike rises, −1 if they clearly rise, or 0."""
        low, high = self.steps(among)
        falls = np.sign(self.price[low] - self.price[high])[self.strike[low] < self.strike[high]]
        falls = falls[falls != 0]
        return float(np.sign(falls.sum())) if abs(falls.sum()) > _CLEAR_TREND * len(falls) else 0.0

    def twins(self, among: Mask) -> tuple[Indices, Indices]:
        """Each quote and the next one of its series, where the two have one strike."""
        first, second = self.steps(among)
        same = self.strike[first] == self.strike[second]
        return first[same], second[same]


def from_kind(source: Source, value_of: Callable[[Kind], float], unknown: float) -> Array:
    """A number for each cell of the kind's column."""
    if "kind" not in source:
        return np.full(len(source), np.nan)
    column = source["kind"]
    parse = kind_parser(column.header, column.distinct()[1], source.options.kind_words)
    return source.words("kind", lambda cell: value_of(kind) if (kind := parse(cell)) else unknown)


def stated_signs(source: Source) -> Array:
    """1 for a call and −1 for a put, as far as the file says. ``UNREADABLE`` for a strange word."""
    sign = from_kind(source, lambda kind: kind.sign, UNREADABLE)
    origins = [source.label("kind")] if "kind" in source else []
    if source.symbols:
        clashes = int((sign == -source.symbols.sign).sum())
        vague = (
            clashes and key(source["kind"].header) in VAGUE_KINDS and not source.asks_for("kind")
        )
        if vague or not np.isfinite(sign).any():  # Then the column is about something else.
            sign, origins = np.full(len(source), np.nan), []
        elif clashes:
            warn(f"{origins[0]} contradicts {counted(clashes, 'symbol')}, and is believed")
        if np.isnan(sign).any():
            told = source.symbols.sign if source.options.kind else source.from_symbols("sign")
            sign = np.where(np.isnan(sign), told, sign)
            origins.append(f"the symbols in {source.label('symbol')}")
    if source.options.kind:
        origins.append(f"{source.options.kind}, from --kind")
    if origins:
        note("kind", ", or else ".join(origins))
    return sign


def settle_signs(source: Source, stated: Array, ladder: Ladder) -> Array:
    """Fill in ``--kind``, unless the file holds kinds that were not understood."""
    if not np.isfinite(stated).any():
        _refuse_unread_kinds(source, ladder)
    sign = source.vet("kind", stated)
    if word := source.options.kind:
        given, unsaid = 1.0 if word == "call" else -1.0, np.isnan(stated)
        if others := int((sign == -given).sum()):
            warn(f"--kind {word} does not apply to {counted(others, 'quote')} of the other kind")
        first, second = ladder.twins(unsaid)
        if 4 * (ladder.price[first] != ladder.price[second]).sum() > unsaid.sum():
            warn(
                f"--kind makes {word}s of quotes that share a strike and differ in price; if some "
                "are not, give --column kind=HEADER; if their dates differ, --column date=HEADER"
            )
        sign = np.where(unsaid, given, sign)
    elif np.isnan(sign).all():
        raise source.lacks("kind", "--kind call, --kind put")
    for value, name, way, other in (1, "call", "rise", "put"), (-1, "put", "fall", "call"):
        if ladder.trend(sign == value) == -value:
            fix = f"--kind {other}" if word else "--kind-words CALL,PUT with the file's two words"
            warn(
                f"the {name}s' prices {way} with the strike, as {other}s' do; "
                f"if they are {other}s, give {fix}"
            )
    return sign


def _refuse_unread_kinds(source: Source, ladder: Ladder) -> None:
    """Stop at a column of kinds in unknown words, whether its header or its prices give it away."""
    for column in [source["kind"]] if "kind" in source else source.table.columns:
        if words := _call_and_put(column, ladder):
            name = "" if "kind" in source else flag("column", f"kind={column.header}") + " "
            raise InputError(
                f"the column {column.header!r} holds kinds in unknown words; by their prices "
                f"{words[0]!r} is a call and {words[1]!r} a put, so give {name}"
                f"{flag('kind-words', ','.join(words))}{_garbled(source, column)}"
            )
    if "kind" in source and (sample := [c for c in source["kind"].sample() if not is_blank(c)]):
        raise InputError(
            f"the {source.label('kind')} holds kinds in unknown words, such as {sample[0][:40]!r}; "
            f"give --kind-words CALL,PUT with its two words{_garbled(source, source['kind'])}, "
            "or --column kind= if it holds something else"
        )


def _garbled(source: Source, column: Column) -> str:
    plain = source.options.encoding or "".join(column.sample()).isascii()
    return "" if plain else " (or, if the words look garbled, the file's --encoding, such as gbk)"


def _call_and_put(column: Column, ladder: Ladder) -> tuple[str, str] | None:
    """A column's two words, if the quotes of one behave as calls and those of the other as puts."""
    if len(set(column.sample())) > 2:
        return None
    codes, cells = column.distinct()
    if len(cells) != 2:
        return None
    by_trend = {ladder.trend(codes == code): cell for code, cell in enumerate(cells)}
    return (by_trend[1], by_trend[-1]) if by_trend.keys() == {1, -1} else None


def read_styles(source: Source) -> Array:
    """1 for American, 0 for European, and NaN where neither the file nor a flag says."""
    if style := source.options.style:
        note("style", f"{style}, from --style")
        return np.full(len(source), float(style == "american"))
    flags: dict[str | None, float] = {"american": 1.0, "european": 0.0}
    by_style = source.words("style", lambda cell: flags.get(parse_style(cell), UNREADABLE))
    by_kind = from_kind(source, lambda kind: flags.get(kind.style, np.nan), np.nan)
    stated = np.where(np.isnan(by_style), by_kind, source.vet("style", by_style))
    if not np.isnan(stated).all():
        rest = ", or else european" if np.isnan(stated).any() else ""
        note("style", source.label("style" if "style" in source else "kind") + rest)
    elif style := source.vendor.style:
        note("style", f"{style}, as at {source.vendor.name}")
        stated[:] = flags[style]
    else:
        note("style", "european, since none is given (--style)")
    return stated
