"""Tensor grids in any number of dimensions."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array
from opframe.errors import InputError, require, unknown

Scale = Literal["linear", "log", "logit"]

_NUDGE = 1 / 16  # The fraction of a cell over which a map is differentiated.


class Axis:
    """Increasing nodes along one coordinate.

    Parameters
    ----------
    nodes
        The coordinates of the nodes.
    name
        The coordinate's name, for plots and messages.
    scale
        How plots draw the axis.
    period
        If given, the axis has no edges: the first node comes again this far along.
    """

    period: float | None = None
    labels: tuple[str, ...] = ()
    """The names of the unknowns, if this is an axis of `species`."""

    def __init__(
        self,
        nodes: ArrayLike,
        *,
        name: str = "",
        scale: Scale = "linear",
        period: float | None = None,
    ) -> None:
        require(
            not (isinstance(nodes, np.ndarray) and nodes.dtype.kind == "c"),
            "the nodes of an axis must be real",
        )
        try:
            self.nodes: Array = np.array(nodes, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "an axis needs numbers; a grid takes each axis as one argument"
            ) from None
        require(self.nodes.ndim == 1 and self.nodes.size, "an axis needs a flat list of nodes")
        require(
            np.isfinite(self.nodes).all() and (np.diff(self.nodes) > 0).all(),
            "the nodes of an axis must be finite and strictly increasing",
        )
        self.nodes.flags.writeable = False
        self.name = name
        self.scale = scale
        self._nearby: Array | None = None
        require(
            period is None or self.nodes[-1] - self.nodes[0] < period < math.inf,
            "the period of an axis must be longer than the span of its nodes",
        )
        self.period = period

    def __len__(self) -> int:
        return self.nodes.size

    def __repr__(self) -> str:
        if self.labels:
            return f"<Axis of the species {', '.join(self.labels)}>"
        span = f"[{self.nodes[0]:g}, {self.nodes[-1]:g}]"
        period = f", with the period {self.period:g}" if self.period else ""
        return f"<Axis {self.name!r}: {len(self)} nodes in {span}{period}>"

    @property
    def _gaps(self) -> Array:
        """The distance from each node to the next, which is 0 if there is none."""
        return np.diff(
            self.nodes, append=self.nodes[0] + self.period if self.period else self.nodes[-1]
        )

    @property
    def _widths(self) -> Array:
        """The length of each node's cell."""
        if self.labels or not self._gaps.any():
            return np.ones(len(self))
        return (self._gaps + np.roll(self._gaps, 1)) / 2

    def metric(self) -> tuple[Array, Array]:
        """dx/di and d²x/di² at each node i, for differences in the evenly spaced coordinate.

        They come from the map where the axis has one, and otherwise from the nodes.
        """
        if self._nearby is None or not np.isfinite(self._nearby).all():
            slope = np.gradient(self.nodes, edge_order=2)
            return slope, np.pad(np.diff(self.nodes, 2), 1, mode="edge")
        rises = self._nearby - self._nearby[2]
        slope = np.array([1, -8, 0, 8, -1]) @ rises / (12 * _NUDGE)
        return slope, np.array([-1, 16, 0, 16, -1]) @ rises / (12 * _NUDGE**2)

    @classmethod
    def mapped(
        cls,
        low: float,
        high: float,
        count: int,
        forward: Callable[[Array], Array],
        inverse: Callable[[Array], Array],
        *,
        name: str = "",
        scale: Scale = "linear",
    ) -> Self:
        """Nodes evenly spaced in ``forward(x)``.

        Parameters
        ----------
        low, high
            The first and the last node.
        count
            The number of nodes.
        forward, inverse
            An increasing function of an array, and its inverse.
        name
            The coordinate's name, for plots and messages.
        scale
            How plots draw the axis.
        """
        require(
            isinstance(count, Integral) and count >= 2,
            f"an axis needs a whole number of nodes, 2 or more, not {count!r}",
        )
        with np.errstate(all="ignore"):
            ends = forward(np.array([low, high], dtype=float))
        require(
            low < high and np.isfinite(ends).all(),
            f"a {scale} axis cannot run from {low:g} to {high:g}",
        )
        even, spacing = np.linspace(ends[0], ends[1], count, retstep=True)
        nodes = np.array(inverse(even))
        nodes[[0, -1]] = low, high
        axis = cls(nodes, name=name, scale=scale)
        with np.errstate(all="ignore"):
            axis._nearby = np.array([inverse(even + k * _NUDGE * spacing) for k in range(-2, 3)])
        return axis

    @classmethod
    def uniform(cls, low: float, high: float, count: int, *, name: str = "") -> Self:
        """Evenly spaced nodes.

        Parameters
        ----------
        low, high
            The first and the last node.
        count
            The number of nodes.
        name
            The coordinate's name, for plots and messages.
        """
        return cls.mapped(low, high, count, np.asarray, np.asarray, name=name)

    @classmethod
    def periodic(cls, low: float, high: float, count: int, *, name: str = "") -> Self:
        """Evenly spaced nodes on a circle.

        Parameters
        ----------
        low, high
            The first node, and where it comes again. ``high`` is itself no node.
        count
            The number of nodes.
        name
            The coordinate's name, for plots and messages.
        """
        require(
            isinstance(count, Integral) and count >= 2,
            f"an axis needs a whole number of nodes, 2 or more, not {count!r}",
        )
        return cls(Axis.uniform(low, high, count + 1).nodes[:-1], name=name, period=high - low)

    @classmethod
    def species(cls, *names: str) -> Self:
        """The axis of several unknowns per node, with these ``names``. It comes first in a grid."""
        require(
            names and all(isinstance(n, str) and n for n in names) and len({*names}) == len(names),
            f"species need names that differ, each as one argument, not {names!r}",
        )
        axis = cls(range(len(names)), name="species")
        axis.labels = names
        return axis

    @classmethod
    def log(cls, low: float, high: float, count: int, *, name: str = "") -> Self:
        """Nodes evenly spaced in ln x.

        Parameters
        ----------
        low, high
            The first and the last node.
        count
            The number of nodes.
        name
            The coordinate's name, for plots and messages.
        """
        return cls.mapped(low, high, count, np.log, np.exp, name=name, scale="log")

    @classmethod
    def logit(cls, low: float, high: float, count: int, *, name: str = "") -> Self:
        """Nodes evenly spaced in ln(x / (1 − x)), and so dense near both 0 and 1.

        Parameters
        ----------
        low, high
            The first and the last node.
        count
            The number of nodes.
        name
            The coordinate's name, for plots and messages.
        """
        return cls.mapped(
            low,
            high,
            count,
            lambda x: np.log(x / (1 - x)),
            lambda y: 1 / (1 + np.exp(-y)),
            name=name,
            scale="logit",
        )

    @classmethod
    def sinh(
        cls,
        low: float,
        high: float,
        count: int,
        *,
        centre: float,
        compression: float,
        name: str = "",
    ) -> Self:
        """Nodes evenly spaced in asinh(compression · (x − centre) / (high − low)).

        Parameters
        ----------
        low, high
            The first and the last node.
        count
            The number of nodes.
        centre
            Where the nodes are densest.
        compression
            The length of the axis over that of its dense part.
        name
            The coordinate's name, for plots and messages.
        """
        require(compression > 0, f"compression must be positive, not {compression:g}")
        width = (high - low) / compression
        return cls.mapped(
            low,
            high,
            count,
            lambda x: np.arcsinh((x - centre) / width),
            lambda y: centre + width * np.sinh(y),
            name=name,
        )


