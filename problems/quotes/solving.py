"""The volatilities of a file's quotes, which may mix styles and barriers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from opframe.arrays import Array, Mask
from problems.pricing.api import implied_volatility
from problems.quotes.market import Market
from problems.quotes.quotes import Quotes

_BATCH = 262_144  # Quotes at a time, which bounds the memory of their copies.


def solve(quotes: Quotes, market: Market, invalid: Mask) -> dict[str, NDArray[Any]]:
    """The columns that the output adds, by their names."""
    vol, upper_vol, status = _invert(quotes.price, quotes, market, invalid)
    years = quotes.maturity.years
    status[(years <= 0) & (status == "missing")] = "expired"  # Nobody bids for those.
    columns = {"implied_vol": vol, "status": status}
    for name, prices in ("bid_vol", quotes.bid), ("ask_vol", quotes.ask):
        if prices is not None:
            columns[name] = _invert(prices, quotes, market, invalid | np.isnan(prices))[0]
    if quotes.barrier.any():
        columns["upper_vol"] = upper_vol
    if quotes.maturity.derived:
        columns["years"] = years
    if market.from_parity:
        columns["forward"] = np.where(years > 0, market.spot, np.nan)
        columns["discount"] = np.where(years > 0, np.exp(-market.rate * years), np.nan)
    return columns


def _invert(
    price: Array, quotes: Quotes, market: Market, skip: Mask
) -> tuple[Array, Array, NDArray[np.object_]]:
    vol, upper_vol = np.full((2, len(price)), np.nan)
    status = np.empty(len(price), dtype=object)
    status[:] = "missing"
    status[skip] = "invalid"
    wanted = ~skip & ~np.isnan(quotes.sign)
    knocks_out = quotes.barrier != 0
    for style, has_barrier in ("european", False), ("american", False), ("european", True):
        alike = (quotes.american == (style == "american")) & (knocks_out == has_barrier)
        every = np.flatnonzero(wanted & alike)
        for start in range(0, len(every), _BATCH):
            rows = every[start : start + _BATCH]
            result = implied_volatility(
                price[rows],
                market.spot[rows],
                quotes.strike[rows],
                quotes.maturity.years[rows],
                market.rate[rows],
                market.dividend[rows],
                kind=np.where(quotes.sign[rows] > 0, "call", "put"),
                style=style,
                barrier=quotes.barrier[rows] if has_barrier else None,
            )
            vol[rows], upper_vol[rows], status[rows] = result.vol, result.upper_vol, result.status
    return vol, upper_vol, status
