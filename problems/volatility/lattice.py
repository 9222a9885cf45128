"""Differences in the coordinates in which a mapped grid is evenly spaced.

On the default grids they are several times more accurate than differences in the prices, because
s is far closer to a polynomial in the logarithms.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opframe import Array, Grid, Term, first_difference, second_difference
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import kernel
from opframe.compiled.simd import WIDTH, load, store, where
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
        self.cells, self._order = Grid(*map(np.arange, grid.shape)), order
        metrics = [
            [each.reshape(x.shape) for each in axis.metric()]
            for axis, x in zip(grid.axes, grid.coordinates, strict=True)
        ]
        self.density: Pair = 1 / metrics[0][0], 1 / metrics[1][0]
        """Cells per unit of each coordinate."""
        self.bend = tuple(bend / slope for slope, bend in metrics)
        self.metrics = tuple(each.ravel() for each in (*self.density, *self.bend))
        """The two densities and the two bends, flat, as kernels take them."""
        self._row = np.zeros((1, grid.shape[1]))
        self._inner_columns = np.pad(np.ones(grid.shape[1] - 2), 1)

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
    def _first(self) -> list[Term]:
        return self._along_each_axis(first_difference)

    @cached_property
    def _second(self) -> list[Term]:
        return self._along_each_axis(second_difference)

    def _along_each_axis(self, difference: Callable[..., Term]) -> list[Term]:
        # Edge rows hold Dirichlet data. At order 2 no other row reaches past an edge.
        order = self._order
        return [difference(self.cells, k, order=order, narrow=order == 2) for k in (0, 1)]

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
        fields = np.ascontiguousarray(flow.s), *map(grid.flat, flow.direction)
        # A drift that is the same in every row is given to the kernel as one row.
        drifts = flow.drift[0] + self._row, flow.drift[1] + self._row
        weights = np.empty((8, *grid.shape))
        constants = flow.scale, flow.growth / 2, self.metrics, self._inner_columns
        grain = GRAIN // grid.shape[1] + 1
        in_chunks(_nine_point, grid.shape[0], *fields, *drifts, *constants, weights, grain=grain)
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
    start: int, stop: int, s: Array, along_x: Array, along_y: Array, drift_x: Array, drift_y: Array,
    scale: float, share: float, metrics: tuple[Array, ...], inner_columns: Array, weights: Array,
) -> None:  # fmt: skip
    (rows, columns), (density_x, density_y, bend_x, bend_y) = s.shape, metrics
    for row in range(start, stop):
        first_x, first_y = row % len(drift_x) * columns, row % len(drift_y) * columns
        inner_row = 1.0 if 0 < row < rows - 1 else 0.0
        for j in range(0, columns, WIDTH):
            i, n = row * columns + j, columns - j
            size, density = scale * load(s, i, n), load(density_y, j, n)
            a, b = size * load(along_x, i, n) * density_x[row], size * load(along_y, i, n) * density
            c = 0.5 * (load(drift_x, first_x + j, n) * density_x[row] - bend_x[row] * a * a)
            d = 0.5 * (load(drift_y, first_y + j, n) * density - load(bend_y, j, n) * b * b)
            xx, yy, xy = a * a, b * b, 0.5 * a * b
            own = xx - c, share - 2.0 * xx, xx + c, yy - d, share - 2.0 * yy, yy + d, xy, 0.0 - xy
            inner = 0.0 < inner_row * load(inner_columns, j, n)  # noqa: SIM300
            for k in range(len(own)):
                store(weights, k * s.size + i, n, where(inner, own[k], 0.0))
