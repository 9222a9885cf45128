"""What each quote is an option on, and when in the day it expires."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from opframe import Array, Indices, Mask
from problems.quotes.contracts import parse_morning
from problems.quotes.options import note
from problems.quotes.source import Source
from problems.quotes.vendors import (
    CLOCK_OF,
    CLOSE,
    COINS,
    INDEX_OF,
    OPEN,
    Clock,
    bare,
    may_be_stock,
)


@dataclass(frozen=True)
class Labels:
    """A text for each quote, held as its place among the different texts."""

    codes: Indices
    texts: list[str]

    def mapped(self, texts: list[str]) -> "Labels":
        """With each text replaced. Those that become equal are merged."""
        merged, distinct = pd.factorize(np.array(texts, dtype=object))
        return Labels(merged[self.codes], list(distinct))

    def where(self, holds: list[bool]) -> Mask:
        return np.array(holds)[self.codes]


@dataclass(frozen=True)
class Underlyings:
    names: Labels
    """Empty where the file does not say."""
    roots: Labels
    """The classes of options, such as SPX and SPXW."""
    clocks: list[Clock]
    clock: Indices
    """For each quote, the place among ``clocks`` of the time at which it expires."""
    unsure: Mask
    """Where the file names an index with options that expire at the open, but no known root."""
    stock: Mask
    """Where the name may be a stock's, whose options would be American."""
    european: Mask
    """Where the name shows that they are not."""


def read_underlyings(source: Source, strike: Array, sign: Array) -> Underlyings:
    roots = Labels(*source["root"].distinct()) if "root" in source else None
    if source.symbols and not roots:
        roots = Labels(source.symbols.root, source.symbols.roots)
    tickers = _tickers(source, strike, sign) or roots
    tickers = tickers or Labels(np.zeros(len(source), np.intp), [source.title.underlying or ""])
    has_roots = roots is not None or any(bare(text) in INDEX_OF for text in tickers.texts)
    roots = roots or tickers
    roots = roots.mapped([bare(text) for text in roots.texts])
    names = tickers.mapped([INDEX_OF.get(bare(text), text.upper()) for text in tickers.texts])

    clocks = list(dict.fromkeys([CLOSE, OPEN, COINS, *CLOCK_OF.values()]))
    clock = np.array([clocks.index(CLOCK_OF.get(root, CLOSE)) for root in roots.texts])[roots.codes]
    # A file that says only SPX may mean SPXW, as most of that index's expiries are.
    unsure = names.where([bare(name) in ("SPX", "NDX", "RUT") for name in names.texts])
    unsure &= roots.where([not has_roots or root not in CLOCK_OF for root in roots.texts])
    clock[unsure] = clocks.index(CLOSE)
    coin = source.symbols.coin if source.symbols else np.zeros(len(source), bool)
    clock[coin] = clocks.index(COINS)
    morning = source.words("morning", lambda c: {True: 1, False: 0, None: np.nan}[parse_morning(c)])
    clock[morning == 1], clock[morning == 0] = clocks.index(OPEN), clocks.index(CLOSE)

    stock = tickers.where([may_be_stock(text) for text in tickers.texts])
    stock &= ~coin & ~roots.where([root in CLOCK_OF for root in roots.texts])
    european = ~stock & tickers.where([bool(re.search("[A-Z]", t.upper())) for t in tickers.texts])
    return Underlyings(names, roots, clocks, clock, unsure & np.isnan(morning), stock, european)


def _tickers(source: Source, strike: Array, sign: Array) -> Labels | None:
    """The column of underlyings. If it names contracts in some unknown way, their first letters."""
    if "underlying" not in source:
        return None
    labels = Labels(*source["underlying"].distinct())
    count = len(labels.texts)
    if source.asks_for("underlying") or count < 3 or not _decides(labels, strike):
        return labels
    if 2 * sum(bool(re.search(r"\d", text)) for text in labels.texts) <= count:
        return labels  # One option on each of several stocks.
    if "spot" in source and len(source["spot"].distinct()[1]) == count:
        return labels  # The same, where tickers are numbers.
    note("symbols", f"{source.label('underlying')} names contracts, and not underlyings")
    if source.symbols:
        return None
    stems = labels.mapped([re.split(r"[\W\d_]", text)[0] for text in labels.texts])
    # Some exchanges spell the kind into the first letters.
    return None if _decides(stems, sign) and {1, -1} <= set(sign) else stems


def _decides(labels: Labels, values: Array) -> bool:
    """Whether the quotes with one label all have one value."""
    some = np.full(len(labels.texts), np.nan)
    some[labels.codes] = values
    return np.array_equal(some[labels.codes], values, equal_nan=True)
