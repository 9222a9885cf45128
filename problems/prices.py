"""What the solutions of price problems share: a price that is poor says so."""

import math
import warnings
from collections.abc import Callable
from typing import Self

import numpy as np

from opframe import Array, OpframeError, SchemeWarning, Solution

# A price is poor if it is off by more than these shares of the spot and of itself, added up.
# For a spot of 100 that is a tenth of a cent plus 0.1%.
_SHARE_OF_SPOT, _SHARE_OF_PRICE = 1e-5, 1e-3
# For a cheap option that would be most of its price. So the first part is cut to this share of the
# price, though never to less than this share of itself.
_SHARE_OF_CHEAP_PRICE, _DEEPEST_CUT = 0.02, 0.25
_DOUBT = 2.0  # `Solution.estimate` is seldom too low by more than this factor.
_MOST_REFINEMENT = 4  # The advice stops here: in two dimensions it already costs 64 times more.


class PriceSolution(Solution):
    """A solution whose values are option prices."""

    def _checked(
        self, query: Callable[[Self], Array], size: float, known: Array | float = np.nan
    ) -> Array:
        """The prices that ``query`` reads from this solution, with a warning if any is poor.

        ``size`` is that of the spot. The errors are measured against ``known``, the prices by
        another method. Where those are NaN they are estimated, which takes a second solve.
        """
        prices = np.asarray(query(self))
        errors = np.asarray(np.abs(prices - known))
        fixed = _SHARE_OF_SPOT * size
        allowed = np.clip(_SHARE_OF_CHEAP_PRICE * prices, _DEEPEST_CUT * fixed, fixed)
        allowed = allowed + _SHARE_OF_PRICE * prices
        excess = errors / allowed
        unknown = np.isnan(errors) & ~np.isnan(prices)
        if unknown.any():
            try:
                errors = np.where(unknown, self.estimate(query), errors)
            except OpframeError:  # A stored solution may lack the user's stepper or function.
                return prices[()]
            excess = np.where(unknown, _DOUBT * errors / allowed, excess)
        if (poor := excess > 1).any():
            worst = int(np.nanargmax(excess))
            others = f", and {poor.sum() - 1} more are poor" if poor.sum() > 1 else ""
            warnings.warn(
                f"the price {prices.flat[worst]:.6g} has an estimated error of "
                f"{errors.flat[worst]:.2g}{others}; {self._remedy(excess.flat[worst])}",
                SchemeWarning,
                stacklevel=3,
            )
        return prices[()]

    def _remedy(self, excess: float) -> str:
        """How to cut an error of second order that is ``excess`` times too large."""
        factor = min(math.ceil(1.2 * math.sqrt(excess)), _MOST_REFINEMENT)
        nodes = "x".join(str(factor * count) for count in self.settings["nodes"])
        return (
            f"solve with {nodes} nodes and dt = {self.settings['dt'] / factor:.3g}, or finer, "
            "and with the problem's parameters and until set to the quote's"
        )
