"""Heston's pricing equation, European and American."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from opframe import (
    Array,
    Axis,
    ConstantOperator,
    Equation,
    Grid,
    Outside,
    Problem,
    SchemeWarning,
    Settings,
    Solution,
    Term,
    first_difference,
    require,
    second_difference,
)
from problems.checks import check_nodes, check_positive, check_rates
from problems.heston.fourier import Dynamics, expected_minimum

_SETTLED = 10  # The steps that it takes to smooth the payoff's kink.


class HestonSolution(Solution):
    """Prices over spot, variance and time to expiry."""

    problem: "Heston"

    def price(
        self,
        *,
        spot: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        maturity: ArrayLike | None = None,
        outside: Outside = "raise",
    ) -> Array:
        """The price; by default at the problem's ``spot`` and ``v0``, and the last time."""
        t = self.times[-1] if maturity is None else np.asarray(maturity, dtype=float)
        spots = self.problem.spot if spot is None else spot
        variances = self.problem.v0 if variance is None else variance
        value = self.interpolate(t, spots, variances, outside=outside)
        steps = np.searchsorted(self.history["time"], np.multiply(t, 1 - 1e-9))
        if np.any((steps > 0) & (steps < _SETTLED)):
            message = (
                f"a maturity within {_SETTLED} steps of expiry is inaccurate; lower dt or until"
            )
            warnings.warn(message, SchemeWarning, stacklevel=2)
        # The grid's error can take a nearly worthless option below zero.
        return np.asarray(np.maximum(value, 0))[()]

    def _shown(self) -> tuple[float, float]:
        return 2 * max(self.problem.spot, self.problem.strike), max(1, 2 * self.problem.v0)

    def headlines(self) -> Mapping[str, float]:
        return {"price": float(self.price())}


@dataclass(frozen=True, kw_only=True)
class Heston(Problem):
    """European and American option prices under Heston's stochastic volatility.

    u_t = ½vS²·u_SS + ρξvS·u_Sv + ½ξ²v·u_vv + (r − q)S·u_S + κ(θ − v)·u_v − r·u, with t the time
    to expiry and ξ for ``vol_of_vol``. The equation holds on every edge, less its second
    derivatives across that edge. The price is reported at ``spot`` and the variance ``v0``.
    """

    quantity = "price"
    reference_name = "the Fourier integral"
    solution_class = HestonSolution
    defaults = Settings(nodes=(200, 100), dt=None, until=1.0, stepper="hundsdorfer-verwer")

    spot: float = 100.0
    strike: float = 100.0
    rate: float = 0.025
    dividend: float = 0.0
    v0: float = 0.04
    kappa: float = 1.5
    theta: float = 0.04
    vol_of_vol: float = 0.3
    rho: float = -0.9
    kind: Literal["call", "put"] = "call"
    style: Literal["european", "american"] = "european"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "spot", "strike", "kappa", "theta", "vol_of_vol")
        require(self.v0 >= 0, f"v0 is a variance and cannot be negative, as {self.v0:g} is")
        require(abs(self.rho) <= 1, f"rho must be from -1 to 1, not {self.rho:g}")
        check_rates(self.rate, self.dividend)

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        require(until > 0, f"until is the time to expiry and must be positive, not {until:g}")
        check_nodes(nodes)
        grid = self._grid(nodes, until)
        spots = grid.coordinates[0]
        gain = (spots - self.strike) * (1 if self.kind == "call" else -1)
        # The payoff's mean over a cell around each node keeps the order wherever the kink falls.
        half = np.gradient(spots, axis=0) / 2
        smoothed = np.where(np.abs(gain) < half, (gain + half) ** 2 / (4 * half), gain.clip(0))
        obstacle = gain.clip(0) if self.style == "american" else None
        return Equation(
            ConstantOperator(grid, self._terms(grid), order=2), smoothed, obstacle=obstacle
        )

    def reference(self, grid: Grid, t: float) -> Array | None:
        """European prices for spots within half the strike of it and variances up to 1."""
        if self.style == "american" or t <= 0:
            return None
        spots, variances = (axis.nodes for axis in grid.axes)
        rows, columns = np.abs(spots / self.strike - 1) <= 0.5, variances <= 1
        asset = spots[rows] * math.exp(-self.dividend * t)
        cash = self.strike * math.exp(-self.rate * t)
        dynamics = Dynamics(self.kappa, self.theta, self.vol_of_vol, self.rho)
        minimum = cash * expected_minimum(dynamics, asset / cash, variances[columns], t)
        prices = np.full(grid.shape, np.nan)
        prices[np.ix_(rows, columns)] = (asset[:, None] if self.kind == "call" else cash) - minimum
        return prices

    def _grid(self, nodes: tuple[int, ...], until: float) -> Grid:
        typical = max(self.v0, self.theta)
        spread = min(math.sqrt(typical * until), 3.0)
        # The variance has an exponential tail of this scale, and the spot's tail follows from it.
        tail = self.vol_of_vol**2 * -math.expm1(-self.kappa * until) / (2 * self.kappa)
        top_variance = max(3.0, 3 * typical + 12 * tail)
        top_spot = max(self.spot, self.strike) * math.exp(1.8 + 2.3 * spread)
        spot_width, variance_width = 0.35 * spread * self.strike, 0.15 * self.theta
        return Grid(
            Axis.sinh(
                0,
                top_spot,
                nodes[0],
                centre=self.strike,
                compression=top_spot / spot_width,
                name="spot",
            ),
            Axis.sinh(
                0,
                top_variance,
                nodes[1],
                centre=0,
                compression=top_variance / variance_width,
                name="variance",
            ),
        )

    def _terms(self, grid: Grid) -> dict[str, Term]:
        s, v = grid.coordinates
        d_s, d_v = (first_difference(grid, axis, narrow=True) for axis in (0, 1))
        d_ss, d_vv = (second_difference(grid, axis, narrow=True) for axis in (0, 1))
        # In flux form, over cells that end where the map is halfway between two nodes. Cells that
        # end at the plain midpoints bias prices low, by several times the remaining error.
        plain = np.gradient(s, axis=0)
        d_ss = d_ss * (4 * plain / (plain + 3 * grid.axes[0].metric()[0][:, None]))
        # Where a second derivative is dropped, the mixed term would make the equation ill-posed.
        inner_s, inner_v = s * (s < s.max()), v * (v < v.max())
        return {
            "spot": v / 2 * (s**2 * d_ss) + (self.rate - self.dividend) * s * d_s,
            "variance": self.vol_of_vol**2 / 2 * v * d_vv + self.kappa * (self.theta - v) * d_v,
            "mixed": (self.rho * self.vol_of_vol * inner_s * d_s) @ (inner_v * d_v),
            "discount": Term(grid, {(0, 0): -self.rate}),
        }
