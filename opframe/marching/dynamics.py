"""What one call of a stepper can ask of the equation."""

from collections.abc import Callable

from opframe.arrays import Vector
from opframe.core.system import System
from opframe.lazy import cached
from opframe.marching.edge_shares import EdgeShares
from opframe.marching.interval import Interval, Load
from opframe.marching.jacobians import Jacobians
from opframe.marching.newton import Newton
from opframe.marching.paths import Path
from opframe.marching.snapshots import Snapshot


class Dynamics:
    """The equation over an interval, under one load and one guess of where the step ends."""

    def __init__(
        self,
        interval: Interval,
        load: Load,
        after: Callable[[], Snapshot],
        jacobians: Jacobians,
        newton: Newton,
    ) -> None:
        self.interval, self.load = interval, load
        self._after, self._jacobians, self._newton = after, jacobians, newton
        self._stages: dict[Path, Vector] = {}
        self.average_used = False
        """Whether the stepper's result depends on the guess."""

    @cached
    def average(self) -> System:
        return self.interval.averaged(self._after(), self.load)

    def use_average(self) -> System:
        self.average_used = True
        return self.average

    @cached
    def layout(self) -> System:
        """The equation frozen at the start. Its parts are the ones that `System.at` shows."""
        return self.frozen(self.interval.time, self.interval.start.u, slopes=False)

    def frozen(
        self, t: float, u: Vector, *, slopes: bool = True, split_edges: bool = False
    ) -> System:
        system = self.interval.frozen(t, u, self.load, slopes=slopes)
        return self._edge_shares.applied(system, t) if split_edges else system

    def is_linear(self, path: Path) -> bool:
        model = self.interval.model
        functions = [name for name in model.functions if not path or name in path[0].chosen]
        return model.operator.linear and not functions

    def jacobian(self, path: Path, t: float, u: Vector, *, quiet: bool = False) -> System:
        return self._jacobians.at(self.interval, self.load, self.layout, path, t, u, quiet=quiet)

    def stage(
        self, path: Path, rate: Callable[[Vector], Vector], t: float, h: complex, rhs: Vector
    ) -> Vector:
        """The x with x = rhs + h·rate(x), where ``rate`` is that of the part at ``path``."""
        # A stiff rhs can lie far from any solution, so start from the last stage instead.
        guess = self._stages.get(path, self.interval.start.u)
        guess = guess.astype(complex) if rhs.dtype.kind == "c" else guess.real.copy()
        held = self.load.held

        def jacobian(x: Vector) -> System:
            return self.jacobian(path, t, x.real.copy(), quiet=True)

        key = path, None if held is None else held.tobytes()
        self._stages[path] = self._newton.solve(key, rate, jacobian, h, rhs, guess)
        return self._stages[path].copy()

    @cached
    def _edge_shares(self) -> EdgeShares:
        return EdgeShares(self.interval, self.layout)
