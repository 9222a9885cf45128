"""Taking a stencil apart along the directions of the lattice."""

import math
from functools import lru_cache

from opframe import Term

Direction = tuple[int, ...]


def direction_of(offset: tuple[int, ...]) -> Direction:
    """The shortest lattice vector along an offset, with its first non-zero entry positive."""
    unit = [step // math.gcd(*offset) for step in offset]
    return max(tuple(unit), tuple(-step for step in unit))


def directions_in(term: Term) -> frozenset[Direction]:
    return _directions(tuple(term.weights or ()))


@lru_cache(maxsize=256)  # A nonlinear operator is split anew at every iterate.
def _directions(offsets: tuple[tuple[int, ...], ...]) -> frozenset[Direction]:
    return frozenset(direction_of(offset) for offset in offsets if any(offset))


def lines_of(term: Term) -> dict[Direction, Term]:
    """One term per direction of a stencil. They sum to it and share its row sums evenly."""
    grid, directions = term.grid, sorted(directions_in(term), reverse=True)
    stencil = term.weights or {}
    shared = sum(stencil.values()) / len(directions)
    lines = {}
    for direction in directions:
        arms = {at: w for at, w in stencil.items() if any(at) and direction_of(at) == direction}
        lines[direction] = Term(grid, {**arms, (0,) * grid.ndim: shared - sum(arms.values())})
    return lines
