"""Reaction and diffusion: the standard nonlinear tests of splitting and IMEX schemes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from opframe import (
    Array,
    Axis,
    ConstantOperator,
    Equation,
    Grid,
    Problem,
    Settings,
    Term,
    flux_difference,
    require,
)

_MOST_UNKNOWNS = 2500  # Up to this many, Radau gives a reference within seconds.


@dataclass(frozen=True, kw_only=True)
class _ReactionDiffusion(Problem):
    """No closed form is known. On a small grid, the reference is exact in time but not space."""

    reference_name = "SciPy's Radau on the same grid"

    def reference(self, grid: Grid, t: float) -> Array | None:
        from scipy.integrate import solve_ivp

        if grid.size > _MOST_UNKNOWNS:
            return None
        equation = self.discretise(grid.shape[bool(grid.species) :], t)
        diffusion, reaction = equation.operator.freeze().matrix, equation.reaction
        assert reaction is not None

        def rate(t: float, u: Array) -> Array:
            return np.asarray(diffusion @ u + np.ravel(reaction(t, u.reshape(grid.shape))))

        local = Term.coupling(grid, {(a, b): 1 for a in grid.species for b in grid.species})
        pattern = abs(diffusion) + (local + Term(grid, {(0,) * grid.ndim: 1})).matrix
        start = np.broadcast_to(grid.field(np.asarray(equation.initial)), grid.shape).ravel()
        solved = solve_ivp(
            rate, (0, t), start, "Radau", rtol=1e-9, atol=1e-11, jac_sparsity=pattern
        )
        return np.asarray(solved.y[:, -1])


def _diffusion(grid: Grid, diffusivity: float | list[float]) -> ConstantOperator:
    terms = {
        axis.name: flux_difference(grid, k, diffusivity)
        for k, axis in enumerate(grid.axes)
        if not axis.labels
    }
    return ConstantOperator(grid, terms, order=2, is_metzler=True)


@dataclass(frozen=True, kw_only=True)
class Brusselator(_ReactionDiffusion):
    """Two chemicals that react and diffuse on the unit square, and oscillate or form patterns.

    u_t = diffusivity_u·Δu + a − (b + 1)·u + u²v, and v_t = diffusivity_v·Δv + b·u − u²v. Nothing
    passes through the edges. It starts from u = 1 − cos(πy)/2 and v = 3.5 − 2.5·cos(πx).

    Parameters
    ----------
    a, b
        The rates at which the two reagents are fed. It oscillates if b > 1 + a².
    diffusivity_u, diffusivity_v
        Of each species. Patterns need v to diffuse several times faster than u.
    """

    defaults = Settings(nodes=(101, 101), dt=0.005, until=6.0, stepper="ros2")

    a: float = 1.0
    b: float = 3.4
    diffusivity_u: float = 0.002
    diffusivity_v: float = 0.002

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in "a", "b", "diffusivity_u", "diffusivity_v":
            require(getattr(self, name) >= 0, f"{name} cannot be negative")

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        space = (Axis.uniform(0, 1, n, name=name) for n, name in zip(nodes, "xy", strict=True))
        grid = Grid(Axis.species("u", "v"), *space)
        _, x, y = grid.coordinates
        start = grid.field({"u": 1 - np.cos(np.pi * y) / 2, "v": 3.5 - 2.5 * np.cos(np.pi * x)})  # type: ignore[arg-type]
        operator = _diffusion(grid, [self.diffusivity_u, self.diffusivity_v])
        return Equation(operator, start, reaction=self._reaction)

    def _reaction(self, t: float, state: Array) -> Array:
        u, v = state
        converted = u * (u * v - self.b)
        return np.array([self.a - u + converted, -converted])


@dataclass(frozen=True, kw_only=True)
class AllenCahn(_ReactionDiffusion):
    """Two phases that separate on a periodic line or square: u_t = width²·Δu + u − u³.

    A few long waves grow into regions of u = ±1, whose borders then move by their curvature. The
    exact solution stays within ±1, which many schemes do not.

    Parameters
    ----------
    width
        That of the border between the phases, as a share of the period.
    dimensions
        1 or 2.
    """

    width: float = 0.02
    dimensions: Literal[1, 2] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.width > 0, f"width must be positive, not {self.width:g}")

    @property
    def defaults(self) -> Settings:
        nodes = (128, 128) if self.dimensions == 2 else (256,)
        return Settings(nodes=nodes, dt=0.05, until=10.0, stepper="ros2")

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        grid = Grid(*(Axis.periodic(0, 1, n, name=x) for n, x in zip(nodes, "xy", strict=False)))
        x, y = [*(2 * np.pi * each for each in grid.coordinates), np.zeros(1)][:2]
        start = 0.05 + 0.3 * np.sin(x) * np.cos(y) + 0.2 * np.cos(2 * x - 3 * y + 1)
        return Equation(_diffusion(grid, self.width**2), start, reaction=_double_well)


def _double_well(t: float, u: Array) -> Array:
    return u * (1 - u * u)
