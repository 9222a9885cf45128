"""The mean of two terms, as the march takes it at every iterate."""

import numpy as np

from opframe.arrays import Mask
from opframe.compiled.diagonals import means_on
from opframe.space.term import Term, as_vector, assembled

_ZERO = np.zeros(())


def mean(first: Term, second: Term, rows: Mask) -> Term:
    """(first + second) / 2 on ``rows``, and zero on the others."""
    grid = first.grid
    if first._scattered is not None or second._scattered is not None:
        return (first + second) * (0.5 * rows)
    keys, pairs = {}, {}
    for offset in first._weights | second._weights:
        one, other = first._weights.get(offset, _ZERO), second._weights.get(offset, _ZERO)
        keys[offset] = key = id(one), id(other)  # Offsets often share an array.
        if key not in pairs:
            pairs[key] = as_vector(grid, one), as_vector(grid, other)
    means = zip(pairs, means_on(rows, list(pairs.values())), strict=True)
    kept = {key: found.reshape(grid.shape) for key, found in means if found is not None}
    weights = {offset: kept[key] for offset, key in keys.items() if key in kept}
    return assembled(grid, weights)
