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

Pair = tuple[Array, Array]


class Coefficients(NamedTuple):
    """(scale·s)²·(direction · ∇)² + drift · ∇ + growth, with the coefficients outside each ∇."""

    s: Array
    scale: float
    direction: Pair
    drift: Pair
    growth: float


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
        self.metrics = tuple(each.ravel() for each in (*self.density, *self.bend))
        """The two densities and the two bends, flat, as kernels take them."""
        self._row = np.zeros(grid.shape[1])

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

    def in_cells(self, flow: Coefficients) -> Flow:
        """The chain rule, from the grid's own coordinates to cells."""
        a, b = (flow.scale * flow.s * flow.direction[k] * self.density[k] for k in (0, 1))
        c, d = (
            flow.drift[k] * self.density[k] - self.bend[k] * np.square(spread)
            for k, spread in enumerate((a, b))
        )
        return Flow((a, b), (c, d), flow.growth)

    def terms(self, coefficients: Coefficients) -> dict[str, Term]:
        """`in_cells` and then `central`, by the quickest way."""
        if self._order == 2:
            return self._nine_point(coefficients)
        return self.central(self.in_cells(coefficients))

    def central(self, flow: Flow) -> dict[str, Term]:
        """A term per axis and the mixed term, which is never Metzler. The edge rows are zero."""
        inner, first, second, mixed = self._inner_differences
        share = Term(self.cells, {(0, 0): flow.growth / 2 * inner})
        terms = {
            name: second[k] * (inner * np.square(flow.spread[k]))
            + first[k] * (inner * flow.drift[k])
            + share
            for k, name in enumerate("xy")
        }
        return self.on_grid(terms | {"mixed": mixed * (2 * flow.spread[0] * flow.spread[1])})

    @cached_property
    def _mixed(self) -> Term:
        return self._first[0] @ self._first[1]

    @cached_property
    def _inner_differences(self) -> tuple[Array, list[Term], list[Term], Term]:
        """1 off the edges, and the differences without the long arms that only an edge row has."""
        inner = [(x > 0) & (x < x.max()) for x in self.cells.coordinates]
        identity = Term(self.cells, {(0, 0): 1})  # A product drops the offsets that are all zero.
        first, second = (
            [identity @ (each[k] * inner[k]) for k in (0, 1)]
            for each in (self._first, self._second)
        )
        return 1.0 * inner[0] * inner[1], first, second, first[0] @ first[1]

    def _nine_point(self, flow: Coefficients) -> dict[str, Term]:
        """`in_cells` and the differences of second order, in one pass."""
        grid = self.grid
        fields = tuple(grid.flat(each).reshape(grid.shape) for each in (flow.s, *flow.direction))
        # A drift that is the same in every row is given to the kernel as one row.
        drifts = tuple(np.atleast_2d(each) + self._row for each in flow.drift)
        weights = tuple(np.empty((8, *grid.shape)))
        arguments = fields, flow.scale, drifts, flow.growth / 2, self.metrics, weights
        in_chunks(_nine_point, grid.shape[0], *arguments, grain=GRAIN // grid.shape[1] + 1)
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
    start: int, stop: int, fields: tuple[Array, ...], scale: float, drifts: Pair, share: float,
    metrics: tuple[Array, ...], weights: tuple[Array, ...],
) -> None:  # fmt: skip
    (rows, columns), (density_x, density_y, bend_x, bend_y) = fields[0].shape, metrics
    a, b, c, d = np.empty(columns), np.empty(columns), np.empty(columns), np.empty(columns)
    for i in range(start, stop):
        s, along_x, along_y = fields[0][i], fields[1][i], fields[2][i]
        drift_x, drift_y = drifts[0][i % len(drifts[0])], drifts[1][i % len(drifts[1])]
        inner, density, bend = 0 < i < rows - 1, density_x[i], bend_x[i]
        for j in range(columns):
            a[j] = scale * s[j] * along_x[j] * density
            b[j] = scale * s[j] * along_y[j] * density_y[j]
            c[j] = drift_x[j] * density - bend * a[j] * a[j]
            d[j] = drift_y[j] * density_y[j] - bend_y[j] * b[j] * b[j]
        for k, (spread, drift) in enumerate(((a, c), (b, d))):
            lower, middle, upper = weights[3 * k][i], weights[3 * k + 1][i], weights[3 * k + 2][i]
            for j in range(columns):
                diffusion = spread[j] * spread[j]
                lower[j], upper[j] = diffusion - drift[j] / 2, diffusion + drift[j] / 2
                middle[j] = share - 2 * diffusion
        like, unlike = weights[6][i], weights[7][i]
        for j in range(columns):
            like[j], unlike[j] = a[j] * b[j] / 2, -a[j] * b[j] / 2
        for weight in weights:
            weight[i, 0] = weight[i, columns - 1] = 0
            for j in range(0 if inner else columns):
                weight[i, j] = 0
