"""Differences in the coordinates in which a mapped grid is evenly spaced.

On the default grids they are several times more accurate than differences in the prices, because
s is far closer to a polynomial in the logarithms.
"""

from typing import NamedTuple

import numpy as np

from opframe import Grid, Term, first_difference, mixed_difference, second_difference
from opframe.arrays import Array
from opframe.space.term import assembled

Pair = tuple[Array, Array]


class Flow(NamedTuple):
    """(spread · ∇)² + drift · ∇ + growth, with ∇ in node indices and the coefficients outside."""

    spread: Pair
    drift: Pair
    growth: float


class Lattice:
    """A two-dimensional grid in units of its cells, with central differences of one order."""

    def __init__(self, grid: Grid, order: int = 2) -> None:
        self.grid = grid
        self.cells = cells = Grid(*map(np.arange, grid.shape))
        # Edge rows hold Dirichlet data. At order 2 no other row reaches past an edge.
        narrow = order == 2
        self.first = [first_difference(cells, k, order=order, narrow=narrow) for k in (0, 1)]
        self.second = [second_difference(cells, k, order=order, narrow=narrow) for k in (0, 1)]
        self.mixed = mixed_difference(cells, order=order, narrow=narrow)
        metrics = [
            [each.reshape(x.shape) for each in axis.metric()]
            for axis, x in zip(grid.axes, grid.coordinates, strict=True)
        ]
        self.density: Pair = 1 / metrics[0][0], 1 / metrics[1][0]
        """Cells per unit of each coordinate."""
        self.bend = tuple(bend / slope for slope, bend in metrics)

    def gradient(self, values: Array) -> Pair:
        """The derivatives in the grid's own coordinates."""
        along_x, along_y = (self.first[k] @ values * self.density[k] for k in (0, 1))
        return along_x, along_y

    def flow(self, spread: Pair, drift: Pair, growth: float) -> Flow:
        """The chain rule, from the grid's own coordinates to cells."""
        a, b = (spread[k] * self.density[k] for k in (0, 1))
        c, d = (
            drift[k] * self.density[k] - self.bend[k] * np.square(s) for k, s in enumerate((a, b))
        )
        return Flow((a, b), (c, d), growth)

    def central(self, flow: Flow) -> dict[str, Term]:
        """A term per axis and the mixed term, which is never Metzler."""
        share = Term(self.cells, {(0, 0): flow.growth / 2})
        terms = {
            name: np.square(flow.spread[k]) * self.second[k] + flow.drift[k] * self.first[k] + share
            for k, name in enumerate("xy")
        }
        return self.on_grid(terms | {"mixed": 2 * flow.spread[0] * flow.spread[1] * self.mixed})

    def on_grid(self, terms: dict[str, Term]) -> dict[str, Term]:
        """The same stencils, as terms of the grid itself."""
        return {name: assembled(self.grid, dict(t.weights or {})) for name, t in terms.items()}
