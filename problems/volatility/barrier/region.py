"""A region of spots and prices in which the down-and-out call's vega is positive."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array
from problems.pricing.barrier import price_and_vega
from problems.pricing.roots import crossing
from problems.volatility.lattice import Pair

_SCAN = 12  # Values of s that are tried at each spot, to bracket the first loss of vega.
_LARGEST = 2.0  # No price responds enough at this s.


class Band(NamedTuple):
    """At each of some spots x = ln(S/K): the lowest and highest s, and the prices between them."""

    x: Array
    low: Array
    high: Array
    cheapest: Array
    width: Array


@dataclass(frozen=True)
class Region:
    """The image of the unit square under S = exp x(t, u) and Z = cheapest(t, u) + v·width(t, u).

    The strike is 1. The closed form places the edges v = 0 and v = 1, and prices are linear in v
    between them. Every map is smooth in u and t, since the equation takes its derivatives.
    """

    barrier: float
    rate: float
    dividend: float
    min_spot: float | None
    max_spot: float | None

    def band(self, t: ArrayLike, u: Array) -> Band:
        """The volatilities at u, from where the time value begins to where vega nearly ends."""
        origin, first, last = self._span(t)
        x = origin + first * (last / first) ** u
        # At zero volatility the price breaks where the forward meets the strike or the barrier.
        distance = x + self._carry(t) - max(math.log(self.barrier), 0)
        finest = self._scale(t) / (16 if self.barrier > 1 else 3)
        low = np.hypot(1 / np.hypot(1 / 0.06, 1 / finest), distance / 3)
        cheapest = self._value(t, x, low)[0]

        def dullness(s: Array) -> Array:
            # s has a square-root singularity where vega vanishes, so stop short of that. The
            # fourth power keeps out huge volatilities, which would take most of the nodes.
            price, slope = self._value(t, x, s)
            return np.asarray((0.05 + s**4) * np.abs(price - cheapest) - slope)

        ratio = (_LARGEST / low) ** (1 / _SCAN)
        steps = np.arange(_SCAN + 1).reshape(-1, *[1] * low.ndim)
        stop = low * ratio ** np.argmin(dullness(low * ratio**steps) < 0, axis=0)
        high = crossing(dullness, stop / ratio, stop)
        return Band(x, low, high, cheapest, self._value(t, x, high)[0] - cheapest)

    def locate(self, t: Array, spot: Array, price: Array) -> Pair:
        """u and v."""
        origin, first, last = self._span(t)
        u = np.log((np.log(spot) - origin) / first) / np.log(last / first)
        band = self.band(t, u)
        return u, (price - band.cheapest) / band.width

    def exact(self, t: float, u: Array, v: Array) -> Array:
        """s from the root solver: the one root in the band, whatever others the price has."""
        band = self.band(t, u)
        price = band.cheapest + v * band.width
        return crossing(lambda s: self._value(t, band.x, s)[0] - price, band.low, band.high)

    def _value(self, t: ArrayLike, x: Array, s: Array) -> Pair:
        """The price Z, and s·∂Z/∂s."""
        vol = s / np.sqrt(t)
        price, vega = price_and_vega(vol, np.exp(x), 1, t, self.rate, self.dividend, self.barrier)
        return price, vol * vega

    def _carry(self, t: ArrayLike) -> Array:
        return np.asarray(np.multiply(self.rate - self.dividend, t))

    def _scale(self, t: ArrayLike) -> Array:
        """The size in x of the price's features: about the way from barrier to at-the-money."""
        gap = max(-math.log(self.barrier), 0.0)
        if self.rate > self.dividend:
            return np.asarray(gap * np.exp(-self._carry(t) / gap))
        return gap - self._carry(t)

    def _span(self, t: ArrayLike) -> tuple[Array, Array, Array]:
        """An origin below the barrier, and how far above it x begins and ends."""
        scale, edge = self._scale(t), math.log(self.barrier)
        first: Array | float
        last: Array | float
        if self.barrier > 1:
            # Near expiry, volatility helps only where the drift alone would knock the call out.
            first, last, offset = 0.15 * scale, 0.8 * scale, scale
        else:
            first = np.hypot(0.15 * scale, 0.02) if self.barrier > 0.45 else math.log(0.5) - edge
            last, offset = math.log(2) - edge, np.hypot(scale, 0.03)
        first = math.log(self.min_spot) - edge if self.min_spot else first
        last = math.log(self.max_spot) - edge if self.max_spot else last
        return edge - offset, first + offset, last + offset
