"""SciPy's integrators, as baselines that opframe did not write."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from opframe.arrays import Vector
from opframe.core.problem import Equation, Problem, Settings
from opframe.core.stepper import TimeStepper
from opframe.core.system import System
from opframe.errors import DivergenceError, require
from opframe.marching.options import settings_for
from opframe.marching.solving import solve
from opframe.memory import require_memory
from opframe.results.solution import Solution
from opframe.space.boundary import Boundary
from opframe.space.grid import flat


@dataclass
class solve_ivp(TimeStepper):
    """A method of ``scipy.integrate.solve_ivp``, under the name that a study calls it by.

    To the march the whole span is one step, or one between events, in which SciPy takes its own.
    """

    method: Literal["RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA"] = "RK45"

    def solve(self, problem: Problem, options: dict[str, Any]) -> Solution:
        """What `solve` would return, with SciPy's steps as its history and its work."""
        settings = settings_for(problem, options)
        equation = problem.discretise(settings.nodes, settings.until)
        self._prepare(equation, settings)
        unpaced = replace(equation, first_dt=None, clock=None, growth_limit=math.inf)
        span = {"until": settings.until, "dt": settings.until - equation.start}
        solution = solve(unpaced, stepper=self, times=(), **span)  # type: ignore[arg-type]
        history = solution.history[[0, *[-1] * len(self._steps)]]
        history[["time", "minimum", "max_norm"]][1:] = self._steps
        used = {**solution.settings, "nodes": list(settings.nodes), "dt": settings.dt}
        used |= {"rtol": settings.rtol, "atol": settings.atol}
        return replace(solution, problem=problem, history=history, settings=used, _work=self._work)

    def _prepare(self, equation: Equation, settings: Settings) -> None:
        require(
            equation.obstacle is None and equation.reset is None and equation.picard == "averaged",
            "solve_ivp takes no obstacle, no reset, and no lagged or chained iteration",
        )
        operator = equation.operator
        initial = flat(operator.grid, equation.initial)  # type: ignore[arg-type]
        sample = partial(operator.terms, equation.start, initial)
        self._boundary, self._settings = Boundary(operator.grid, equation.edges, sample), settings
        self._steps: list[tuple[float, float, float]] = []
        self._work = {"evaluations": 0, "factorisations": 0}

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        from scipy import integrate

        boundary, free, settings = self._boundary, self._boundary.free, self._settings

        def whole(t: float, y: Vector) -> Vector:
            """SciPy integrates the free nodes, and those on a Dirichlet edge take their data."""
            u[free], u[boundary.fixed] = y, boundary.values(t)
            return u

        def rate(t: float, y: Vector) -> Vector:
            self._work["evaluations"] += 1
            return system.at(t).apply(whole(t, y))[free]

        assert settings.rtol
        usual = settings.rtol * (np.abs(u).max() or 1) / 1000  # As in our own error control.
        atol = usual if settings.atol is None else settings.atol
        limits = {"rtol": settings.rtol, "atol": atol, "max_step": settings.dt}
        solver = getattr(integrate, self.method)(
            rate, system.time, u[free], system.time + dt, **limits, **self._sparsity(system, u)
        )
        while solver.status == "running":
            if failure := solver.step():
                raise DivergenceError(f"SciPy stopped at t = {solver.t:g}: {failure.rstrip('.')}")
            boundary.close(whole(solver.t, solver.y), solver.t)
            self._steps.append((solver.t, u.min(), np.abs(u).max()))
        self._work["factorisations"] += int(solver.nlu)
        return u

    def _sparsity(self, system: System, u: Vector) -> dict[str, Any]:
        """Where ∂F/∂u can be nonzero, in the form that the method takes."""
        if self.method not in ("Radau", "BDF", "LSODA"):
            return {}
        free = self._boundary.free
        entries = abs(system.jacobian(system.time, u).matrix[free][:, free])
        pattern = (entries + entries.T).tocoo()  # An upwind difference may change sides later.
        if self.method != "LSODA":
            return {"jac_sparsity": pattern + sp.identity(pattern.shape[0])}
        band = int(np.max(pattern.row - pattern.col, initial=0))
        require_memory(24 * band * u.size, "LSODA's banded matrix", "use BDF, or fewer nodes")
        return {"lband": band, "uband": band}
