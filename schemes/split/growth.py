"""How fast the parts of a wide stencil can amplify, by von Neumann's analysis of each row.

Norms overrate such a stencil. A fourth-order second difference has a positive logarithmic norm, and
yet damps every mode. Its rows beside an edge are one-sided and have the largest norms of all, but
nothing grows from them.
"""

import math

import numpy as np

from opframe import Mask, System, Term

_ANGLES = np.linspace(0, math.pi, 9)
_EDGE_ROWS = 2


def is_wide(system: System) -> bool:
    return any(abs(step) > 1 for offset in system.term.weights or () for step in offset)


def inner_nodes(system: System) -> Mask:
    """The nodes at which a wide stencil is not shifted to fit the grid."""
    grid = system.term.grid
    inner = np.ones(grid.shape, dtype=bool)
    for axis, index in zip(grid.axes, np.indices(grid.shape, sparse=True), strict=True):
        if not (axis.period or axis.labels) and index.size > 2 * _EDGE_ROWS:
            inner &= (index >= _EDGE_ROWS) & (index < index.size - _EDGE_ROWS)
    return inner.ravel()


def mode_growth(term: Term, nodes: Mask) -> float:
    """The largest real part of the symbol at ``nodes``; μ∞ unless the term lies along one line."""
    weights = term.weights or {}
    if np.linalg.matrix_rank([(0,) * term.grid.ndim, *weights]) != 1:
        return term.log_norm()
    rows = np.array([term.grid.flat(weight)[nodes] for weight in weights.values()])
    waves = np.cos(np.outer(_ANGLES, [math.gcd(*offset) for offset in weights]))
    return float((waves @ rows).max())
