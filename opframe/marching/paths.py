"""Finding the same part again in another system of the same equation."""

from typing import NamedTuple, TypeAlias

from opframe.core.system import System
from opframe.space.term import Term


class Choice(NamedTuple):
    """Some of the parts of a system, and the names of all of them."""

    chosen: tuple[str, ...]
    among: tuple[str, ...]


Path: TypeAlias = tuple[Choice, ...]
"""The way from a whole system down to a part. It is empty for the whole."""


def follow(path: Path, system: System) -> System:
    """The part of ``system`` that ``path`` leads to.

    Parts can come and go as coefficients vanish. One that is gone is zero, and a new one goes with
    the first, so that the parts always sum to the whole.
    """
    for chosen, among in path:
        takes_new, names = among[0] in chosen, chosen
        if tuple(parts := system._parts) != among:
            names = tuple(n for n in parts if n in chosen or (takes_new and n not in among))
        if names:
            system = system._group(names)
        elif system._parts or not takes_new:
            system = System(Term(system.term.grid, {}), index=system.index, time=system.time)
    return system
