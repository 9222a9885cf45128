"""The Black–Scholes pricing equation, with its contract, its grid and its steps."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from opframe import (
    Array,
    Dirichlet,
    Equation,
    Grid,
    Mask,
    Problem,
    SchemeWarning,
    Settings,
    require,
)
from problems.black_scholes.dates import Date, dates_until, read_dividends, read_times
from problems.black_scholes.dynamics import LocalVolatility, Merton, Pricing
from problems.black_scholes.solution import BlackScholesSolution
from problems.checks import check_maturity, check_nodes, check_positive, check_rates, check_vol
from problems.crowding import Crowd, crowded_axis, refined, refinement, root_clock, smoothed_payoff

# A deviation is that of ln S at the expiry.
_STEPS_PER_PERIOD = 12  # At least, in the longest time between two dates.
_EASY_TRAVEL = 0.6  # In deviations. It lets BENCHOP's low-volatility Greeks reach a relative 1e-4.
_CROWDING = 1.5  # Nodes stay dense within this many deviations of the spot and the strike.
_BARRIER_WEIGHT = 0.4  # The nodes near a barrier, against those near the strike.
_REACH, _MARGIN = 6.0, 2.5  # The grid ends this many deviations away, and this much more in ln S.
_FARTHEST = 50.0  # In ln S.


@dataclass(frozen=True, kw_only=True)
class BlackScholes(Problem):
    """The price of a call or put on one asset, with early exercise, barriers, dividends and jumps.

    u_t = ½σ²S²·u_SS + (r − q − λk)·S·u_S − r·u + λ·(E[u(S·e^Y)] − u), with k = E[e^Y] − 1. Here t
    is the time to expiry, so ``until`` is the maturity. The dates among the parameters are in
    years from today. The grid and the default steps are fitted to all of these.

    Parameters
    ----------
    spot
        Today's price of the asset, at which the option's price is reported.
    strike
        The price at which the option buys or sells the asset, in the same currency.
    rate
        The interest rate r per year, continuously compounded: 0.05 is 5%.
    dividend
        The dividend yield q, in the same form.
    vol
        The volatility σ per √year. From Python it may be a function ``vol(t, S)`` of the time in
        years from today and an array of spots.
    kind
        ``call`` or ``put``.
    style
        ``american`` allows exercise at any time. ``european`` and ``bermudan`` allow it at the
        expiry and on the ``exercise_dates``, which the second requires.
    lower_barrier, upper_barrier
        The option is void, with no rebate, once the spot touches or passes one of these.
    jump_intensity
        The mean number λ of Merton's jumps per year.
    jump_mean, jump_vol
        The mean and the standard deviation of the normal variable Y that a jump adds to ln S.
    cash_dividends
        Pairs (time, amount), or text such as ``0.25:1,0.75:1``. At each time the spot drops by
        the amount, but not below 0. A dividend on the expiry counts; one today does not.
    proportional_dividends
        Likewise, with each amount as a share of the spot: 0.03 is 3%.
    exercise_dates
        Times, or text such as ``0.25,0.5``. Exercise comes before a dividend of the same date.

    Examples
    --------
    >>> from opframe import solve
    >>> put = solve(BlackScholes(kind="put", style="american", rate=0.03, vol=0.15), until=1)
    >>> print(f"{put.price(spot=90):.3f}")
    10.727
    """

    quantity = "price"
    reference_name = "the closed form"
    solution_class = BlackScholesSolution
    # An obstacle method that lags by a step would leave a spike in gamma at the exercise boundary.
    defaults = Settings(nodes=(1600,), dt=1 / 150, stepper="tr-bdf2", obstacle="policy-iteration")

    spot: float = 100.0
    strike: float = 100.0
    rate: float = 0.05
    dividend: float = 0.0
    vol: float | Callable[[float, Array], ArrayLike] = 0.2
    kind: Literal["call", "put"] = "call"
    style: Literal["european", "american", "bermudan"] = "european"
    lower_barrier: float | None = None
    upper_barrier: float | None = None
    jump_intensity: float = 0.0
    jump_mean: float = 0.0
    jump_vol: float = 0.1
    cash_dividends: Sequence[tuple[float, float]] | str = ()
    proportional_dividends: Sequence[tuple[float, float]] | str = ()
    exercise_dates: Sequence[float] | str = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        store = partial(object.__setattr__, self)
        check_positive(self, "spot", "strike")
        check_rates(self.rate, self.dividend)
        if isinstance(self.vol, Real) and not isinstance(self.vol, bool):
            check_vol("vol", float(self.vol))
            store("vol", float(self.vol))
        else:
            store("vol", LocalVolatility.of(self.vol))
        require(
            0 <= (self.lower_barrier or 0) < self._highest and (self.upper_barrier or 0) < 1e100,
            "0 ≤ lower_barrier < upper_barrier must hold, at ordinary sizes; they are "
            f"{self.lower_barrier} and {self.upper_barrier}",
        )
        require(
            0 <= self.jump_intensity <= 1000
            and abs(self.jump_mean) <= 5
            and 0 <= self.jump_vol <= 2,
            "jump_intensity must be from 0 to 1000 a year, jump_mean from -5 to 5 and jump_vol "
            "from 0 to 2; the last two are in ln S, so 10% is 0.1",
        )
        for name in "cash_dividends", "proportional_dividends":
            store(name, read_dividends(name, getattr(self, name)))
        store("exercise_dates", read_times("exercise_dates", self.exercise_dates))
        require(
            all(float(pair[1]) < 1 for pair in self.proportional_dividends),
            "proportional_dividends are shares of the spot, below 1; 3% is 0.03",
        )
        require(self.exercise_dates or self.style != "bermudan", "bermudan needs exercise_dates")

    def defaults_until(self, until: float) -> Settings:
        """The settings for the maturity ``until``, in years.

        Steps start short at the expiry and at each date, and dt is the longest of them.
        """
        check_maturity(until)
        vol = math.sqrt(self._typical_vol(until) ** 2 + self._jumps.variance)
        finer = refinement(self._drift, vol, until, _EASY_TRAVEL)
        period = np.diff([0, *self._dates(until), until]).max()
        settings = refined(self.defaults, until, nodes=finer, steps=finer)
        return replace(settings, dt=min(settings.dt or 0, float(period) / _STEPS_PER_PERIOD))

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        """The equation on ``nodes`` spots, for the maturity ``until`` in years."""
        check_maturity(until)
        check_nodes(nodes)
        if late := [date for date in map(float, self.exercise_dates) if date > until * (1 + 1e-9)]:
            message = (
                f"the exercise date {late[0]:g} is after the expiry, which until sets to {until:g}"
            )
            warnings.warn(message, SchemeWarning, stacklevel=1)
        return self._equation(self._grid(nodes[0], until), until)

    def reference(self, grid: Grid, t: float) -> Array | None:
        """Black's or Merton's prices at the time to expiry t, for a plain European option.

        They are given for spots from a quarter of the strike to four strikes.
        """
        dated = self.cash_dividends or self.proportional_dividends or self.exercise_dates
        walled = self.lower_barrier or self.upper_barrier
        if callable(self.vol) or dated or walled or self._american or t <= 0:
            return None
        (spots,), chances = grid.coordinates, self._jumps.chances(t)[:, None]
        jumps = np.arange(chances.size)[:, None]
        forward = spots * np.exp(self._drift * t + jumps * self._jumps.growth)
        s, sign = np.sqrt(self.vol**2 * t + jumps * self.jump_vol**2), self._sign
        d1 = np.log(forward / self.strike) / s + s / 2
        values = sign * (forward * ndtr(sign * d1) - self.strike * ndtr(sign * (d1 - s)))
        prices = math.exp(-self.rate * t) * (chances * values).sum(axis=0)
        return np.where(np.abs(np.log(spots / self.strike)) <= math.log(4), prices, np.nan)

    def _grid(self, count: int, until: float) -> Grid:
        deviation = self._typical_vol(until) * until**0.5
        # Going back from the expiry, the payoff's kink moves with the drift and the dividends.
        kink = self.strike
        for date in self._dates(until).values():
            kink = date.spot_before(kink)
        ends = np.log([self.strike, kink])
        path, spot = [*ends, *(ends - self._drift * until)], math.log(self.spot)
        spread = _REACH * math.sqrt(deviation**2 + self._jumps.variance * until)
        reach = min(spread + _MARGIN, _FARTHEST)
        low = self.lower_barrier or min(math.exp(min(spot, *path)), self._highest) / math.exp(reach)
        high = self.upper_barrier or max(math.exp(max(spot, *path)), low) * math.exp(reach)
        # Nodes are dense from that path to the spot, or to where the price becomes a straight line.
        path.append(np.clip(spot, min(path) - spread, max(path) + spread))
        first, last = np.clip([min(path), max(path)], math.log(low), math.log(high))
        crowds = [Crowd(first, last, _CROWDING * deviation)] + [
            Crowd(math.log(barrier), math.log(barrier), deviation / 2, _BARRIER_WEIGHT)
            for barrier in (self.lower_barrier, self.upper_barrier)
            if barrier
        ]
        return Grid(crowded_axis(low, high, count, crowds, name="spot", scale="log"))

    def _equation(
        self, grid: Grid, until: float, *, more_vol: float = 0.0, more_rate: float = 0.0
    ) -> Equation:
        """The equation on ``grid``. Vega and rho shift the volatility or the rate in it."""
        (spots,), given, rate = grid.coordinates, self.vol, self.rate + more_rate
        vol: Any = (
            (lambda t: given(max(until - t, 0.0), spots) + more_vol)  # type: ignore[operator]
            if callable(given)
            else given + more_vol
        )
        dates = self._dates(until)
        last, cells = dates.pop(0.0, Date()), np.gradient(spots)
        final = last.spot_after(spots)
        initial = smoothed_payoff(self._sign * (final - self.strike), last.kept * cells)
        floor = self._payoff(spots) if self._american else None
        # An American holder exercises just before the spot touches a barrier.
        ends = [0.0, 0.0] if floor is None else floor[[0, -1]]
        edges = [Dirichlet(ends[0], 0, "low")] if self.lower_barrier else []
        edges += [Dirichlet(ends[1], 0, "high")] if self.upper_barrier else []
        beyond = partial(self._far_price, rate)
        return Equation(
            Pricing(grid, vol, self._drift + more_rate, rate),
            initial * (self._alive(final) | (final == spots)),
            edges,
            obstacle=floor,
            jumps=self._jumps.term(grid, beyond) if self.jump_intensity else None,
            events={t: partial(self._before, date, spots) for t, date in dates.items()},
            clock=root_clock(dates, until),
        )

    def _before(self, date: Date, spots: Array, t: float, prices: Array) -> Array:
        """The prices just before ``date``, from those just after it."""
        if date.cash or date.kept < 1:
            from scipy.interpolate import CubicSpline

            after = date.spot_after(spots)
            # Below the grid the price is a straight line, unless a barrier has made it void.
            line = np.minimum(after - spots[0], 0) * np.diff(prices[:2]) / np.diff(spots[:2])
            dropped = CubicSpline(spots, prices)(np.maximum(after, spots[0])) + line
            prices = np.maximum(dropped, 0) * self._alive(after)
        return np.maximum(prices, self._payoff(spots)) if date.exercise else prices

    def _far_price(self, rate: float, t: float, spots: Array) -> Array:
        """The price where a jump leaves the grid: past a barrier, or far from the money."""
        gain = spots * math.exp(-self.dividend * t) - self.strike * math.exp(-rate * t)
        floor = self._payoff(spots) if self._american else 0
        return np.asarray(np.maximum(self._sign * gain, floor) * self._alive(spots))

    def _typical_vol(self, until: float) -> float:
        """The root mean square of the volatility at the spot and the strike, over the life."""
        if not callable(self.vol):
            return self.vol
        spots = np.sort(np.array([self.spot, self.strike], dtype=float))
        vols = [self.vol(t, spots) for t in (until * (np.arange(16) + 0.5) / 16).tolist()]
        typical = float(np.sqrt(np.square(np.array(vols)).mean()))
        check_vol("vol(t, S) at the spot and the strike", typical)
        return typical

    def _dates(self, until: float) -> dict[float, Date]:
        read: Any = self.cash_dividends, self.proportional_dividends, self.exercise_dates
        return dates_until(until, *read)

    def _payoff(self, spots: Array) -> Array:
        return np.maximum(self._sign * (spots - self.strike), 0)

    def _alive(self, spots: Array) -> Mask:
        """Whether the option has not been knocked out."""
        return ~((spots <= (self.lower_barrier or -math.inf)) | (spots >= self._highest))

    @property
    def _american(self) -> bool:
        return self.style == "american"

    @property
    def _highest(self) -> float:
        return math.inf if self.upper_barrier is None else self.upper_barrier

    @property
    def _sign(self) -> int:
        return 1 if self.kind == "call" else -1

    @property
    def _jumps(self) -> Merton:
        return Merton(self.jump_intensity, self.jump_mean, self.jump_vol)

    @property
    def _drift(self) -> float:
        """The spot's mean return per year between jumps."""
        return self.rate - self.dividend - self._jumps.drift
