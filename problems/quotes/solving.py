"""The volatilities and Greeks of a file's quotes, which may mix styles, barriers and dividends."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opframe import Array, Indices, Mask
from problems.pricing.api import Greeks, greeks, implied_volatility, option_price
from problems.quotes.market import Market
from problems.quotes.options import note
from problems.quotes.quotes import Quotes

_BATCH = 262_144  # Quotes at a time, which bounds the memory of their copies.
_RATE_STEP = 1e-3  # Large enough to drown the American solver's noise; its own error is 1e-7·T².

Columns = dict[str, NDArray[Any]]


def solve(quotes: Quotes, market: Market, invalid: Mask) -> Columns:
    """The columns that the output adds, by their names."""
    vol, upper_vol, status = invert(quotes.price, quotes, market, invalid)
    years = quotes.maturity.years
    status[(years <= 0) & (status == "missing")] = "expired"  # Nobody bids for those.
    columns = {"implied_vol": vol, "status": status}
    for name, prices in ("bid_vol", quotes.bid), ("ask_vol", quotes.ask):
        if prices is not None:
            columns[name] = invert(prices, quotes, market, invalid | np.isnan(prices))[0]
    if quotes.barrier.any():
        columns["upper_vol"] = upper_vol
    if quotes.maturity.derived:
        columns["years"] = years
    if market.from_parity:
        columns["forward"] = np.where(years > 0, market.spot, np.nan)
        columns["discount"] = np.where(years > 0, np.exp(-market.rate * years), np.nan)
    return columns


def invert(
    price: Array, quotes: Quotes, market: Market, skip: Mask
) -> tuple[Array, Array, NDArray[np.object_]]:
    """The lowest volatility, the highest and the status, of all but the quotes to ``skip``."""
    vol, upper_vol = np.full((2, len(price)), np.nan)
    status = np.empty(len(price), dtype=object)
    status[:] = "missing"
    status[skip] = "invalid"
    for rows, terms in _batches(quotes, market, ~skip):
        result = implied_volatility(price[rows], **terms)
        vol[rows], upper_vol[rows], status[rows] = result.vol, result.upper_vol, result.status
    return vol, upper_vol, status


def greek_columns(quotes: Quotes, market: Market, vol: Array) -> Columns:
    """The Greeks at each quote's own volatility: against the spot if there is one."""
    if market.cash_spot is not None and np.isfinite(market.cash_spot).any():
        carry = np.log(market.spot / market.cash_spot) / quotes.maturity.years
        market = replace(
            market, spot=market.cash_spot, dividend=market.rate - carry, on_forward=False
        )
    held = "the forward" if market.on_forward else "the spot"
    note("greeks", f"against {held}; vega and rho for a change of 1.00, and theta for a year")
    values = np.full((len(Greeks._fields), len(vol)), np.nan)
    for rows, terms in _batches(quotes, market, np.isfinite(vol)):
        found = greeks(vol[rows], **terms)
        if market.on_forward:  # The forward stays put only if the dividend moves with the rate.
            rates = terms["rate"] + _RATE_STEP, terms["rate"] - _RATE_STEP
            up, down = (
                option_price(vol[rows], **terms | {"rate": r, "dividend": r}) for r in rates
            )
            found = found._replace(rho=(up - down) / (2 * _RATE_STEP))
        values[:, rows] = found
    return dict(zip(Greeks._fields, values, strict=True))


def _batches(
    quotes: Quotes, market: Market, wanted: Mask
) -> Iterator[tuple[Indices, dict[str, Any]]]:
    """The rows that one call of the solver can take together, and its arguments."""
    wanted, knocks_out = wanted & ~np.isnan(quotes.sign), quotes.barrier != 0
    for style, has_barrier in ("european", False), ("american", False), ("european", True):
        alike = (quotes.american == (style == "american")) & (knocks_out == has_barrier)
        every = np.flatnonzero(wanted & alike)
        for start in range(0, len(every), _BATCH):
            batch = every[start : start + _BATCH]
            for places, cash in market.cash.groups(batch) if market.cash else [(slice(None), None)]:
                rows = batch[places]
                terms = {
                    "spot": market.spot[rows],
                    "strike": quotes.strike[rows],
                    "maturity": quotes.maturity.years[rows],
                    "rate": market.rate[rows],
                    "dividend": market.dividend[rows],
                    "kind": np.where(quotes.sign[rows] > 0, "call", "put"),
                    "style": style,
                    "barrier": quotes.barrier[rows] if has_barrier else None,
                    "cash_dividends": cash,
                }
                yield rows, terms
