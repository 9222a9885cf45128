"""A schedule of cash dividends, and the periods into which it cuts an option's life."""

from collections.abc import ItemsView, Iterator
from typing import Any, NamedTuple

import numpy as np

from opframe import Array, InputError, Mask, require

_SAME_TIME = 1e-12
"""Times that differ by this share or less are the same time, rounded in two ways."""


class Schedule(NamedTuple):
    """Future dividends: their distinct times in years, in order, and their positive amounts."""

    times: Array
    amounts: Array

    def affects(self, maturity: Array) -> Mask:
        """Whether a dividend falls within each maturity. One on the expiry does."""
        first = self.times[0] if self.times.size else np.inf
        return np.asarray(first <= maturity * (1 + _SAME_TIME))

    def periods(self, quotes: Array) -> tuple[Array, Array]:
        """When the periods between dividends begin and end, and what has been paid before each.

        Both have a column for each quote. Period p runs from ``times[p]`` to ``times[p + 1]``.
        ``paid[p]`` is Σ Dᵢ·e^{−(r − q)tᵢ} as a share of the spot, and NaN after the expiry.
        """
        _, spot, _, maturity, rate, dividend = quotes[:6]
        if not self.times.size:
            return np.array([np.zeros(len(spot)), maturity]), np.zeros((1, len(spot)))
        due = self.times[:, None] <= maturity * (1 + _SAME_TIME)
        count = np.count_nonzero(due.any(axis=1))
        times, paid = np.zeros((count + 2, len(spot))), np.zeros((count + 1, len(spot)))
        times[1:-1], times[-1] = np.minimum(self.times[:count, None], maturity), maturity
        shares = self.amounts[:count, None] * np.exp((dividend - rate) * times[1:-1]) / spot
        paid[1:] = np.where(due[:count], shares.cumsum(axis=0), np.nan)
        return times, paid


NO_DIVIDENDS = Schedule(np.empty(0), np.empty(0))


def schedule(cash_dividends: Any) -> Schedule:
    """Check a caller's (time, amount) pairs. Those of today or earlier have been paid already."""
    if cash_dividends is None:
        return NO_DIVIDENDS
    form = (
        "cash_dividends must be pairs of numbers (time in years from today, amount), "
        "such as [(0.25, 0.8), (0.5, 0.8)]"
    )
    try:
        listed = (
            list(cash_dividends)
            if isinstance(cash_dividends, Iterator | ItemsView)
            else cash_dividends
        )
        entries = np.asarray(listed)
        # By way of text, which refuses the dates and durations that NumPy would turn into counts.
        pairs: Array = np.reshape([float(str(entry)) for entry in entries.flat], entries.shape)
    except (TypeError, ValueError):
        raise InputError(form) from None
    if not pairs.size:
        return NO_DIVIDENDS
    require(pairs.shape[1:] == (2,), form)
    for time, amount in pairs:
        require(
            np.isfinite(time) and 0 <= amount < 1e100,
            "cash_dividends must have finite times, and finite amounts of 0 or more, "
            f"not ({time:g}, {amount:g})",
        )
    times, amounts = pairs[(pairs > 0).all(axis=1)].T
    times, position = np.unique(times, return_inverse=True)
    return Schedule(times, np.bincount(position, amounts).astype(np.float64))
