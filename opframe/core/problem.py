"""What is to be solved: a problem with parameters, and its equation on one grid."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, ClassVar, Literal

from numpy.typing import ArrayLike

from opframe.arrays import Array
from opframe.core.obstacle import ObstacleMethod
from opframe.core.operator import Operator
from opframe.core.splitting import Splitting
from opframe.core.stepper import TimeStepper
from opframe.errors import require
from opframe.lazy import Deferred
from opframe.parameters import check_fields
from opframe.space.data import Data, check_call
from opframe.space.edges import Edge
from opframe.space.grid import Grid


@dataclass(frozen=True)
class Equation:
    """u_t = L(t, u)·u + source + reaction + jumps, from u = ``initial`` at t = ``start``.

    ``initial`` is values, or a function of the coordinates. Edge data, ``source`` and ``obstacle``
    are each values, a function of t, or a function of t and the coordinates.
    """

    operator: Operator
    initial: Data
    edges: Edge | Sequence[Edge] = ()
    """`Dirichlet`, `Neumann` and `Robin` conditions. On other edges the equation itself holds."""
    _: KW_ONLY
    start: float = 0.0
    first_dt: float | None = None
    """If below dt, steps begin at this length and double: for a start that is nearly singular."""
    source: Data | None = None
    obstacle: Data | None = None
    """A floor under u, which turns the equation into a complementarity problem."""
    guard: Callable[[float, Array], str | None] | None = None
    """Says what is wrong with u at time t, if anything. That stops the march."""
    growth_limit: float = 5.0
    """The march stops when ‖u‖∞ is this many times what the maximum principle allows."""
    reset: Callable[[int, float, Array], ArrayLike] | None = None
    """Replaces u after each step, given the number of steps so far, the time and u."""
    picard: Literal["averaged", "lagged", "chained"] = "averaged"
    """How L is frozen over a step.

    ``averaged`` iterates on the mean of L at both ends and is of second order. ``lagged`` takes L
    at the start and is of first order. ``chained`` starts each iterate from the one before; it is
    inconsistent, and is there to reproduce a published scheme. With either of the last two,
    every stepper gets the frozen system, even one that asks for the equation itself.
    """
    clock: Callable[[Array], ArrayLike] | None = None
    """An increasing function of t, such as ``np.log``, in which fixed steps are evenly spaced."""
    reaction: Callable[[float, Array], ArrayLike] | None = None
    """A term f(t, u) of any form, which is added to u_t as a part of its own."""
    jumps: Callable[[float, Array], ArrayLike] | None = None
    """A non-local term g(t, u), which is added to u_t as an explicit part of its own."""
    events: Mapping[float, Callable[[float, Array], ArrayLike]] | None = None
    """For some times, a function f(t, u) that replaces u. Steps land on those within the march."""

    def __post_init__(self) -> None:
        check_fields(self, only=("operator", "start", "first_dt", "picard"))
        require(self.first_dt is None or self.first_dt > 0, "first_dt must be positive")
        require(isinstance(self.events, Mapping | None), "events must be a dict {time: f(t, u)}")
        functions: dict[str, Any] = {"reaction": self.reaction, "jumps": self.jumps}
        for time, event in (self.events or {}).items():
            require(isinstance(time, Real) and time == time, f"an event needs a time, not {time!r}")
            require(event is not None, f"the event at {time} must be a function f(t, u)")
            functions[f"the event at {time}"] = event
        for name, function in functions.items():
            if function is not None:
                check_call(function, 2, f"{name} must be a function f(t, u)")
        if callable(self.initial):
            point = self.operator.grid._point
            check_call(self.initial, len(point), f"initial must take {len(point)} coordinates")
            object.__setattr__(self, "initial", self.initial(*point))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a problem is solved unless the caller says otherwise."""

    nodes: tuple[int, ...] = (101,)
    dt: float | None = 0.01
    """The longest step. None means a hundredth of ``until``."""
    until: float = 1.0
    stepper: str | TimeStepper = "crank-nicolson"
    splitting: str | Splitting = "direction"
    tolerance: float = 1e-6
    """The Picard iteration stops when an iterate moves by less than this times ‖u‖∞."""
    max_iterations: int = 60
    """The most Picard iterates in one step."""
    rtol: float | None = None
    """The relative tolerance of error control. Without it and ``atol``, the steps are fixed."""
    atol: float | None = None
    """The absolute tolerance of error control. By default it is ``rtol`` times ‖u‖∞ / 1000."""
    obstacle: str | ObstacleMethod = "ikonen-toivanen"
    """How an equation's obstacle is enforced."""


class Problem(ABC):
    """An equation with parameters, on a grid of any size.

    Write it as a frozen dataclass: its fields are the parameters that ``--set`` takes.
    """

    quantity: ClassVar[str] = "u"
    """The name of the unknown, in reports and plots."""
    reference_name: ClassVar[str] = "the exact solution"
    solution_class: ClassVar[Any] = Deferred("opframe", "Solution")
    """`Solution`, or a subclass that adds queries and stored arrays in the problem's own terms."""

    def __post_init__(self) -> None:
        check_fields(self)

    @property
    def defaults(self) -> Settings:
        """The default grid, step and schemes. A class attribute will do."""
        return Settings()

    def defaults_until(self, until: float) -> Settings:
        """The defaults for a march that ends at ``until``, if they depend on that."""
        return self.defaults

    @abstractmethod
    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        """The equation on a grid of shape ``nodes``, for a march that ends at ``until``."""

    def reference(self, grid: Grid, t: float) -> ArrayLike | None:
        """What errors are measured against, if anything. Nodes that are NaN do not count."""
        return None
