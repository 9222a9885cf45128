"""Conditions on the edges of a grid. On an edge that has none, the equation itself holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array, Indices, Mask, Vector
from opframe.errors import InputError, require
from opframe.space.data import Data, in_time
from opframe.space.grid import Grid, check_axis
from opframe.space.term import Term


@dataclass(frozen=True)
class Edge:
    """``value`` is a number, ``value(t)``, or ``value(t, x, y, ...)`` of the edge's nodes.

    Without ``axis`` the condition holds across every axis, and without ``end`` at both ends.
    It replaces any earlier condition on the same face.
    """

    value: Data
    axis: int | None = None
    end: Literal["low", "high"] | None = None

    def __post_init__(self) -> None:
        require(self.end in (None, "low", "high"), f"end must be low or high, not {self.end!r}")


class Dirichlet(Edge):
    """u = value on the edge. It also holds where it meets an earlier or a Neumann edge."""


class Neumann(Edge):
    """∂u/∂x = value on the edge, for the coordinate x across it, to second order."""


@dataclass(frozen=True)
class _Patch:
    """The nodes that one condition governs."""

    value: Callable[[float], ArrayLike]
    nodes: Indices

    @classmethod
    def of(cls, grid: Grid, edge: Edge, mask: Mask) -> "_Patch":
        where = tuple(np.broadcast_to(x, grid.shape)[mask] for x in grid.coordinates)
        return cls(in_time(edge.value, where, "edge data"), np.flatnonzero(mask))

    def at(self, t: float) -> Array:
        values = np.asarray(self.value(t), dtype=float)
        if values.shape not in ((), (1,), self.nodes.shape):
            raise InputError(f"edge data of shape {values.shape} for {self.nodes.size} edge nodes")
        if not np.isfinite(values).all():
            raise InputError(f"the edge data at t = {t:g} are not finite")
        return values


@dataclass(frozen=True)
class _Closure:
    """A Neumann condition solved for the edge node: u = extend·u + reach·slope."""

    patch: _Patch
    extend: Term
    reach: float

    @classmethod
    def of(cls, grid: Grid, edge: Edge, axis: int, inward: int, mask: Mask) -> "_Closure":
        require(grid.shape[axis] >= 4, f"a Neumann edge needs at least 4 nodes on axis {axis}")
        x = grid.axes[axis].nodes[::inward]
        near, far = x[1] - x[0], x[2] - x[0]
        share = far**2 / (far**2 - near**2)
        step = [inward * (k == axis) for k in range(grid.ndim)]
        weights = ~mask, share * mask, (1 - share) * mask
        extend = Term(grid, {tuple(k * s for s in step): w for k, w in enumerate(weights)})
        return cls(_Patch.of(grid, edge, mask), extend, -near * far / (near + far))


class Boundary:
    """The conditions of one grid, resolved to nodes. ``free`` marks where the equation holds."""

    def __init__(self, grid: Grid, edges: Sequence[Edge]) -> None:
        owners = {face: k for k, edge in enumerate(edges) for face in _faces(grid, edge)}
        governed = [[face for face in owners if owners[face] == k] for k in range(len(edges))]
        for number, faces in enumerate(governed, 1):
            require(faces, f"edge condition {number} has no effect: later ones replace it")
        fixed = np.zeros(grid.shape, dtype=bool)
        self._patches = []
        for edge, faces in reversed(list(zip(edges, governed, strict=True))):
            if isinstance(edge, Dirichlet):
                mask = np.any([_nodes_on(grid, *face) for face in faces], axis=0) & ~fixed
                self._patches.append(_Patch.of(grid, edge, mask))
                fixed |= mask
        self.fixed = np.flatnonzero(fixed)
        self.free = ~fixed.ravel()
        self._closures = [
            _Closure.of(grid, edges[k], *face, _nodes_on(grid, *face) & ~fixed)
            for face, k in owners.items()
            if isinstance(edges[k], Neumann)
        ]
        for closure in self._closures:
            self.free[closure.patch.nodes] = False
        self.bound = np.flatnonzero(~self.free)
        """The nodes that any condition governs."""
        self.closed = np.setdiff1d(self.bound, self.fixed)
        """Those of them that follow from their neighbours."""
        self.moves = any(callable(edge.value) for edge in edges)
        self._scratch = np.zeros(grid.size)

    def values(self, t: float) -> Vector:
        """The Dirichlet data, in the order of ``fixed``."""
        for patch in self._patches:
            self._scratch[patch.nodes] = patch.at(t)
        return self._scratch[self.fixed]

    def close(self, u: Vector, t: float) -> None:
        """Set the nodes on Neumann edges from their neighbours, in place."""
        for closure in reversed(self._closures):
            nodes = closure.patch.nodes
            u[nodes] = (closure.extend @ u)[nodes] + closure.reach * closure.patch.at(t)

    def fold(self, term: Term) -> Term:
        """The term with the nodes on Neumann edges eliminated, as if every slope were zero."""
        for closure in self._closures:
            term = term @ closure.extend
        return term

    def lift(self, t: float) -> Vector | None:
        """What `fold` leaves out: A·u = fold(A)·u + A·lift. None without Neumann edges."""
        if not self._closures:
            return None
        lift = np.zeros(self.free.size)
        self.close(lift, t)
        return lift


def _faces(grid: Grid, edge: Edge) -> list[tuple[int, int]]:
    """The axis and the inward direction of each face that a condition names."""
    require(isinstance(edge, Dirichlet | Neumann), f"{edge!r} is not an edge condition")
    if edge.axis is not None:
        check_axis(grid, edge.axis)
    axes = range(grid.ndim) if edge.axis is None else [edge.axis]
    inwards = {None: (1, -1), "low": (1,), "high": (-1,)}[edge.end]
    return [(axis, inward) for axis in axes for inward in inwards]


def _nodes_on(grid: Grid, axis: int, inward: int) -> Mask:
    mask = np.zeros(grid.shape, dtype=bool)
    np.moveaxis(mask, axis, 0)[0 if inward == 1 else -1] = True
    return mask
