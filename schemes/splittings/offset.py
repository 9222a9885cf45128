"""Splitting by stencil offset."""

from collections.abc import Mapping
from dataclasses import dataclass

from opframe import Splitting, Term
from schemes.splittings.lattice import directions_in, lines_of


@dataclass(frozen=True)
class ByOffset(Splitting):
    """One part per lattice direction in the stencil, each solved along its own lines.

    The parts share the row sums evenly. An operator that knows better returns one term per
    direction, and those terms are the parts.
    """

    keeps_metzler = True

    def split(self, terms: Mapping[str, Term]) -> dict[str, Term]:
        own = [directions_in(term) for term in terms.values()]
        if all(len(each) == 1 for each in own) and len(set().union(*own)) == len(own):
            lines = {min(each): term for each, term in zip(own, terms.values(), strict=True)}
        else:
            first, *rest = terms.values()
            whole = sum(rest, first)
            if not directions_in(whole):
                return {"whole": whole}
            lines = lines_of(whole)
        return {f"along {direction}": line for direction, line in lines.items()}
