"""The backward equation for the American put, in its continuation region."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array, Axis, Dirichlet, Equation, Grid, Settings, require
from problems.checks import check_nodes, check_positive
from problems.pricing.bounds import zero_volatility_prices
from problems.pricing.markets import SweepPricer
from problems.volatility.lattice import Pair
from problems.volatility.level_set import Accuracy, LevelSet, Stencil
from problems.volatility.problem import Parabolic, Quotes, implausible

# The lift of the chord's far end, per year and per unit of the rates that bend the bound. Less
# leaves the bend unresolved, and more leaves out more quotes.
_LIFT = 0.3
# Beside the exercise region s is nearly flat in ln w, and cells that were even in ln w would lose
# its slope. So they are even in ln(w + shift), with a shift of this many times the least w.
_SHIFT = 5


@dataclass(frozen=True)
class Chord:
    """Coordinates z = Z/K and w, with S/K = a(t) − m(t)·z + w.

    The line w = 0 is the chord of the put's lower bound between the prices 0 and ``max_price``.
    That bound is convex, so every point with positive z and w lies strictly above it. Unlike the
    bound, the chord is smooth. For r ≥ max(q, 0) it is the exercise value itself: a = m = 1,
    and w is the time value.
    """

    rate: float
    dividend: float
    max_price: float

    def line(self, t: ArrayLike) -> Pair:
        """a(t) and m(t)."""
        a = self._bound(t, 0.0)
        far = self._bound(t, self.max_price) + self._lift * np.asarray(t)
        return a, (a - far) / self.max_price

    def motion(self, t: float) -> tuple[float, float]:
        """a′(t) and m′(t). An end of the chord moves only while waiting until expiry pays."""
        r, q = self.rate, self.dividend
        first, last = (
            max(np.exp(q * t) * ((q - r) * np.exp(-r * t) - q * z), 0) for z in (0, self.max_price)
        )
        return first, (first - last - self._lift) / self.max_price

    def moneyness(self, t: ArrayLike, z: Array, w: Array) -> Array:
        """S/K."""
        a, m = self.line(t)
        return a - m * z + w

    @property
    def _lift(self) -> float:
        """How fast the chord's far end leaves the bound.

        If 0 < r/q < 1 the bound bends at S/K = r/q, and beside it s changes too fast to resolve.
        """
        r, q = abs(self.rate), abs(self.dividend)
        return _LIFT * max(min(r, q - r), 0) if self.rate * self.dividend > 0 else 0.0

    def _bound(self, t: ArrayLike, z: float) -> Array:
        """The S/K at which the zero-volatility price is z.

        It is the largest e^{(q − r)u} − z·e^{qu} for u ≤ t, which has the form of that price.
        """
        times = np.array(t, dtype=float).ravel()
        level = np.full(times.size, np.log(max(z, 1e-300)))
        market = (self.rate - self.dividend) * times, -self.dividend * times
        return zero_volatility_prices(level, *market).reshape(np.shape(t))


class Continuation(LevelSet):
    """e = x·(Δ, 1 + m·Δ), where x = S/K and Δ = −s_w/(s_z + m·s_w) is the put's delta."""

    def __init__(self, grid: Grid, chord: Chord, stencil: Stencil, accuracy: Accuracy) -> None:
        super().__init__(grid, stencil, accuracy)
        self._chord = chord

    def geometry(self, t: float, s: Array) -> tuple[Pair, Pair]:
        """The direction e of the diffusion, and the drift, at the maturity t."""
        chord, (z, w) = self._chord, self.grid.coordinates
        r, q = chord.rate, chord.dividend
        (a, m), (a_t, m_t) = chord.line(t), chord.motion(t)
        x = a - m * z + w
        # Where the chord leaves the bound, s can fall as z grows, so s_z may have either sign.
        # A put's delta always lies between −max(1, e^(−qt)) and 0, so that is what is clipped.
        s_z, s_w = self.normal(s)
        delta = np.clip(-s_w / np.maximum(s_z + m * s_w, 1e-100), -max(1, np.exp(-q * t)), 0)
        drift = r * z, (r - q) * x + a_t + (r * m - m_t) * z
        return (x * delta, x * (1 + m * delta)), drift


@dataclass(frozen=True, kw_only=True)
class AmericanPut(Parabolic):
    """The nonlinear backward equation for the American put's implied volatility.

    It is solved over the price z and its distance w from the lower bound, both as shares of the
    strike; see `Chord`. The start and the edges come from the compiled sweep of a ladder.

    Parameters
    ----------
    strike
        The put's strike, in the currency of the spots and prices.
    min_price
        The least z and the least w; 1e-6 at the lowest.
    max_price
        The largest z; 0.95 at the highest.
    max_time_value
        The largest w.
    start_time
        The maturity at which the march starts, in years. If it is left at its default and ``until``
        is no later, the start and the default step shrink in proportion to ``until``.
    """

    reference_name = "the compiled sweep"
    _style = "american"

    strike: float = 100.0
    min_price: float = 1e-4
    max_price: float = 0.5
    max_time_value: float = 1.0
    start_time: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "strike", "start_time")
        require(
            1e-6 <= self.min_price < self.max_price <= 0.95,
            "min_price and max_price are shares of the strike, with "
            f"1e-6 ≤ min_price < max_price ≤ 0.95, not {self.min_price:g} and {self.max_price:g}",
        )
        require(
            self.min_price < self.max_time_value <= 100,
            "max_time_value is a share of the strike, above min_price and at most 100, "
            f"not {self.max_time_value:g}",
        )

    @property
    def defaults(self) -> Settings:
        """The default grid, step and schemes."""
        settings = Settings(nodes=(140, 140), dt=0.005, until=0.5, stepper="hundsdorfer-verwer")
        return self._for_stencil(settings)

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        """The equation on a grid of shape ``nodes``, for maturities up to ``until`` in years."""
        check_nodes(nodes)
        start, shift = self._start(until), _SHIFT * self.min_price
        grid = Grid(
            Axis.logit(self.min_price, self.max_price, nodes[0], name="z (put / strike)"),
            Axis.mapped(
                self.min_price,
                self.max_time_value,
                nodes[1],
                lambda w: np.log(w + shift),
                lambda y: np.exp(y) - shift,
                name="w (time value / strike)",
                scale="log",
            ),
        )
        return Equation(
            Continuation(grid, self._chord, self.stencil, self.accuracy),
            self.reference(grid, start),
            [Dirichlet(self._exact)],
            start=start,
            first_dt=start,
            guard=implausible,
        )

    def reference(self, grid: Grid, t: float) -> Array:
        """s at the maturity t, from the compiled sweep."""
        return self._exact(t, *grid.coordinates)

    @cached_property
    def _chord(self) -> Chord:
        return Chord(self.rate, self.dividend, self.max_price)

    @cached_property
    def _pricer(self) -> SweepPricer:
        resolution = 4 if self.accuracy == "high" else 2
        return SweepPricer(self.rate, self.dividend, resolution=resolution)

    def _exact(self, t: float, z: Array, w: Array) -> Array:
        return np.asarray(self._pricer.volatility(z, self._chord.moneyness(t, z, w), t) * t**0.5)

    def _quotes(self, t: Array, grid: Grid) -> Quotes:
        x, y = grid.coordinates
        spot = self.strike * self._chord.moneyness(t, x, y)
        return Quotes("put", spot, self.strike, self.strike * x)

    def _locate(self, t: Array, level: Array, price: Array, grid: Grid | None = None) -> Pair:
        z, (a, m) = price / self.strike, self._chord.line(t)
        return z, level / self.strike - a + m * z
