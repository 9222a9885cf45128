"""The ways of pricing, each of which gives prices, volatilities and Greeks for a block of quotes.

`vanilla` describes a block. Its codes say which quotes are usable, and `volatilities` updates them.
What is returned for the other quotes has no meaning.
"""

from dataclasses import dataclass

import numpy as np

from opframe import Array, Indices, Mask
from problems.pricing import american, barrier, cash, sensitivities, vanilla
from problems.pricing.dividends import Schedule
from problems.pricing.status import EXPIRED, INVALID, OK
from problems.pricing.vanilla import Codes

_MOST_GROWTH = 5.0
"""The largest (r − q)·T with cash dividends. Beyond it, the spots that grow into the strike and
those that the dividends exhaust fall into one cell, and prices err by over 1e-3 of the spot."""


class European:
    """Closed forms. The other methods start from this one."""

    grain = 32_768
    """The fewest quotes that are worth a thread."""
    block = 16_384
    """How many quotes are worked on at once. These stay in the cache."""

    def order(self, columns: list[Array]) -> Indices | None:
        """The order in which to take the quotes, if it matters."""
        return None

    def screen(self, quotes: Array) -> Codes:
        return vanilla.screen(quotes)

    def prices(self, quotes: Array, codes: Codes) -> Array:
        return vanilla.prices(quotes)

    def volatilities(self, quotes: Array, codes: Codes) -> tuple[Array, Array]:
        """The lowest and the highest volatility."""
        vol = vanilla.volatilities(quotes, codes)
        return vol, vol

    def greeks(self, quotes: Array, codes: Codes) -> Array:
        return sensitivities.of_european(quotes)


class DownAndOut(European):
    """The closed form with a barrier, and a scan for all its roots."""

    grain = 256

    def screen(self, quotes: Array) -> Codes:
        return barrier.screen(quotes)

    def prices(self, quotes: Array, codes: Codes) -> Array:
        return barrier.prices(quotes)

    def volatilities(self, quotes: Array, codes: Codes) -> tuple[Array, Array]:
        return barrier.volatilities(quotes, codes)

    def greeks(self, quotes: Array, codes: Codes) -> Array:
        return sensitivities.of_barrier(quotes)


class American(European):
    """A sweep for each market. Blocks are large, since each makes its own sweeps."""

    grain, block = 32, 262_144

    def order(self, columns: list[Array]) -> Indices | None:
        return american.sweep_order(*columns[3:])

    def prices(self, quotes: Array, codes: Codes) -> Array:
        return american.prices(quotes, codes == OK)

    def volatilities(self, quotes: Array, codes: Codes) -> tuple[Array, Array]:
        vol = american.volatilities(quotes, codes)
        return vol, vol

    def greeks(self, quotes: Array, codes: Codes) -> Array:
        found = sensitivities.of_european(quotes)
        early = (codes == OK) & american.may_be_exercised(quotes)
        found[:, early] = sensitivities.of_american(quotes[:, early])
        return found


@dataclass
class WithCash(European):
    """A grid for each quote that a cash dividend affects, and the ``plain`` method for the rest."""

    plain: European
    dividends: Schedule

    grain, block = 64, 8192

    def order(self, columns: list[Array]) -> Indices | None:
        return self.plain.order(columns)

    def screen(self, quotes: Array) -> Codes:
        codes, (maturity, rate, dividend) = self.plain.screen(quotes), quotes[3:6]
        unresolved = self.dividends.affects(maturity) & (
            (rate - dividend) * maturity > _MOST_GROWTH
        )
        codes[(codes == OK) & unresolved] = INVALID
        return codes

    def prices(self, quotes: Array, codes: Codes) -> Array:
        paying, others = self._split(quotes, codes)
        found = self.plain.prices(quotes, others)
        found[paying] = cash.prices(quotes[:, paying], self.dividends, self._american)
        return found

    def volatilities(self, quotes: Array, codes: Codes) -> tuple[Array, Array]:
        paying, others = self._split(quotes, codes)
        lowest, highest = np.array(self.plain.volatilities(quotes, others))
        codes[:] = others
        lowest[paying], highest[paying], codes[paying] = cash.volatilities(
            quotes[:, paying], self.dividends, self._american
        )
        return lowest, highest

    def greeks(self, quotes: Array, codes: Codes) -> Array:
        paying, others = self._split(quotes, codes)
        found = self.plain.greeks(quotes, others)
        found[:, paying] = sensitivities.by_differences(
            quotes[:, paying], self.dividends, self._american
        )
        return found

    @property
    def _american(self) -> bool:
        return isinstance(self.plain, American)

    def _split(self, quotes: Array, codes: Codes) -> tuple[Mask, Codes]:
        """The quotes that a dividend affects, and codes with which ``plain`` passes over them."""
        paying = (codes == OK) & self.dividends.affects(quotes[3])
        return paying, np.where(paying, EXPIRED, codes).astype(np.uint8)
