"""European prices under Heston, by one Fourier integral."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log1p

from opframe import Array

_FARTHEST = 4096.0
_PANELS, _POINTS = 256, 16


class Dynamics(NamedTuple):
    kappa: float
    theta: float
    vol_of_vol: float
    rho: float

    def exponents(self, w: Array, t: float) -> tuple[Any, Any]:
        """C and D with E[(S_t/F)^(½ + iw)] = exp(C + D·v), on the branch that never jumps."""
        kappa, theta, xi, rho = self
        pull = kappa - rho * xi * (0.5 + 1j * w)
        root = np.sqrt(pull**2 + xi**2 * (w**2 + 0.25))
        limit = -(w**2 + 0.25) / (pull + root)
        ratio, decay = xi**2 * limit / (pull + root), np.exp(-root * t)
        logarithm = log1p(ratio * (1 - decay) / (1 - ratio))
        level = kappa * theta * (limit * t - 2 * logarithm / xi**2)
        return level, limit * (1 - decay) / (1 - ratio * decay)


def expected_minimum(dynamics: Dynamics, moneyness: Array, variances: Array, t: float) -> Array:
    """E[min(S_t, K)]/K for each F/K (rows) and variance (columns), by Lewis's formula.

    It is NaN for a variance at which the integrand decays too slowly to integrate.
    """

    def tail(w: float) -> Array:
        level, slope = dynamics.exponents(np.array(w), t)
        return np.asarray(np.abs(np.exp(level + slope * variances)) / w)

    reach = 16.0
    while reach < _FARTHEST and tail(reach).max() > 1e-12:
        reach *= 2
    # The panels are finest near 0, where the integrand has its poles at ±i/2.
    ends = reach * np.linspace(0, 1, _PANELS + 1) ** 2
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    half = np.diff(ends)[:, None] / 2
    w = (ends[:-1, None] + half * (nodes + 1)).ravel()
    level, slope = dynamics.exponents(w, t)
    transform = np.exp(level[:, None] + slope[:, None] * variances)
    waves = np.exp(np.outer(np.log(moneyness), 0.5 + 1j * w))
    integral = (waves * ((half * weights).ravel() / (w**2 + 0.25))) @ transform
    return np.where(tail(reach) < 1e-9, integral.real / np.pi, np.nan)
