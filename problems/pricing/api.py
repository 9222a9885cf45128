"""Implied volatilities and prices for any mix of scalars, arrays and Series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opframe.compiled.threads import in_chunks
from opframe.errors import unknown
from problems.pricing import vanilla
from problems.pricing.batch import Batch
from problems.pricing.status import OK, Status

__all__ = ["ImpliedVolatility", "Status", "implied_volatility", "option_price"]


@dataclass(frozen=True, eq=False)
class ImpliedVolatility:
    vol: Any
    upper_vol: Any
    status: Any


def implied_volatility(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    *,
    kind: ArrayLike = "call",
    style: str = "european",
    barrier: ArrayLike | None = None,
) -> ImpliedVolatility:
    """The Black–Scholes volatility of each price, and its status."""
    if style != "european" or barrier is not None:
        raise unknown("style", style, ["european"])
    batch = Batch(
        price=price,
        spot=spot,
        strike=strike,
        maturity=maturity,
        rate=rate,
        dividend=dividend,
        kind=kind,
    )
    vol, codes = np.empty(batch.size), np.empty(batch.size, np.uint8)

    def work(start: int, stop: int) -> None:
        for place, quotes in batch.blocks(start, stop):
            found = vanilla.screen(quotes)
            vol[place] = vanilla.volatilities(quotes, found)
            codes[place] = found

    in_chunks(work, batch.size, grain=20_000)
    status = np.array(list(Status), dtype=object)[codes]
    return ImpliedVolatility(
        batch.restore(vol, "vol"),
        batch.restore(vol.copy(), "upper_vol"),
        batch.restore(status, "status"),
    )


def option_price(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    *,
    kind: ArrayLike = "call",
    style: str = "european",
    barrier: ArrayLike | None = None,
) -> Any:
    """The Black–Scholes price at each volatility."""
    if style != "european" or barrier is not None:
        raise unknown("style", style, ["european"])
    batch = Batch(
        vol=vol,
        spot=spot,
        strike=strike,
        maturity=maturity,
        rate=rate,
        dividend=dividend,
        kind=kind,
    )
    price = np.empty(batch.size)
    for place, quotes in batch.blocks(0, batch.size):
        price[place] = np.where(vanilla.screen(quotes) == OK, vanilla.prices(quotes), np.nan)
    return batch.restore(price, "price")
