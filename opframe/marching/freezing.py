"""From an operator's terms to a linear system: split into parts, and with its edge conditions."""

import difflib
from collections.abc import Callable, Mapping
from typing import TypeAlias, TypeGuard

from opframe.arrays import Mask, Vector
from opframe.core.operator import total
from opframe.core.splitting import Parts, Splitting
from opframe.core.system import System, divided, sum_of_sources
from opframe.errors import InputError, require, unknown
from opframe.lazy import cached
from opframe.space.boundary import Boundary
from opframe.space.means import means
from opframe.space.term import Term, as_term, largest_difference

Terms: TypeAlias = Mapping[str, Term]


class Matrices:
    """A matrix before and after Neumann edges are folded in, and the same of each of its parts."""

    def __init__(
        self, raw: Term, boundary: Boundary, split: Callable[[], Parts] | None = None
    ) -> None:
        self.raw, self.folded = raw, boundary.fold(raw)
        self._boundary, self._split = boundary, split

    @cached
    def parts(self) -> dict[str, "Matrices"]:
        parts = self._split() if self._split else {}
        return {name: self._part(part) for name, part in parts.items()}

    def _part(self, part: Term | Parts) -> "Matrices":
        split = (lambda: part) if _is_nested(part) else None
        return Matrices(summed(self.raw, part), self._boundary, split)


class Freezer:
    """Averages an operator's terms, splits them, and applies the edge conditions to each part.

    A Dirichlet node stays an unknown, with a zero row and the rate of its data as its source. A
    stepper therefore needs to know nothing of edges.
    """

    def __init__(self, boundary: Boundary, splitting: Splitting) -> None:
        self._boundary = boundary
        self._splitting = splitting
        self._verified = False
        explicit = splitting.explicit
        self.explicit = ("jumps", *([explicit] if isinstance(explicit, str) else explicit))

    def matrices(self, before: Terms, after: Terms, rows: Mask, share: float = 0.5) -> Matrices:
        """The `means` of two sets of terms, as one matrix and its parts."""
        terms = means(before, after, rows, share)
        matrices = Matrices(total(terms), self._boundary, lambda: self.split(terms))
        if not self._verified:
            self._verify(matrices)
        return matrices

    def split(self, terms: Terms) -> Parts:
        return self._checked(self._splitting.split(terms))

    def system(
        self, matrices: Matrices, source: Vector | None, lift: Vector | None, index: int, t: float
    ) -> System:
        """The system of these matrices. The first part carries the source."""

        def parts() -> dict[str, System]:
            return {
                name: self.system(part, None if position else source, lift, index, t)
                for position, (name, part) in enumerate(matrices.parts.items())
            }

        # A flux is as stiff as the term that feels it, so each part takes its own share of it.
        own = source if lift is None else matrices.raw._apply(lift, source)
        return divided(System(matrices.folded, own, index=index, time=t), parts, self.explicit)

    def _checked(self, parts: Parts) -> Parts:
        if not (_is_nested(parts) and parts):
            raise InputError(f"{type(self._splitting).__name__}.split must return a dict of parts")
        for part in parts.values():
            if _is_nested(part):
                self._checked(part)
        return parts

    def _verify(self, matrices: Matrices) -> None:
        whole, parts = matrices.raw, matrices.parts
        gap = largest_difference(total({name: part.raw for name, part in parts.items()}), whole)
        require(
            not (gap > 1e-9 and gap > 1e-9 * max(part.raw.norm() for part in parts.values())),
            f"the parts from {type(self._splitting).__name__} do not sum to the operator",
        )
        implicit = [part for part in parts if part not in self.explicit]
        for name in self.explicit[1:]:
            # A part may be absent from one operator, so only a near miss counts as a mistake.
            if name not in parts and difflib.get_close_matches(name, implicit, cutoff=0.85):
                raise unknown("explicit part", name, parts)
        self._verified = True


def _is_nested(part: Term | Parts) -> TypeGuard[Parts]:
    # Asking an abstract class is slow, and a nonlinear operator is split at every iterate.
    return type(part) is dict or (type(part) is not Term and isinstance(part, Mapping))


def summed(like: Term, part: Term | Parts) -> Term:
    """A part that a splitting returned, as one term on the grid of ``like``."""
    if _is_nested(part):
        return total({name: summed(like, inner) for name, inner in part.items()})
    return as_term(like.grid, part)


def joined(first: System, others: Mapping[str, System]) -> System:
    """A system with further parts. One that has the name of a part of ``first`` is added to it."""

    def parts() -> dict[str, System]:
        own = dict(first._parts)
        return own | {name: added(own[name], x) if name in own else x for name, x in others.items()}

    return divided(added(first, *others.values()), parts, first._explicit) if others else first


def added(first: System, *others: System) -> System:
    """The sum of systems, without parts. If the others are only sources, it keeps the factors."""
    terms = [other.term for other in others if other.term.weights != {}]
    source = sum_of_sources([first, *others])
    return System(sum(terms, first.term), source, index=first.index, time=first.time)
