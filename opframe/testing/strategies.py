"""Hypothesis strategies for grids, generators and states.

Numbers come from short lists of binary fractions. Row sums are then exact, and a counterexample
shrinks to something that can be checked by hand.
"""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from hypothesis import strategies as st

from opframe.arrays import Array, Vector
from opframe.errors import require, unknown
from opframe.space.differences import mixed_difference, second_difference
from opframe.space.grid import Grid
from opframe.space.term import Term

__all__ = ["grids", "metzler_terms", "noncommuting_parts", "rank_one_diffusions", "states"]

_Kind = Literal["local", "non-normal", "stiff", "wide"]
_RATES = (1.0, 0.0, 2.0, 0.5, 3.0, 0.25)
_STIFF_RATES = (1.0, 0.0, 1024.0, 32.0, 1 / 32, 1 / 1024)


@st.composite
def grids(
    draw: st.DrawFn,
    *,
    dimensions: Sequence[int] = (1, 2, 3),
    min_nodes: int = 2,
    max_nodes: int = 4,
) -> Grid:
    """Grids with one of ``dimensions``, evenly spaced or not.

    Parameters
    ----------
    dimensions
        The numbers of axes to choose from.
    min_nodes, max_nodes
        The fewest and the most nodes on an axis.
    """
    gaps = st.lists(
        st.sampled_from((1.0, 2.0, 0.5, 0.25)), min_size=min_nodes - 1, max_size=max_nodes - 1
    )
    return Grid(*(np.cumsum([0, *draw(gaps)]) for _ in range(draw(st.sampled_from(dimensions)))))


def states(grid: Grid) -> st.SearchStrategy[Vector]:
    """Non-negative vectors, most of them with zeros and spikes, where positivity is at risk.

    Parameters
    ----------
    grid
        A vector has a value for each of its nodes.
    """
    return _fields(grid.shape, (0.0, 1.0, 0.5, 2.0, 1 / 1024, 1024.0)).map(np.ravel)


@st.composite
def metzler_terms(
    draw: st.DrawFn, grid: Grid, *, kind: _Kind | None = None, growth: bool = False
) -> Term:
    """Terms with no negative off-diagonal entry, and with row sums ≤ 0 unless ``growth``.

    ``local`` ones couple neighbours along the axes, ``non-normal`` ones do so one way only,
    ``stiff`` ones have rates over six decades, and ``wide`` ones reach two nodes in any direction.

    Parameters
    ----------
    grid
        The grid of the terms.
    kind
        One of those four. By default it is drawn too.
    growth
        Whether a row may have a positive sum.
    """
    if kind not in (None, *get_args(_Kind)):
        raise unknown("kind", str(kind), get_args(_Kind))
    kind = kind or draw(st.sampled_from(get_args(_Kind)))
    offsets = draw(_offsets(grid.ndim, kind))
    rates = _fields(grid.shape, _STIFF_RATES if kind == "stiff" else _RATES)
    jumps = Term(grid, {offset: draw(rates) for offset in offsets})
    sums = draw(_fields(grid.shape, (0.0, -1.0, -0.25, *((1.0, 0.25) if growth else ()))))
    return jumps + Term(grid, {(0,) * grid.ndim: sums - jumps @ np.ones(grid.shape)})


@st.composite
def noncommuting_parts(draw: st.DrawFn, grid: Grid, *, growth: bool = False) -> dict[str, Term]:
    """Two or three named `metzler_terms`, of which the first two do not commute.

    Parameters
    ----------
    grid
        The grid of the terms, with at least two nodes.
    growth
        Whether a row may have a positive sum.
    """
    require(grid.size > 1, "on a single node all parts commute")
    terms = metzler_terms(grid, growth=growth)
    first, second, *rest = draw(st.lists(terms, min_size=2, max_size=3))
    a, b = (np.column_stack([term @ e for e in np.eye(grid.size)]) for term in (first, second))
    if np.array_equal(a @ b, b @ a):
        # Opposite jumps between two nodes never commute, and large ones outweigh the rest.
        jump, rate = np.zeros((grid.size, grid.size)), 1.0
        jump[0, :2] = -1, 1
        back = np.roll(-jump, 1, axis=0)
        while np.array_equal((c := a + rate * jump) @ (d := b + rate * back), d @ c):
            rate *= 2
        first, second = Term.from_matrix(grid, c), Term.from_matrix(grid, d)
    return dict(zip("abc", [first, second, *rest], strict=False))


@st.composite
def rank_one_diffusions(draw: st.DrawFn, grid: Grid) -> dict[str, Term]:
    """The terms ``x``, ``y`` and ``mixed`` of (a·∂x + b·∂y)², with a and b varying by node.

    The mixed term is not Metzler, and alone it is ill-posed.

    Parameters
    ----------
    grid
        Two axes, of at least 3 nodes each.
    """
    require(
        grid.ndim == 2 and min(grid.shape) >= 3,
        f"a rank-one diffusion needs two axes of at least 3 nodes, not a grid of {grid.shape}",
    )
    a, b = (draw(_fields(grid.shape, (1.0, -1.0, 0.5, 2.0, -0.25))) for _ in "ab")
    return {
        "x": second_difference(grid, 0, narrow=True) * a**2,
        "y": second_difference(grid, 1, narrow=True) * b**2,
        "mixed": mixed_difference(grid, narrow=True) * (2 * a * b),
    }


@lru_cache
def _offsets(ndim: int, kind: _Kind) -> st.SearchStrategy[list[tuple[int, ...]]]:
    near = [at for at in itertools.product(range(-2, 3), repeat=ndim) if any(at)]
    near.sort(key=lambda at: (sum(map(abs, at)), -sum(at)))
    choices = near if kind == "wide" else near[: ndim * (1 if kind == "non-normal" else 2)]
    return st.lists(st.sampled_from(choices), min_size=1, max_size=4, unique=True)


@lru_cache
def _fields(shape: tuple[int, ...], values: tuple[float, ...]) -> st.SearchStrategy[Array]:
    """A list that repeats over the grid. It is quick to draw, and shrinks to a constant."""
    entries = st.lists(st.sampled_from(values), min_size=1, max_size=math.prod(shape))
    return entries.map(lambda drawn: np.resize(drawn, shape))
