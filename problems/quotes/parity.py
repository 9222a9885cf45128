"""Each expiry's forward F and discount D from put–call parity: C − P = D (F − K).

Real chains hold stale and one-sided quotes. So the line starts from medians over the strikes
nearest the money, and is refined by Tukey's biweight, which gives an outlier no weight at all. All
the expiries are fitted at once, since a file may hold many thousands.
"""

import numpy as np
import pandas as pd

from opframe import Array, Indices, Mask
from problems.quotes.quotes import Quotes

_NEAREST = 24
_REFINEMENTS = 6
_CUTOFF = 4.685 / 0.6745  # Tukey's constant, in median absolute residuals.
_WORST_ERROR = 0.01
"""The standard error past which an expiry's own discount is not believed."""


def forwards(quotes: Quotes, usable: Mask) -> tuple[Array, Array]:
    """The forward and the rate −ln(D)/T of each quote; NaN where parity cannot tell them."""
    count = int(quotes.series.max()) + 1
    years, underlying = np.zeros(count), np.zeros(count, dtype=np.intp)
    years[quotes.series], underlying[quotes.series] = quotes.maturity.years, quotes.underlying
    pairs = _Pairs(quotes, usable, count)
    with np.errstate(all="ignore"):  # An expiry with too few pairs comes out as NaN.
        discount, weight = pairs.fit()
        scatter, slack = pairs.errors(discount, weight)
        rate = -np.log(discount) / years
        believed = (scatter < _WORST_ERROR) & (np.abs(np.log(discount)) < 0.02 + 0.5 * years)
        # Very wide quotes may line up well and still be wrong, so they yield to tighter ones.
        tight = believed & (slack < _WORST_ERROR)
        believed &= tight | ~np.isin(underlying, underlying[tight])
        for asset in np.intersect1d(underlying[believed], underlying[~believed]):
            needy, donors = (underlying == asset) & ~believed, (underlying == asset) & believed
            rate[needy] = borrowed(years[needy], years[donors], rate[donors])
        rate[~np.isin(underlying, underlying[believed])] = np.nan
        each = pairs.strike + pairs.gap * np.exp(rate * years)[pairs.series]
        central = pairs.median(np.where(pairs.rank <= 5, each, np.nan))
        forward = np.where(believed, pairs.mean(each, weight), central)
    known = forward > 0
    return np.where(known, forward, np.nan)[quotes.series], np.where(known, rate, np.nan)[
        quotes.series
    ]


def borrowed(at: Array, years: Array, rates: Array) -> Array:
    """Fill in the missing rates by interpolating r·T, since r is mostly noise at short expiries."""
    order = np.argsort(years)
    within = np.minimum(at, years.max())
    growth = np.interp(within, np.r_[0, years[order]], np.r_[0, (rates * years)[order]])
    return np.asarray(growth / within)


class _Pairs:
    """The strikes at which an expiry has both a call and a put, by expiry and then by strike."""

    def __init__(self, quotes: Quotes, usable: Mask, count: int) -> None:
        spread = np.full(len(usable), np.nan)
        if quotes.bid is not None and quotes.ask is not None:
            spread = quotes.ask - quotes.bid
        frame = pd.DataFrame(
            {
                "series": quotes.series,
                "strike": quotes.strike,
                "price": quotes.price,
                "spread": spread,
            }
        )
        usable = usable & (quotes.price > 0) & (quotes.strike > 0) & (quotes.maturity.years > 0)
        calls, puts = (
            frame[usable & (quotes.sign == sign)].groupby(["series", "strike"]).median()
            for sign in (1, -1)
        )
        both = calls.merge(puts, on=["series", "strike"], suffixes=("_call", "_put"), sort=True)
        both = both.reset_index()
        self.count = count
        self.series: Indices = both["series"].to_numpy(dtype=np.intp)
        self.strike: Array = both["strike"].to_numpy()
        self.gap: Array = (both["price_call"] - both["price_put"]).to_numpy()
        self.rank = pd.Series(np.abs(self.gap)).groupby(self.series).rank("first").to_numpy()
        """1 for the pair of each expiry that is nearest the money, and so on outwards."""
        # A wide quote counts for less. No quote counts for much more than the typical one.
        width = np.hypot(both["spread_call"].to_numpy(), both["spread_put"].to_numpy())
        typical = self.median(width)
        self.has_spreads: Mask = typical > 0
        typical = typical[self.series]
        width = np.fmax(np.where(np.isnan(width), typical, width), typical / 10)
        self.noise: Array = np.where(typical > 0, width, 1)

    def median(self, values: Array, series: Indices | None = None) -> Array:
        """For each expiry, leaving out NaN."""
        groups = pd.Series(values).groupby(self.series if series is None else series)
        return np.asarray(groups.median().reindex(range(self.count)), dtype=np.float64)

    def total(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.series, values, self.count), dtype=np.float64)

    def mean(self, values: Array, weight: Array) -> Array:
        return np.asarray(self.total(weight * values) / self.total(weight))

    def fit(self) -> tuple[Array, Array]:
        """The discount of each expiry, and the weight of each pair."""
        series, strike, gap = self.series, self.strike, self.gap
        near = self.rank <= _NEAREST
        discount = self._median_slope(near)
        level = self.median(np.where(near, gap + discount[series] * strike, np.nan))
        for _ in range(_REFINEMENTS):
            residual = (gap - level[series] + discount[series] * strike) / self.noise
            scale = self.median(np.where(near, np.abs(residual), np.nan))
            # Prices on a grid of ticks can fit a wrong line exactly. A small miss is no outlier.
            scale = np.fmax(scale, 0.02 * self.has_spreads)[series] + 1e-12 * strike / self.noise
            closeness = 1 - (residual / (_CUTOFF * scale)) ** 2
            weight = np.nan_to_num((np.fmax(closeness, 0) / self.noise) ** 2)
            offset = self._centred(strike, weight)
            discount = -self.total(weight * offset * gap) / self.total(weight * offset**2)
            level = self.mean(gap + discount[series] * strike, weight)
        return discount, weight

    def errors(self, discount: Array, weight: Array) -> tuple[Array, Array]:
        """The standard error of each discount, by the scatter of the pairs and by their spreads."""
        miss = self._centred(self.gap + discount[self.series] * self.strike, weight)
        leverage = self.total(weight * self._centred(self.strike, weight) ** 2)
        freedom = np.maximum(self.total((weight > 0).astype(np.float64)) - 2, 1)
        scatter = np.sqrt(self.total(weight * miss**2) / freedom / leverage)
        return scatter, 0.5 * self.has_spreads / np.sqrt(leverage)

    def _centred(self, values: Array, weight: Array) -> Array:
        return values - self.mean(values, weight)[self.series]

    def _median_slope(self, near: Mask) -> Array:
        """Theil's estimate of D, by chords over a half, a third and a fifth of the strikes."""
        series, strike, gap = self.series[near], self.strike[near], self.gap[near]
        first = np.searchsorted(series, series)
        size = np.searchsorted(series, series, side="right") - first
        place = np.arange(len(series)) - first
        ends = [first + (place + np.maximum(size // part, 1)) % size for part in (2, 3, 5)]
        slopes = [(gap - gap[end]) / (strike[end] - strike) for end in ends]
        return self.median(np.concatenate(slopes), np.tile(series, len(ends)))
