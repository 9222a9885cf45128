"""Splitting by axis."""

from collections.abc import Mapping
from dataclasses import dataclass

from opframe import Splitting, Term
from schemes.splittings.lattice import directions_in, lines_of


@dataclass(frozen=True)
class ByDirection(Splitting):
    """One part per axis, and an explicit part for the mixed terms.

    It goes by each term's stencil, not its name. A term that reaches off the axes is mixed as a
    whole, so keep mixed derivatives in terms of their own. The axes share diagonal terms evenly.
    """

    explicit = ("mixed",)

    def split(self, terms: Mapping[str, Term]) -> dict[str, Term]:
        groups: dict[str, list[Term]] = {}
        diagonal = []
        for term in terms.values():
            directions = directions_in(term)
            if term.weights is None or any(sum(map(abs, each)) > 1 for each in directions):
                groups.setdefault("mixed", []).append(term)
            elif not directions:
                diagonal.append(term)
            else:
                lines = lines_of(term) if len(directions) > 1 else dict.fromkeys(directions, term)
                for direction, line in lines.items():
                    groups.setdefault(f"axis {direction.index(1)}", []).append(line)
        axes = [name for name in groups if name != "mixed"] or ["diagonal"]
        for term in diagonal:
            share = term * (1 / len(axes))
            for name in axes:
                groups.setdefault(name, []).append(share)
        if len(groups) == 1:  # With nothing to stabilise it, no part can be left explicit.
            groups = {"whole": groups.popitem()[1]}
        return {name: sum(group[1:], group[0]) for name, group in sorted(groups.items())}