class Grid:
    """The tensor product of axes. Nodes are numbered in C order: the last axis runs fastest.

    Parameters
    ----------
    *axes
        Each is an `Axis`, or its nodes.
    """

    def __init__(self, *axes: Axis | ArrayLike) -> None:
        require(axes, "a grid needs at least one axis")
        self.axes = tuple(axis if isinstance(axis, Axis) else Axis(axis) for axis in axes)
        self.shape = tuple(len(axis) for axis in self.axes)
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        require(not any(axis.labels for axis in self.axes[1:]), "the species axis must come first")
        self.species = self.axes[0].labels
        """The names of the unknowns at each node; empty if there is just one."""
        self._periodic = tuple(k for k, axis in enumerate(self.axes) if axis.period)
        self._space = range(bool(self.species), self.ndim)

    def __repr__(self) -> str:
        return f"Grid({', '.join(map(repr, self.axes))})"

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        """Each axis's nodes, shaped to broadcast over the grid: ``x, y = grid.coordinates``."""
        return tuple(np.ix_(*(axis.nodes for axis in self.axes)))

    @property
    def _point(self) -> tuple[Array, ...]:
        """The coordinates that a user's function takes: all but the species."""
        return self.coordinates[self._space.start :]

    @cached_property
    def volumes(self) -> Array:
        """The size of the cell around each node, which ends halfway to its neighbours.

        ``(grid.volumes * u).sum()`` is the mass of u, by the trapezoidal rule.
        """
        volumes = np.ones(self.shape)
        for widths in np.ix_(*(axis._widths for axis in self.axes)):
            volumes *= widths
        volumes.flags.writeable = False
        return volumes

    def field(self, values: ArrayLike) -> Array:
        """A flat, scalar or grid-shaped value per node, in a shape that broadcasts to the grid.

        With several species, ``values`` may also be a list or a dict that has an entry for each.
        """
        if self.species and (each := by_species(self, values)) is not None:
            parts = [self._field_of_one(entry) for entry in each]
            return np.concatenate(np.broadcast_arrays(*parts))
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise InputError(
                "weights, coefficients and data must be real; write a complex equation as two "
                "real ones, or put the complex factor into the step"
            )
        array = array.astype(float, copy=False)
        if array.shape in (self.shape, (self.size,)):
            return array.reshape(self.shape)
        padded = (1,) * (self.ndim - array.ndim) + array.shape
        if array.ndim > self.ndim or any(
            length not in (1, full) for length, full in zip(padded, self.shape, strict=True)
        ):
            raise InputError(f"values of shape {array.shape} do not fit a grid of {self.shape}")
        return array.reshape(padded)

    def flat(self, values: ArrayLike) -> Array:
        """``values`` as a vector with an entry for every node; a view of them where possible."""
        return flat(self, values)

    def _field_of_one(self, values: ArrayLike) -> Array:
        array = self.field(np.asarray(values))
        require(len(array) == 1, f"values of shape {np.shape(values)} do not fit one species")
        return array


