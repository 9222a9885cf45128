"""An implicit–explicit splitting."""

from collections.abc import Mapping
from dataclasses import dataclass

from opframe import InputError, Splitting, Term


@dataclass(frozen=True)
class ImplicitAxis(Splitting):
    """Solve along one stiff axis, and treat everything else explicitly."""

    axis: int = 0
    explicit = ("rest",)
    keeps_metzler = True

    def split(self, terms: Mapping[str, Term]) -> dict[str, Term]:
        first, *others = terms.values()
        whole = sum(others, first)
        if whole.weights is None:
            raise InputError("ImplicitAxis needs a stencil")
        arms = {
            offset: weight
            for offset, weight in whole.weights.items()
            if [k for k, step in enumerate(offset) if step] == [self.axis]
        }
        # The diagonal that makes the stiff part's rows sum to zero.
        centre = (0,) * whole.grid.ndim
        stiff = Term(whole.grid, {**arms, centre: -sum(arms.values())})
        return {"rest": whole - stiff, "stiff": stiff}
