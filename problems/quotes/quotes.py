"""From a file and its flags to the terms of each quote."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from opframe import Array, Indices, Mask
from problems.quotes.kinds import Ladder, from_kind, read_styles, settle_signs, stated_signs
from problems.quotes.maturity import Maturity, read_maturity
from problems.quotes.options import note, warn
from problems.quotes.prices import read_prices
from problems.quotes.source import Source
from problems.quotes.underlyings import Underlyings, read_underlyings

_LONGEST_DOWNLOAD = 15 / (24 * 60)
"""In days. Quotes fetched one after another within this time are taken as one chain."""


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
    doubtful_style: Mask
    """Where the option is taken as European only because nothing says otherwise."""
    barrier: Array
    """0 where there is none."""
    underlying: Indices
    names: list[str]
    """The name of each underlying, which may be empty."""
    chain: Indices
    """Equal for the quotes that share an underlying and a moment."""
    series: Indices
    """Equal for the quotes that share a chain, a root and an expiry."""
    pairs: tuple[Indices, Indices]
    """The rows of the calls and of the puts that share a series and a strike, in that order."""


def read_quotes(source: Source) -> Quotes:
    strike = _strike(source)
    price, bid, ask = read_prices(source)
    stated = stated_signs(source)
    underlyings = read_underlyings(source, strike, stated)
    maturity = read_maturity(source, underlyings)
    chain, series = _chains_and_series(source, underlyings, maturity, strike, stated)
    ladder = Ladder(series, strike, price)
    sign = settle_signs(source, stated, ladder)
    style = read_styles(source)
    names = underlyings.names
    if (stocks := np.isnan(style) & underlyings.stock & np.isfinite(sign)).any():
        name = names.texts[names.codes[stocks.argmax()]]
        warn(f"if {name} is a stock, its options are American: give --style american")
    barrier = _barrier(source)
    source.invalid |= (barrier != 0) & ((style == 1) | (sign < 0))
    first, second = ladder.twins(~source.invalid & (barrier == 0) & (maturity.years > 0))
    opposite = sign[first] == -sign[second]
    first, second = first[opposite], second[opposite]
    calls, puts = np.where(sign[first] > 0, [first, second], [second, first])
    return Quotes(
        price=price,
        bid=bid,
        ask=ask,
        strike=strike,
        maturity=maturity,
        sign=sign,
        american=style == 1,
        doubtful_style=np.isnan(style) & ~underlyings.european,
        barrier=barrier,
        underlying=names.codes,
        names=names.texts,
        chain=chain,
        series=series,
        pairs=(calls, puts),
    )


def _strike(source: Source) -> Array:
    if "strike" in source:
        note("strike", source.label("strike"))
        return source.numbers("strike")
    if source.symbols:
        note("strike", f"the symbols in {source.label('symbol')}")
        return source.from_symbols("strike") * source.scale("strike")
    raise source.lacks("strike")


def _barrier(source: Source) -> Array:
    barrier = np.zeros(len(source))
    if "barrier" in source:
        barrier = np.nan_to_num(source.numbers("barrier"))
        if barrier.any():
            note("barrier", f"{source.label('barrier')}; down-and-out calls where it is not 0")
    needed = from_kind(source, lambda kind: kind.knocks_out, 0) == 1
    if needed.all() and "barrier" not in source:
        raise source.lacks("barrier")
    return np.where(needed & (barrier == 0), np.nan, barrier)


def _chains_and_series(
    source: Source, underlyings: Underlyings, maturity: Maturity, strike: Array, sign: Array
) -> tuple[Indices, Indices]:
    roots, chain = underlyings.roots.codes, underlyings.names.codes
    start, end = maturity.start, maturity.end
    if start is not None and end is not None and len(pd.unique(start[start % 1 > 0])) > 1:
        # Quotes may bear different times only because they were fetched one by one, or because
        # the time beside their date is their last trade's. Then no contract comes twice in a day.
        day = _groups(chain, np.floor(start))
        times = pd.Series(start).groupby(day)
        brief = "time" in source or not (times.max() - times.min() > _LONGEST_DOWNLOAD).any()
        if brief and np.bincount(_groups(day, roots, end, strike, sign)).max() == 1:
            return day, _groups(day, roots, end)
    if "date" in source and not source.options.date:
        chain = _groups(chain, source["date"].distinct()[0] if start is None else start)
    if "spot" in source and underlyings.names.texts == [""]:  # Only the spot tells markets apart.
        chain = _groups(chain, source.peek("spot"))
    return chain, _groups(chain, roots, maturity.years)


def _groups(*keys: Array | Indices) -> Indices:
    frame = pd.DataFrame(dict(enumerate(keys)))
    return frame.groupby(list(frame), dropna=False).ngroup().to_numpy().astype(np.intp)
