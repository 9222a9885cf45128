"""The backward equation in the curved, moving coordinates of a `Region`."""

import numpy as np

from opframe import Array, Grid
from problems.volatility.barrier.region import Region
from problems.volatility.lattice import Pair
from problems.volatility.level_set import Accuracy, LevelSet, Stencil

_NUDGE = 1e-4  # The step in u and in ln t over which the chart is differentiated.
_STEEPEST = 100.0  # A limit on dv/du along a level curve, which only stray iterates reach.


class Charted(LevelSet):
    """Σ_t = ½Σ²·(∂_x + Z_x·∂_Z)²Σ + (r − q − ½Σ²)·Σ_x + r·Z·Σ_Z, for x = ln S, at fixed (u, v).

    e = (1, −s_u/s_v)/x_u. The drift takes up the chart's motion and its second derivatives.
    """

    def __init__(self, grid: Grid, region: Region, stencil: Stencil, accuracy: Accuracy) -> None:
        super().__init__(grid, stencil, accuracy)
        self._region = region
        self._latest: dict[float, Array] = {}

    def geometry(self, t: float, s: Array) -> tuple[Pair, Pair]:
        if t not in self._latest:
            self._latest = {t: self._chart(t)}
        (_, x_u, x_uu, x_t), cheapest, width = self._latest[t]
        z, z_u, z_uu, z_t = cheapest + width * self.grid.coordinates[1]
        z_v, z_uv = width[:2]
        r, q = self._region.rate, self._region.dividend

        half = s * s / (2 * t)
        diffusion = half / x_u**2
        along_u = (r - q - half + x_t - diffusion * x_uu) / x_u
        along_v = (r * z + z_t - diffusion * z_uu - along_u * z_u) / z_v
        # z_uv multiplies slope·s_v = −s_u. As a drift along u it is linear and so is not lagged;
        # as one along v it would wreck the Picard iteration near the barrier.
        along_u += 2 * diffusion * z_uv / z_v

        s_u, s_v = self.normal(s)
        slope = np.clip(-s_u / np.maximum(s_v, 1e-100), -_STEEPEST, _STEEPEST)
        return (1 / x_u, slope / x_u), (along_u, along_v)

    def _chart(self, t: float) -> Array:
        """x, the cheapest price and the width, each with its derivatives ∂_u, ∂_uu and ∂_t."""
        across, later = _NUDGE * np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])
        band = self._region.band(t * (1 + later), self.grid.coordinates[0] + across)
        maps = np.array([band.x, band.cheapest, band.width])
        here, left, right, before, after = np.moveaxis(maps, -1, 0)
        jets = (
            here,
            (right - left) / (2 * _NUDGE),
            (right - 2 * here + left) / _NUDGE**2,
            (after - before) / (2 * _NUDGE * t),
        )
        return np.stack(jets, axis=1)[..., None]
