"""American prices and volatilities for one market, from a ladder of constant volatilities.

Each level set of the implied volatility solves the linear pricing problem. So it is enough to solve
that for a ladder of volatilities and to invert along the ladder; by homogeneity, the same sweep
serves every strike and maturity. A call is the put with spot and strike, and r and q, exchanged.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array, Indices, InputError, Mask
from opframe.plugins import unknown
from problems.pricing import rungs, vanilla
from problems.pricing.status import OK


def exercises_early(rate: ArrayLike, dividend: ArrayLike) -> Mask:
    """Whether a put is ever exercised early: whether r·K > q·S at some S < K."""
    return np.asarray(np.greater(rate, 0) | np.less(dividend, rate))


def band(maturity: Array) -> Indices:
    """The n with 4ⁿ⁻¹ < maturity ≤ 4ⁿ. A band shares its sweeps, whose horizon is 4ⁿ."""
    fraction, exponent = np.frexp(maturity)
    return np.asarray((exponent - (fraction == 0.5) + 1) // 2, dtype=np.intp)


class SweepPricer:
    """American options of strike 1 in one market.

    Sweeps are made when first needed and then kept, so reuse the object. ``resolution`` multiplies
    the nodes and the time steps: errors fall, and the cost grows, with its square.
    """

    def __init__(
        self, rate: float, dividend: float = 0.0, *, kind: str = "put", resolution: int = 1
    ) -> None:
        if kind not in ("call", "put"):
            raise unknown("kind", kind, ["call", "put"])
        if not math.isfinite(rate + dividend):
            raise InputError(f"rate and dividend must be finite, not {rate} and {dividend}")
        if resolution not in range(1, 17):
            raise InputError(f"resolution must be a whole number from 1 to 16, not {resolution}")
        self._is_call = kind == "call"
        self._rate, self._dividend = (dividend, rate) if self._is_call else (rate, dividend)
        self._resolution = int(resolution)
        self._tables: dict[int, rungs.Table] = {}

    def price(self, vol: ArrayLike, moneyness: ArrayLike, maturity: ArrayLike) -> Array:
        """The price over the strike, at ``moneyness`` = spot/strike. NaN for unusable input."""
        unit = np.asarray(moneyness) if self._is_call else 1.0
        return np.asarray(unit * self._by_band(self._prices, vol, moneyness, maturity))

    def volatility(self, price: ArrayLike, moneyness: ArrayLike, maturity: ArrayLike) -> Array:
        """The volatility σ of a price over the strike. NaN unless it is strictly within bounds."""
        unit = np.asarray(moneyness) if self._is_call else 1.0
        vol = self._by_band(self._volatilities, np.divide(price, unit), moneyness, maturity)
        return np.where((vol > 0) & (vol < np.inf), vol, np.nan)

    def _by_band(
        self,
        work: Callable[[rungs.Table | None, Array, float], Array],
        value: ArrayLike,
        moneyness: ArrayLike,
        maturity: ArrayLike,
    ) -> Array:
        spot = np.divide(1.0, moneyness) if self._is_call else moneyness
        shape = np.broadcast(value, spot, maturity).shape
        puts = np.empty((7, *shape))
        for row, values in enumerate((value, spot, 1, maturity, self._rate, self._dividend, -1)):
            puts[row] = values
        puts = puts.reshape(7, -1)
        usable, bands = (vanilla.screen(puts) == OK) & (puts[0] >= 0), band(puts[3])
        result = np.full(puts.shape[1], np.nan)
        for n in np.unique(bands[usable]).tolist():
            chosen, horizon = usable & (bands == n), 4.0**n
            if n not in self._tables and exercises_early(self._rate, self._dividend):
                market = self._rate * horizon, self._dividend * horizon
                self._tables[n] = rungs.empty_table(*market, self._resolution)
            result[chosen] = work(self._tables.get(n), puts.compress(chosen, axis=1), horizon)
        return result.reshape(shape)

    @staticmethod
    def _prices(table: rungs.Table | None, puts: Array, horizon: float) -> Array:
        if table is None:
            return vanilla.prices(puts)
        vol, spot, _, maturity = puts[:4]
        return rungs.put_prices(table, np.log(spot), maturity / horizon, vol * np.sqrt(maturity))

    @staticmethod
    def _volatilities(table: rungs.Table | None, puts: Array, horizon: float) -> Array:
        if table is None:
            return vanilla.volatilities(puts, vanilla.screen(puts))
        price, spot, _, maturity = puts[:4]
        s = rungs.put_volatilities(table, np.log(spot), maturity / horizon, price)
        return np.asarray(s / np.sqrt(maturity))
