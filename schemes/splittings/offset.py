"""Splitting by stencil offset."""

from collections.abc import Mapping
from dataclasses import dataclass

from opframe import Splitting, Term
from schemes.splittings.lattice import directions_in, lines_of


@dataclass(frozen=True)
class ByOffset(Splitting):
    """One part per lattice direction in the stencil, each solved along its own lines."""

    keeps_metzler = True

    def split(self, terms: Mapping[str, Term]) -> dict[str, Term]:
        first, *rest = terms.values()
        whole = sum(rest, first)
        if not directions_in(whole):
            return {"whole": whole}
        return {f"along {direction}": line for direction, line in lines_of(whole).items()}
