"""The backward equation in the curved, moving coordinates of a `Region`."""

import numpy as np

from opframe import Array, Grid
from problems.volatility.barrier.region import Region
from problems.volatility.lattice import Pair
from problems.volatility.level_set import Accuracy, LevelSet, Stencil

_NUDGE = 1e-4  # The step in ln t, and in u over its range, over which the chart is differentiated.
_STEEPEST = 100.0  # A limit on a level curve's slope, which only stray iterates reach.


class Charted(LevelSet):
    """Σ_t = ½Σ²·(∂_x + Z_x·∂_Z)²Σ + (r − q − ½Σ²)·Σ_x + r·Z·Σ_Z, for x = ln S, at fixed (u, v).

    e = (1, −s_u/s_v)/x_u. The drift takes up the chart's motion and its second derivatives.
    """

    def __init__(self, grid: Grid, region: Region, stencil: Stencil, accuracy: Accuracy) -> None:
        super().__init__(grid, stencil, accuracy)
        self._region = region
        self._latest: dict[float, Array] = {}

    def geometry(self, t: float, s: Array) -> tuple[Pair, Pair]:
        """The direction e of the diffusion, and the drift, at the maturity t."""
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
        # The chart's twist z_uv gives a term in slope·s_v, and slope·s_v = −s_u. So it could be a
        # drift along either axis. Along u its coefficient does not depend on s_u or s_v. Along v it
        # would, and the Picard iteration would then fail near the barrier.
        along_u += 2 * diffusion * z_uv / z_v

        s_u, s_v = self.normal(s)
        steepest = _STEEPEST / self._region.size
        slope = np.clip(-s_u / np.maximum(s_v, 1e-100), -steepest, steepest)
        return (1 / x_u, slope / x_u), (along_u, along_v)

    def _chart(self, t: float) -> Array:
        """x, the cheapest price and the width, each with its derivatives ∂_u, ∂_uu and ∂_t."""
        across, later = np.array([[0, -1, 1, 0, 0], [0, 0, 0, -1, 1]])
        nudge = _NUDGE * self._region.size
        band = self._region.band(
            t * (1 + _NUDGE * later), self.grid.coordinates[0] + nudge * across
        )
        maps = np.array([band.x, band.cheapest, band.width])
        here, left, right, before, after = np.moveaxis(maps, -1, 0)
        jets = (
            here,
            (right - left) / (2 * nudge),
            (right - 2 * here + left) / nudge**2,
            (after - before) / (2 * _NUDGE * t),
        )
        return np.stack(jets, axis=1)[..., None]
