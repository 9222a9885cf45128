"""A probability density that is carried and spread, and must stay positive and keep its mass."""

import math
from collections.abc import Mapping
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
    Solution,
    flux_difference,
    require,
)

_DEVIATIONS = 6.0  # The walls stand this far from the bump, where the density is 1e-8 of its peak.


class _Density(Solution):
    def headlines(self) -> Mapping[str, float]:
        return {"mass": float((self.grid.volumes * self.values[-1]).sum())}


@dataclass(frozen=True, kw_only=True)
class FokkerPlanck(Problem):
    """The density of an Ornstein–Uhlenbeck process: p_t = ∇·(diffusivity·∇p + pull·x·p).

    It starts as a Gaussian and stays one, which gives the reference. The differences are in flux
    form between closed walls, so the matrix is Metzler and keeps the mass on any grid.

    Parameters
    ----------
    diffusivity
        Half the variance that the noise adds per unit of time.
    pull
        The rate at which the process returns towards 0.
    centre, width
        The mean and the standard deviation of each coordinate at the start.
    dimensions
        1 or 2.
    """

    quantity = "density"
    solution_class = _Density

    diffusivity: float = 0.1
    pull: float = 1.0
    centre: float = 1.0
    width: float = 0.2
    dimensions: Literal[1, 2] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.diffusivity >= 0, "diffusivity cannot be negative")
        require(self.pull >= 0, "pull cannot be negative")
        require(self.width > 0, f"width must be positive, not {self.width:g}")

    @property
    def defaults(self) -> Settings:
        if self.dimensions == 1:
            return Settings(nodes=(401,), stepper="tr-bdf2")
        return Settings(nodes=(161, 161), stepper="hundsdorfer-verwer")

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        mean, variance = self._moments(max(until, 0))
        reach = _DEVIATIONS * max(self.width, math.sqrt(variance))
        low, high = min(mean, self.centre) - reach, max(mean, self.centre) + reach
        grid = Grid(
            *(Axis.uniform(low, high, n, name=x) for n, x in zip(nodes, "xy", strict=False))
        )
        terms = {
            grid.axes[k].name: flux_difference(grid, k, self.diffusivity, -self.pull * x)
            for k, x in enumerate(grid.coordinates)
        }
        operator = ConstantOperator(grid, terms, order=2, is_metzler=True)
        return Equation(operator, self.reference(grid, 0))

    def reference(self, grid: Grid, t: float) -> Array:
        mean, variance = self._moments(t)
        exponent = sum((x - mean) ** 2 for x in grid.coordinates) / (2 * variance)
        return np.asarray(np.exp(-exponent) / (2 * np.pi * variance) ** (grid.ndim / 2))

    def _moments(self, t: float) -> tuple[float, float]:
        """The mean and the variance of each coordinate."""
        decay = math.exp(-self.pull * t)
        added = -math.expm1(-2 * self.pull * t) / self.pull if self.pull else 2 * t
        return self.centre * decay, (self.width * decay) ** 2 + self.diffusivity * added
