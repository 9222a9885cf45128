"""Differences in the coordinates in which a mapped grid is evenly spaced.

On the default grids they are several times more accurate than differences in the prices, because
s is far closer to a polynomial in the logarithms.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from opframe import Array, Grid, Term, first_difference, second_difference
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import kernel
from opframe.compiled.threads import in_chunks
from opframe.compiled.vectors import empty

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
        self._order = order
        # Edge rows hold Dirichlet data. At order 2 no other row reaches past an edge.
        self._first = [first_difference(cells, k, order=order, narrow=order == 2) for k in (0, 1)]
        self._second = [second_difference(cells, k, order=order, narrow=order == 2) for k in (0, 1)]
        metrics = [
            [each.reshape(x.shape) for each in axis.metric()]
            for axis, x in zip(grid.axes, grid.coordinates, strict=True)
        ]
        self.density: Pair = 1 / metrics[0][0], 1 / metrics[1][0]
        """Cells per unit of each coordinate."""
        self.bend = tuple(bend / slope for slope, bend in metrics)

    def gradient(self, values: Array) -> Pair:
        """The derivatives in the grid's own coordinates."""
        along_x, along_y = (self._first[k] @ values * self.density[k] for k in (0, 1))
        return along_x, along_y

    def derivative(self, axis: int) -> Term:
        """The term that gives one component of `gradient`."""
        return self.on_grid({"": self._first[axis] * self.density[axis]})[""]

    def hessian(self, values: Array) -> tuple[Array, Array, Array]:
        """The second derivatives in the grid's own coordinates: xx, xy and yy."""
        xx, yy = (
            (self._second[k] @ values - self.bend[k] * (self._first[k] @ values))
            * self.density[k] ** 2
            for k in (0, 1)
        )
        return xx, self._mixed @ values * (self.density[0] * self.density[1]), yy

    def flow(self, spread: Pair, drift: Pair, growth: float) -> Flow:
        """The chain rule, from the grid's own coordinates to cells."""
        a, b = (spread[k] * self.density[k] for k in (0, 1))
        c, d = (
            drift[k] * self.density[k] - self.bend[k] * np.square(s) for k, s in enumerate((a, b))
        )
        return Flow((a, b), (c, d), growth)

    def central(self, flow: Flow) -> dict[str, Term]:
        """A term per axis and the mixed term, which is never Metzler."""
        if self._order == 2:
            return self._nine_point(flow)
        share = Term(self.cells, {(0, 0): flow.growth / 2})
        terms = {
            name: self._second[k] * np.square(flow.spread[k])
            + self._first[k] * flow.drift[k]
            + share
            for k, name in enumerate("xy")
        }
        return self.on_grid(terms | {"mixed": self._mixed * (2 * flow.spread[0] * flow.spread[1])})

    @cached_property
    def _mixed(self) -> Term:
        return self._first[0] @ self._first[1]

    def _nine_point(self, flow: Flow) -> dict[str, Term]:
        """`central` at second order in one pass, with zero rows on the edges."""
        grid = self.grid
        fields = tuple(grid.flat(each).reshape(grid.shape) for each in (*flow.spread, *flow.drift))
        weights = tuple(empty(grid.size).reshape(grid.shape) for _ in range(8))
        rows = GRAIN // grid.shape[1] + 1
        in_chunks(_nine_point, grid.shape[0], fields, flow.growth / 2, weights, grain=rows)
        west, middle_x, east, south, middle_y, north, like, unlike = weights
        return {
            "x": Term.adopt(grid, {(-1, 0): west, (0, 0): middle_x, (1, 0): east}),
            "y": Term.adopt(grid, {(0, -1): south, (0, 0): middle_y, (0, 1): north}),
            "mixed": Term.adopt(
                grid, {(-1, -1): like, (-1, 1): unlike, (1, -1): unlike, (1, 1): like}
            ),
        }

    def on_grid(self, terms: dict[str, Term]) -> dict[str, Term]:
        """The same stencils, as terms of the grid itself."""
        return {name: Term.adopt(self.grid, dict(t.weights or {})) for name, t in terms.items()}


@kernel
def _nine_point(
    start: int, stop: int, fields: tuple[Array, ...], share: float, weights: tuple[Array, ...]
) -> None:
    rows, columns = fields[0].shape
    for i in range(start, stop):
        for k in range(2):
            spread, drift = fields[k][i], fields[2 + k][i]
            lower, middle, upper = weights[3 * k][i], weights[3 * k + 1][i], weights[3 * k + 2][i]
            for j in range(columns):
                diffusion = spread[j] * spread[j]
                lower[j], upper[j] = diffusion - drift[j] / 2, diffusion + drift[j] / 2
                middle[j] = share - 2 * diffusion
        a, b, like, unlike = fields[0][i], fields[1][i], weights[6][i], weights[7][i]
        for j in range(columns):
            like[j], unlike[j] = a[j] * b[j] / 2, -a[j] * b[j] / 2
        for weight in weights:
            weight[i, 0] = weight[i, columns - 1] = 0
            if i == 0 or i == rows - 1:
                for j in range(columns):
                    weight[i, j] = 0
