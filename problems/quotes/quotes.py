"""From a file and its flags to the terms of each quote."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opframe.arrays import Array, Indices, Mask
from problems.quotes.contracts import EUROPEAN_ROOTS, INDEX_OF, Kind, parse_kind, parse_style
from problems.quotes.maturity import Maturity, read_maturity
from problems.quotes.numerals import UNREADABLE, is_blank
from problems.quotes.options import counted, note, warn
from problems.quotes.source import Source


@dataclass(frozen=True)
class Quotes:
    """One entry for each quote in every array; NaN where the file gives nothing."""

    price: Array
    bid: Array | None
    ask: Array | None
    strike: Array
    maturity: Maturity
    sign: Array
    """1 for a call, −1 for a put."""
    american: Mask
    barrier: Array
    """0 where there is none."""
    underlying: Indices
    names: list[str]
    """The name of each underlying, which may be empty."""
    series: Indices
    """Equal for the quotes that share an underlying, a root and a maturity."""


def read_quotes(source: Source) -> Quotes:
    strike = _strike(source)
    price, bid, ask = _prices(source)
    sign = _sign(source)
    american = _american(source)
    barrier = _barrier(source)
    source.invalid |= (barrier != 0) & (american | (sign < 0))
    maturity = read_maturity(source)
    underlying, names = _underlyings(source)
    keys = {"underlying": underlying, "years": maturity.years}
    if source.symbols:
        keys["root"] = source.symbols.root
    if "date" in source and not source.options.date:
        keys["date"] = source.columns["date"].distinct()[0]
    if "spot" in source and names == [""]:  # Then only the spot can tell markets apart.
        keys["spot"] = source.columns["spot"].distinct()[0]
    series = (
        pd.DataFrame(keys).groupby(list(keys), dropna=False).ngroup().to_numpy().astype(np.intp)
    )
    return Quotes(
        price, bid, ask, strike, maturity, sign, american, barrier, underlying, names, series
    )


def _strike(source: Source) -> Array:
    if "strike" in source:
        note("strike", source.label("strike"))
        return source.numbers("strike")
    if source.symbols:
        note("strike", f"the symbols in {source.label('symbol')}")
        return source.symbols.strike
    raise source.lacks("strike")


def _prices(source: Source) -> tuple[Array, Array | None, Array | None]:
    bid, ask = (_traded(source, name) if name in source else None for name in ("bid", "ask"))
    last_asked = source.options.columns.get("last") and not source.options.columns.get("price")
    if "price" in source and not last_asked:
        note("price", source.label("price"))
        return source.numbers("price"), bid, ask
    if bid is not None and ask is not None and not last_asked:
        note("price", f"the mid of {source.label('bid')} and {source.label('ask')}")
        price = bid / 2 + ask / 2
        crossed = (bid > ask) | (bid < 0)
        source.invalid |= crossed
        for rows, what in (np.isnan(price), "an empty or zero"), (crossed, "a crossed or negative"):
            if rows.any():
                note("", f"{counted(rows.sum(), 'quote')} with {what} bid or ask, and so no mid")
        return price, bid, ask
    if "last" in source:
        note("price", f"{source.label('last')}, which may be stale")
        return _traded(source, "last"), bid, ask
    raise source.lacks("price", "--column bid=HEADER with --column ask=HEADER,")


def _traded(source: Source, name: str) -> Array:
    """Vendors write 0 where there is no bid, ask or trade."""
    values = source.numbers(name)
    return np.where(values == 0, np.nan, values)


def _words(source: Source, name: str, value_of: Callable[[str], float]) -> Array:
    if name not in source:
        return np.full(len(source), np.nan)
    codes, cells = source.columns[name].distinct()
    return np.array([np.nan if is_blank(cell) else value_of(cell) for cell in cells])[codes]


def _from_kind(source: Source, value_of: Callable[[Kind], float], unknown: float) -> Array:
    return _words(source, "kind", lambda c: value_of(kind) if (kind := parse_kind(c)) else unknown)


def _sign(source: Source) -> Array:
    sign = source.vet("kind", _from_kind(source, lambda kind: kind.sign, UNREADABLE))
    origins = [source.label("kind")] if "kind" in source else []
    if source.symbols and np.isnan(sign).any():
        sign = np.where(np.isnan(sign), source.symbols.sign, sign)
        origins.append(f"the symbols in {source.label('symbol')}")
    if flag := source.options.kind:
        given = 1.0 if flag == "call" else -1.0
        if others := int((sign == -given).sum()):
            warn(f"--kind {flag} does not apply to {counted(others, 'quote')} of the other kind")
        sign = np.where(np.isnan(sign), given, sign)
        origins.append(f"{flag}, from --kind")
    if not origins:
        raise source.lacks("kind", "--kind call, --kind put")
    note("kind", ", or else ".join(origins))
    return sign


def _american(source: Source) -> Mask:
    if style := source.options.style:
        note("style", f"{style}, from --style")
        return np.full(len(source), style == "american")
    flags: dict[str | None, float] = {"american": 1.0, "european": 0.0}
    by_style = _words(source, "style", lambda cell: flags.get(parse_style(cell), UNREADABLE))
    by_kind = _from_kind(source, lambda kind: flags.get(kind.style, np.nan), np.nan)
    stated = np.where(np.isnan(by_style), by_kind, source.vet("style", by_style))
    if not np.isnan(stated).all():
        rest = ", or else european" if np.isnan(stated).any() else ""
        note("style", source.label("style" if "style" in source else "kind") + rest)
    else:
        note("style", "european, since none is given (--style)")
        stocks = sorted(set(source.symbols.roots) - EUROPEAN_ROOTS - {""}) if source.symbols else []
        if stocks:
            warn(f"if {stocks[0]} is a stock, its options are American: give --style american")
    return np.asarray(stated == 1)


def _barrier(source: Source) -> Array:
    barrier = np.zeros(len(source))
    if "barrier" in source:
        barrier = np.nan_to_num(source.numbers("barrier"))
        if barrier.any():
            note("barrier", f"{source.label('barrier')}; down-and-out calls where it is not 0")
    needed = _from_kind(source, lambda kind: kind.knocks_out, 0) == 1
    if needed.all() and "barrier" not in source:
        raise source.lacks("barrier")
    return np.where(needed & (barrier == 0), np.nan, barrier)


def _underlyings(source: Source) -> tuple[Indices, list[str]]:
    if "underlying" in source:
        codes, cells = source.columns["underlying"].distinct()
    elif source.symbols:
        codes, cells = source.symbols.root, [INDEX_OF.get(r, r) for r in source.symbols.roots]
    else:
        return np.zeros(len(source), dtype=np.intp), [""]
    merged, names = pd.factorize(np.array([cell.upper() for cell in cells], dtype=object))
    return merged[codes], list(names)
