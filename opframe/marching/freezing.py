"""From an equation to the linear system of one step."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from opframe.arrays import Vector
from opframe.core.operator import total
from opframe.core.splitting import Parts, Splitting
from opframe.core.system import System, divided
from opframe.errors import InputError, require, unknown
from opframe.space.edges import Boundary
from opframe.space.term import Term, as_term, mean

Terms = Mapping[str, Term]


@dataclass(frozen=True)
class _Matrices:
    """A part's matrix before and after Neumann edges are folded in, and its own parts."""

    raw: Term
    folded: Term
    parts: Mapping[str, "_Matrices"]


class Freezer:
    """Averages an operator over a step, splits it, and applies the edge conditions to each part.

    A Dirichlet node stays an unknown, with a zero row and the rate of its data as its source. A
    stepper therefore needs to know nothing of edges or of the time.
    """

    def __init__(self, boundary: Boundary, splitting: Splitting, *, constant: bool) -> None:
        self._boundary = boundary
        self._splitting = splitting
        self._constant = constant
        self._kept: _Matrices | None = None
        self._verified = False

    def system(
        self, before: Terms, after: Terms, source: Vector | None, lift: Vector | None, index: int
    ) -> System:
        matrices = self._kept or self._matrices(before, after)
        if self._constant:
            self._kept = matrices
        return self._with_sources(matrices, source, lift, index)

    def _matrices(self, before: Terms, after: Terms) -> _Matrices:
        nothing = Term(next(iter(before.values())).grid, {})
        terms = {
            name: mean(before.get(name, nothing), after.get(name, nothing), self._boundary.free)
            for name in {**before, **after}
        }
        whole = total(terms)
        parts = self._arrange(self._splitting.split(terms), whole)
        if not self._verified:
            self._verify(whole, parts)
        return _Matrices(whole, self._boundary.fold(whole), parts)

    def _arrange(self, parts: Parts, whole: Term) -> dict[str, _Matrices]:
        if not (isinstance(parts, Mapping) and parts):
            raise InputError(f"{type(self._splitting).__name__}.split must return a dict of parts")
        arranged = {}
        for name, part in parts.items():
            inner = self._arrange(part, whole) if isinstance(part, Mapping) else {}
            raws = {key: each.raw for key, each in inner.items()}
            term = total(raws) if inner else as_term(whole.grid, part)
            arranged[name] = _Matrices(term, self._boundary.fold(term), inner)
        return arranged

    def _verify(self, whole: Term, parts: Mapping[str, _Matrices]) -> None:
        probe = np.random.default_rng(0).random(whole.grid.size)
        shares = [part.raw @ probe for part in parts.values()]
        gap = np.abs(sum(shares) - whole @ probe).max()
        require(
            not gap > 1e-9 * max(1.0, *(np.abs(share).max() for share in shares)),
            f"the parts from {type(self._splitting).__name__} do not sum to the operator",
        )
        explicit = self._splitting.explicit
        implicit = [part for part in parts if part not in explicit]
        for name in {explicit} if isinstance(explicit, str) else explicit:
            # A part may be absent from one operator, so only a near miss counts as a mistake.
            if name not in parts and difflib.get_close_matches(name, implicit, cutoff=0.85):
                raise unknown("explicit part", name, parts)
        self._verified = True

    def _with_sources(
        self, matrices: _Matrices, source: Vector | None, lift: Vector | None, index: int
    ) -> System:
        # A flux is as stiff as the term that feels it, so each part takes its own share of it.
        parts: dict[str, System] = {}
        for name, part in matrices.parts.items():
            parts[name] = self._with_sources(part, None if parts else source, lift, index)
        own = source if lift is None else matrices.raw._apply(lift, source)
        return divided(System(matrices.folded, own, index=index), parts, self._splitting.explicit)
