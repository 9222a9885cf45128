"""Many bracketed roots at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array

_HALVINGS, _CHORDS = 12, 5


def crossing(miss: Callable[[Array], Array], low: ArrayLike, high: ArrayLike) -> Array:
    """Where ``miss`` rises through 0 between positive ``low`` and ``high``, or the nearer end.

    Bisection in the logarithm leaves a smooth function so straight that false position gains
    about three digits a step.
    """
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    under, over = miss(low), miss(high)
    for step in range(_HALVINGS + _CHORDS):
        share = (
            0.5 if step < _HALVINGS else np.clip(under / np.minimum(under - over, -1e-300), 0, 1)
        )
        root = low * (high / low) ** share
        value = miss(root)
        low, under = np.where(value < 0, root, low), np.where(value < 0, value, under)
        high, over = np.where(value < 0, high, root), np.where(value < 0, over, value)
    return np.asarray(root)
