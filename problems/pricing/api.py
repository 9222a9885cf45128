"""Implied volatilities and prices for any mix of scalars, arrays and Series."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array, Indices
from opframe.compiled.threads import in_chunks
from opframe.errors import InputError, unknown
from problems.pricing import american, vanilla
from problems.pricing import barrier as down_and_out
from problems.pricing.batch import Batch
from problems.pricing.status import EXPIRED, KNOCKED_OUT, OK, Status

__all__ = ["ImpliedVolatility", "Status", "implied_volatility", "option_price"]

_STATUSES = np.array(list(Status), dtype=object)

# By method: the fewest quotes that are worth a thread, and how many are worked on at once. European
# blocks stay in the cache; American ones are large, since each block makes its own sweeps.
_SIZES = {"european": (32_768, 16_384), "american": (32, 262_144), "barrier": (256, 16_384)}


@dataclass(frozen=True, eq=False)
class ImpliedVolatility:
    """The result of `implied_volatility`. Each field has the form of the arguments."""

    vol: Any
    """The volatility, or the lowest of several. NaN where there is none."""
    upper_vol: Any
    """The highest volatility. It differs from ``vol`` only where the status is ``not-unique``."""
    status: Any
    """A `Status` for each quote."""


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
    """The Black–Scholes volatility at which each option is worth ``price``.

    ``maturity`` is in years; ``rate`` and ``dividend`` are continuously compounded fractions.
    ``kind`` is ``call`` or ``put``, and ``style`` is ``european`` or ``american``. A ``barrier``
    makes the option a down-and-out call. All but ``style`` broadcast, and Series keep their index.
    A bad quote gets a status that says why, and leaves the others alone.
    """
    method = _method(style, barrier)
    batch = _batch({"price": price}, spot, strike, maturity, rate, dividend, kind, barrier)
    vol, upper_vol = np.empty(batch.size), np.empty(batch.size)
    codes = np.empty(batch.size, np.uint8)

    def invert(place: slice | Indices, quotes: Array, found: vanilla.Codes) -> None:
        if method == "barrier":
            vol[place], upper_vol[place] = down_and_out.volatilities(quotes, found)
        else:
            solve = american.volatilities if method == "american" else vanilla.volatilities
            vol[place] = upper_vol[place] = solve(quotes, found)
        codes[place] = found

    _for_each_block(invert, batch, method)
    return ImpliedVolatility(
        batch.restore(vol, "vol"),
        batch.restore(upper_vol, "upper_vol"),
        batch.restore(_STATUSES[codes], "status"),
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
    """The Black–Scholes price at each volatility: the inverse of `implied_volatility`.

    It is the payoff at a maturity of 0, and 0 once knocked out. It is NaN where an input is missing
    or invalid, or where the volatility or the maturity is negative.
    """
    method = _method(style, barrier)
    batch = _batch({"vol": vol}, spot, strike, maturity, rate, dividend, kind, barrier)
    price = np.empty(batch.size)

    def evaluate(place: slice | Indices, quotes: Array, found: vanilla.Codes) -> None:
        if method == "american":
            values = american.prices(quotes, found == OK)
        else:
            values = (down_and_out.prices if method == "barrier" else vanilla.prices)(quotes)
        usable = (found == OK) | (found == KNOCKED_OUT) | ((found == EXPIRED) & (quotes[3] == 0))
        price[place] = np.where(usable & (quotes[0] >= 0), values, np.nan)

    _for_each_block(evaluate, batch, method)
    return batch.restore(price, "price")


def _method(style: str, barrier: ArrayLike | None) -> str:
    name = style.strip().lower() if isinstance(style, str) else ""
    if name not in ("european", "american"):
        raise unknown("style", str(style), ["european", "american"])
    if barrier is not None and name == "american":
        raise InputError("a barrier makes the option a European down-and-out call, not an American")
    return name if barrier is None else "barrier"


def _batch(first: dict[str, ArrayLike], *terms: ArrayLike | None) -> Batch:
    names = "spot", "strike", "maturity", "rate", "dividend", "kind", "barrier"
    arguments = first | dict(zip(names, terms, strict=True))
    has_barrier = arguments["barrier"] is not None
    if not has_barrier:
        del arguments["barrier"]
    batch = Batch(arguments)
    if has_barrier and isinstance(arguments["kind"], str) and (batch.columns["kind"] < 0).any():
        raise InputError("a barrier makes the option a down-and-out call, so kind must be 'call'")
    return batch


def _for_each_block(
    work: Callable[[slice | Indices, Array, vanilla.Codes], None], batch: Batch, method: str
) -> None:
    """Call ``work`` with each block's place in the batch, its quotes and their screening."""
    grain, length = _SIZES[method]
    screen = down_and_out.screen if method == "barrier" else vanilla.screen
    columns = list(batch.columns.values())
    order = american.sweep_order(*columns[3:]) if method == "american" else None

    def run(start: int, stop: int) -> None:
        for first in range(start, stop, length):
            part = slice(first, min(first + length, stop))
            place = part if order is None else order[part]
            quotes = np.array([column[place] for column in columns])
            # Bad quotes pass through the same arithmetic as good ones; their status reports them.
            with np.errstate(all="ignore"):
                work(place, quotes, screen(quotes))

    in_chunks(run, batch.size, grain=grain)