def by_species(grid: Grid, values: object) -> list[Any] | None:
    """The entry of each species, if ``values`` is a dict or a list of those."""
    if isinstance(values, Mapping) and grid.species:
        for name in values.keys() - set(grid.species):
            raise unknown("species", str(name), grid.species)
        missing = [name for name in grid.species if name not in values]
        require(not missing, f"there are no values for the species {', '.join(missing)}")
        return [values[name] for name in grid.species]
    is_list = isinstance(values, list | tuple) and len(values) == len(grid.species) > 0
    return list(values) if is_list else None  # type: ignore[call-overload]


def flat(grid: Grid, values: ArrayLike) -> Array:
    """A contiguous vector with a value for every node; a view of ``values`` where possible."""
    field: Any = values
    if not (type(field) is np.ndarray and field.shape == grid.shape and field.dtype == float):
        field = grid.field(values)
    if field.shape != grid.shape or not field.flags.writeable:
        field, given = np.empty(grid.shape), field
        field[...] = given
    return field.ravel()  # type: ignore[no-any-return]


def flat_state(grid: Grid, values: ArrayLike) -> Array:
    """Like `flat`, for values that may be complex."""
    if by_species(grid, values) is None and np.iscomplexobj(values):
        return np.asarray(flat(grid, np.real(values)) + 1j * flat(grid, np.imag(values)))
    return flat(grid, values)


def peaks(grid: Grid, u: Array) -> Array:
    """The largest |u| of each species, as a column. Species can differ in size by any factor."""
    return np.asarray(np.abs(u).reshape(len(grid.species) or 1, -1).max(axis=1, keepdims=True))


def node_at(grid: Grid, index: int | np.integer[Any]) -> tuple[int, ...]:
    """The grid indices of a node, from its number."""
    return tuple(map(int, np.unravel_index(index, grid.shape)))


def same_nodes(first: Grid, second: Grid) -> bool:
    return first is second or (
        first.shape == second.shape
        and [(a.period, a.labels) for a in first.axes]
        == [(a.period, a.labels) for a in second.axes]
        and all(map(np.array_equal, first.coordinates, second.coordinates))
    )


def check_axis(grid: Grid, axis: int) -> None:
    require(axis in range(grid.ndim), f"axis must be 0 to {grid.ndim - 1}, not {axis!r}")
    require(axis in grid._space, "axis 0 holds the species, and is no direction in space")
