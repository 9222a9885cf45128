"""The systems that a march hands to a stepper. Each builds only what the stepper asks for."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev

from opframe.arrays import Vector
from opframe.core.system import System, checked
from opframe.errors import InputError
from opframe.lazy import cached
from opframe.marching.dynamics import Dynamics
from opframe.marching.paths import Choice, Path, follow
from opframe.space.term import Term

# Where F is sampled on the real line, and the weights that carry those samples to the point i.
_SAMPLES = chebyshev.chebpts2(7)
_TO_IMAGINARY = chebyshev.chebvander(1j, 6)[0] @ np.linalg.inv(chebyshev.chebvander(_SAMPLES, 6))


class View(System):
    """The whole or a part of the equation, during one call of a stepper."""

    _dynamics: Dynamics
    _path: Path = ()
    _split_edges = False

    @classmethod
    def of(cls, dynamics: Dynamics, stepper: object) -> Self:
        view, interval = object.__new__(cls), dynamics.interval
        vars(view).update(
            _dynamics=dynamics,
            _explicit=interval.model.freezer.explicit,
            index=interval.start.number,
            _since_event=interval.start.steps_since_event,
            time=interval.time,
            past=interval.start.past,
            stepper=stepper,
        )
        return view

    def at(self, t: complex, u: Vector | None = None) -> System:
        if u is None:
            return self._as(Instant, time=t if t.imag else self._dynamics.interval.snap(t.real))
        return self._frozen_at(t, u)

    def jacobian(self, t: float, u: Vector) -> System:
        return self._dynamics.jacobian(self._path, *self._real(t, u))

    def averaged(self) -> System:
        average = follow(self._path, self._dynamics.use_average())
        return average._copy(
            {"time": self.time, "past": self.past, "_since_event": self._since_event}
        )

    def with_split_edges(self) -> System:
        return self._as(type(self), _split_edges=True)

    def _frozen_at(self, t: complex, u: Vector, *, slopes: bool = True) -> System:
        split = self._split_edges and bool(self._path)
        whole = self._dynamics.frozen(*self._real(t, u), slopes=slopes, split_edges=split)
        return follow(self._path, whole)

    def _real(self, t: complex, u: Vector) -> tuple[float, Vector]:
        interval = self._dynamics.interval
        return interval.snap(t.real), np.ascontiguousarray(checked(interval.model.grid, u).real)

    def _handed(self, **changes: Any) -> System:
        return self._as(Averaged, **changes)

    def _as(self, kind: "type[View]", **changes: Any) -> "View":
        """Another view, without what this one has built."""
        view = object.__new__(kind)
        view.__dict__ = {
            "_dynamics": self._dynamics,
            "_path": self._path,
            "_split_edges": self._split_edges,
            "_explicit": self._explicit,
            "index": self.index,
            "_since_event": self._since_event,
            "time": self.time,
            "past": self.past,
            **changes,
        }
        return view

    def _group(self, names: tuple[str, ...]) -> System:
        return self._as(type(self), _path=(*self._path, Choice(names, self._names)), past=())

    @cached
    def _parts(self) -> Mapping[str, System]:
        return {name: self._group((name,)) for name in self._names}

    @cached
    def _names(self) -> tuple[str, ...]:
        return tuple(follow(self._path, self._layout())._parts)

    @cached
    def term(self) -> Term:
        return self._plain.term

    @cached
    def _source(self) -> Vector | None:
        return self._plain._source

    def _layout(self) -> System:
        """A whole system that has the parts which this view shows."""
        raise NotImplementedError


class Averaged(View):
    """What a stepper is handed: its plain verbs mean the average over the step."""

    @cached
    def _plain(self) -> System:
        return follow(self._path, self._dynamics.use_average())

    def _layout(self) -> System:
        return self._dynamics.average

    def __reduce__(self) -> Any:
        return object.__new__, (System,), self.averaged().__getstate__()


class Instant(View):
    """The equation at one time, which may be nonlinear."""

    def __repr__(self) -> str:
        return f"<System at t = {self.time:g} with parts {list(self._parts) or 'none'}>"

    @property
    def is_linear(self) -> bool:
        return not self.time.imag and self._dynamics.is_linear(self._path)

    def apply(self, u: Vector) -> Vector:
        u = checked(self._dynamics.interval.model.grid, u)
        if self.is_linear and (self._path or u.dtype.kind == "c" or "_plain" in vars(self)):
            return super().apply(u)
        return _continued(self._rate, self.time, u)

    def solve(self, h: complex, rhs: Vector) -> Vector:
        if self.is_linear:
            return super().solve(h, rhs)
        rhs = checked(self._dynamics.interval.model.grid, rhs)
        if self.time.imag or h.imag:
            rhs = rhs.astype(complex)
        return self._dynamics.stage(self._path, self.apply, self.time.real, h, rhs)

    def correct(self, h: complex, y: Vector, u: Vector) -> Vector:
        if self.is_linear:
            return super().correct(h, y, u)
        return self.solve(h, y - h * self.apply(u))

    @cached
    def _plain(self) -> System:
        if not self.is_linear:
            raise InputError(
                "at(t) is nonlinear here, and so has no matrix; "
                "take the linear system at(t, u) or jacobian(t, u)"
            )
        return self._frozen_at(self.time, self._dynamics.interval.start.u, slopes=False)

    def _layout(self) -> System:
        return self._dynamics.layout

    def _rate(self, t: float, u: Vector) -> Vector:
        if self._path:
            return self._frozen_at(t, u, slopes=False).apply(u)
        return self._dynamics.interval.rate(t, u, self._dynamics.load)


def _continued(rate: Callable[[float, Vector], Vector], t: complex, u: Vector) -> Vector:
    """F(t, u) for arguments that may be complex, although the user's functions take real ones.

    Along the line through the real parts in the direction of the imaginary ones, F is sampled and
    extrapolated to i. That is exact for a polynomial of degree 6, and else errs like |Im|⁷.
    """
    if not t.imag and u.dtype.kind != "c":
        return rate(t.real, u)
    samples = [rate(t.real + s * t.imag, u.real + s * u.imag) for s in _SAMPLES.tolist()]
    return np.asarray(_TO_IMAGINARY @ np.array(samples))
