"""American prices for a ladder of volatilities, as one linear problem with an obstacle."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from opframe import (
    Array,
    Axis,
    ConstantOperator,
    Dirichlet,
    Equation,
    Grid,
    Outside,
    Problem,
    Settings,
    Solution,
    Term,
    first_difference,
    require,
    second_difference,
)
from problems.checks import check_rates
from problems.pricing.api import option_price
from problems.pricing.markets import SweepPricer
from problems.pricing.roots import crossing

_CROWDING = 0.15  # Nodes are densest within this distance of the strike, in ln S.
_RESOLVED = 1e-5  # A time value below this share of the strike is lost in the grid's error.


class LadderSolution(Solution):
    """Prices over spot and volatility, which can be read in either direction."""

    problem: "Ladder"

    def price(
        self, *, vol: ArrayLike, maturity: ArrayLike, spot: ArrayLike, outside: Outside = "raise"
    ) -> Array:
        """The price inside the solution's domain. Arguments broadcast.

        A point outside the domain raises, or gets NaN with ``outside="nan"``.
        """
        premium = self._premium.interpolate(maturity, spot, vol, outside=outside)
        value = self.problem._european(maturity, spot, vol) + np.maximum(premium, 0)
        return np.asarray(np.maximum(value, self.problem._payoff(spot)))[()]

    def implied_volatility(
        self, *, price: ArrayLike, maturity: ArrayLike, spot: ArrayLike, outside: Outside = "raise"
    ) -> Array:
        """The volatility between the lowest and the highest rung that gives ``price``.

        A quote that has none, or is at its exercise value, raises or is NaN, as in `price`.
        """
        quoted = np.asarray(price, dtype=float)

        def at(vol: ArrayLike, outside: Outside = "nan") -> Array:
            return self.price(vol=vol, maturity=maturity, spot=spot, outside=outside)

        low, high = self.grid.axes[1].nodes[[0, -1]]
        slack, floor = 1e-11 * self.problem.strike, self.problem._payoff(spot)
        inside = (at(low, outside) - slack <= quoted) & (quoted <= at(high) + slack)
        inside &= quoted > floor + _RESOLVED * self.problem.strike
        require(
            outside == "nan" or inside.all(),
            f"{np.count_nonzero(~inside)} of {inside.size} points are outside the domain: their "
            f"prices have no time value, or no volatility between {low:g} and {high:g}",
        )
        return np.where(inside, crossing(lambda vol: at(vol) - quoted, low, high), np.nan)[()]

    def arrays(self) -> Mapping[str, ArrayLike]:
        if stored := super().arrays():
            return stored
        spot, vol = self.grid.coordinates
        names = "kind", "rate", "dividend", "strike"
        return {
            **{name: getattr(self.problem, name) for name in names},
            "barrier": 0.0,
            "spot": spot,
            "maturity": self.times[:, None, None],
            "price": self.values,
            "implied_vol": vol,
        }

    @cached_property
    def _premium(self) -> Solution:
        """The values less the European's. Without the payoff's kink they interpolate far better."""
        european = self.problem._european(self.times[:, None, None], *self.grid.coordinates)
        return replace(self, values=self.values - european)


@dataclass(frozen=True, kw_only=True)
class Ladder(Problem):
    """min(V_t − ½σ²S²·V_SS − (r − q)·S·V_S + r·V, V − payoff) = 0, over spot and volatility.

    t is the time to expiry. Each rung σ is a level set of the implied volatility, and the rungs do
    not interact. Spots run from ``min_spot`` to ``max_spot``, by default a quarter of the strike
    and four strikes. The prices at those two come from the compiled sweep.
    """

    quantity = "price"
    reference_name = "the compiled sweep"
    solution_class = LadderSolution
    defaults = Settings(nodes=(600, 40), dt=0.001, until=0.5, stepper="tr-bdf2")

    kind: Literal["call", "put"] = "put"
    strike: float = 100.0
    rate: float = 0.05
    dividend: float = 0.01
    min_spot: float | None = None
    max_spot: float | None = None
    min_vol: float = 0.05
    max_vol: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(self.rate, self.dividend)
        low, high = self._spots
        require(
            1e-50 < low < self.strike < high < 1e50,
            "0 < min_spot < strike < max_spot must hold, at ordinary sizes; "
            f"they are {low:g}, {self.strike:g} and {high:g}",
        )
        require(
            1e-3 <= self.min_vol < self.max_vol <= 10,
            f"0.001 ≤ min_vol < max_vol ≤ 10 must hold; they are {self.min_vol:g} and "
            f"{self.max_vol:g}, and 20% is 0.2",
        )

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        require(nodes[0] >= 8 and nodes[1] >= 2, "the ladder needs at least 8 spots and 2 rungs")
        spots = Axis.mapped(
            *self._spots,
            nodes[0],
            lambda spot: np.arcsinh(np.log(spot / self.strike) / _CROWDING),
            lambda y: self.strike * np.exp(_CROWDING * np.sinh(y)),
            name="spot",
            scale="log",
        )
        grid = Grid(spots, Axis.log(self.min_vol, self.max_vol, nodes[1], name="volatility"))
        spot, vol = grid.coordinates
        pricing = (
            (vol * spot) ** 2 / 2 * second_difference(grid, 0, narrow=True)
            + (self.rate - self.dividend) * spot * first_difference(grid, 0, narrow=True)
            + Term(grid, {(0, 0): -self.rate})
        )
        payoff = self._payoff(spot)
        return Equation(
            ConstantOperator(grid, {"spot": pricing}, order=2),
            payoff,
            [Dirichlet(self._exact, axis=0)],
            obstacle=payoff,
        )

    def reference(self, grid: Grid, t: float) -> Array:
        return self._exact(t, *grid.coordinates)

    @property
    def _spots(self) -> tuple[float, float]:
        low = self.strike / 4 if self.min_spot is None else self.min_spot
        return low, 4 * self.strike if self.max_spot is None else self.max_spot

    @cached_property
    def _pricer(self) -> SweepPricer:
        return SweepPricer(self.rate, self.dividend, kind=self.kind, resolution=2)

    def _payoff(self, spot: ArrayLike) -> Array:
        gain = np.asarray(spot, dtype=float) - self.strike
        return np.asarray(np.maximum(gain if self.kind == "call" else -gain, 0))

    def _european(self, t: ArrayLike, spot: ArrayLike, vol: ArrayLike) -> Array:
        market = self.rate, self.dividend
        return np.asarray(option_price(vol, spot, self.strike, t, *market, kind=self.kind))

    def _exact(self, t: float, spot: Array, vol: Array) -> Array:
        if t == 0:
            return self._payoff(spot)
        return self.strike * self._pricer.price(vol, spot / self.strike, t)
