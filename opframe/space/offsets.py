"""Where a stencil's offset leads from each node of a grid."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from opframe.arrays import Array, Indices, Mask
from opframe.errors import InputError
from opframe.space.grid import Grid

Offset: TypeAlias = tuple[int, ...]


def inside(grid: Grid, offset: Offset) -> Mask:
    """The nodes whose neighbour at ``offset`` exists."""
    if not (isinstance(offset, tuple) and [type(step) for step in offset] == [int] * grid.ndim):
        raise InputError(f"an offset must be a tuple of {grid.ndim} ints, not {offset!r}")
    bounded = tuple(0 if k in grid._periodic else step for k, step in enumerate(offset))
    return within(grid.shape, bounded)


@lru_cache(maxsize=256)
def within(shape: tuple[int, ...], offset: Offset) -> Mask:
    """The nodes from which ``offset`` passes no end of an axis. It broadcasts to the grid."""
    mask = np.ones((1,) * len(shape), dtype=bool)
    for step, index in zip(offset, np.indices(shape, sparse=True), strict=True):
        if step:
            mask = mask & (index + step >= 0) & (index + step < index.size)
    mask.flags.writeable = False
    return mask


@lru_cache(maxsize=1024)
def shift_of(shape: tuple[int, ...], offset: Offset) -> int | None:
    """How far ``offset`` moves a node's number; None if it is too long to fit the grid."""
    if any(abs(step) >= count for step, count in zip(offset, shape, strict=True)):
        return None
    return sum(step * math.prod(shape[axis + 1 :]) for axis, step in enumerate(offset))


def shortest(grid: Grid, offset: Offset) -> Offset:
    """The same offset, the short way round each periodic axis."""
    steps = list(offset)
    for k in grid._periodic:
        back = (grid.shape[k] - 1) // 2
        steps[k] = (steps[k] + back) % grid.shape[k] - back
    return tuple(steps)


def merged(grid: Grid, weights: dict[Offset, Array]) -> dict[Offset, Array]:
    """``weights``, with one entry for the offsets that meet the same node round a periodic axis."""
    if not grid._periodic:
        return weights
    found: dict[Offset, Array] = {}
    for offset, weight in weights.items():
        offset = shortest(grid, offset)
        found[offset] = found[offset] + weight if offset in found else weight
    return found


@lru_cache(maxsize=64)
def wrapping(grid: Grid, offset: Offset) -> tuple[Indices, Indices]:
    """The nodes from which ``offset`` leads round a periodic axis, and the nodes that it meets."""
    rows = np.flatnonzero(
        np.broadcast_to(inside(grid, offset) & ~within(grid.shape, offset), grid.shape)
    )
    there = [
        index + step for index, step in zip(np.unravel_index(rows, grid.shape), offset, strict=True)
    ]
    return rows, np.asarray(np.ravel_multi_index(there, grid.shape, mode="wrap"))
