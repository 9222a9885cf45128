"""The frozen system u′ = A·u + b, and the verbs that steppers are written in."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Vector
from opframe.core.splitting import Parts
from opframe.errors import InputError, require
from opframe.space.grid import flat
from opframe.space.solvers import exponential
from opframe.space.term import Matrix, Term


class System:
    """u′ = F(u) = A·u + b, with A and b constant over one step.

    b carries sources and moving edge data, and every verb includes it. The parts of a system are
    systems too, and sum to it. Each verb picks its own fast path and reuses its factors.
    """

    def __init__(self, term: Term, source: ArrayLike | None = None, *, index: int = 0) -> None:
        self.term = term
        """A, as a `Term`."""
        self.index = index
        """How many steps the march took before this one."""
        self._source = None if source is None else flat(term.grid, source)
        self._parts: Mapping[str, System] = {}
        self._explicit: Collection[str] = ()

    @classmethod
    def from_parts(
        cls,
        parts: Parts,
        source: ArrayLike | None = None,
        *,
        explicit: Collection[str] = (),
        index: int = 0,
    ) -> "System":
        """The sum of named parts, such as a splitting returns. The first part carries b."""
        require(parts, "a system needs at least one part")
        systems: dict[str, System] = {}
        for name, part in parts.items():
            own = None if systems else source
            systems[name] = (
                cls(part, own, index=index)
                if isinstance(part, Term)
                else cls.from_parts(part, own, explicit=explicit, index=index)
            )
        first, *rest = (system.term for system in systems.values())
        return divided(cls(sum(rest, first), source, index=index), systems, explicit)

    def __repr__(self) -> str:
        return f"<System on {self.term.grid.shape} with parts {list(self._parts) or 'none'}>"

    @property
    def matrix(self) -> Matrix:
        """A, as a ``scipy.sparse.csr_array``. It is built on first use, which the verbs avoid."""
        return self.term.matrix

    @property
    def source(self) -> Vector:
        """b."""
        return np.zeros(self.term.grid.size) if self._source is None else self._source

    @property
    def parts(self) -> tuple["System", ...]:
        """Every part, in order. A system that is not split is its own only part."""
        return tuple(self._parts.values()) or (self,)

    @property
    def implicit_parts(self) -> tuple["System", ...]:
        """The parts to solve with."""
        if not self._parts:
            return (self,)
        return tuple([part for name, part in self._parts.items() if name not in self._explicit])

    @property
    def explicit_parts(self) -> tuple["System", ...]:
        """The parts that the splitting asks steppers only to apply."""
        return tuple(part for name, part in self._parts.items() if name in self._explicit)

    def with_source(self, source: ArrayLike | None) -> "System":
        """The same matrices and factors with another b, which the first part carries."""
        parts = {
            name: part.with_source(None if position else source)
            for position, (name, part) in enumerate(self._parts.items())
        }
        return divided(System(self.term, source, index=self.index), parts, self._explicit)

    def apply(self, u: Vector) -> Vector:
        """F(u)."""
        u = self._vector(u)
        if u.dtype.kind == "c":
            return self.apply(u.real) + 1j * (self.term @ u.imag)
        return self.term._apply(u, self._source)

    def solve(self, h: complex, rhs: Vector) -> Vector:
        """The x with x = rhs + h·F(x): one implicit Euler step. h and rhs may be complex."""
        rhs = self._vector(rhs)
        if self._source is None:
            return self.term._solver(h, rhs, rhs, 0.0, 0.0)
        return self.term._solver(h, rhs, self._source, h, 0.0)

    def correct(self, h: float, y: Vector, u: Vector) -> Vector:
        """The x with x = y + h·(F(x) − F(u)): one ADI correction, without evaluating F(u)."""
        return self.term._solver(h, self._vector(y), self._vector(u), -1.0, 1.0)

    def exp(self, h: float, u: Vector) -> Vector:
        """The exact solution at time h that starts from u."""
        return exponential(self.matrix, h, self._vector(u), self._source)

    def _vector(self, u: Vector) -> Vector:
        # The kernels check no bounds, so a vector of the wrong size must not reach them.
        u = np.ascontiguousarray(u)
        if u.shape != (self.term.grid.size,):
            raise InputError(f"expected a vector of {self.term.grid.size} values, not {u.shape}")
        return u if u.dtype.char in "dD" else u.astype(complex if u.dtype.kind == "c" else float)


def divided(whole: System, parts: Mapping[str, System], explicit: Collection[str]) -> System:
    """Give a new system its parts."""
    whole._parts = parts
    whole._explicit = (explicit,) if isinstance(explicit, str) else explicit
    return whole
