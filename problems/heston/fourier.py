"""European prices under Heston, by one Fourier integral."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expm1, log1p

from opframe import Array

_NEAREST, _FARTHEST = 16.0, 4096.0  # The integral is cut off between these, once its tail is small.
_MOST_PANELS, _POINTS = 256, 16  # Of the Gauss–Legendre rule.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
_LONGEST_PHASE = 20.0  # In radians. The rule cannot follow a wave that turns further in one panel.
_DOUBT = 1e-8  # As a share of the strike. A result that may be further off than this is NaN.
_LEAST_VOL_OF_VOL = 1e-10  # At 0 the formulas are 0/0. This moves a price by under 1e-8.


class Dynamics(NamedTuple):
    """dv = kappa·(theta − v)·dt + vol_of_vol·√v·dW, where W has the correlation rho with S."""

    kappa: float
    theta: float
    vol_of_vol: float
    rho: float

    def exponents(self, w: Array, t: float) -> tuple[Any, Any]:
        """C and D with E[(S_t/F)^(½ + iw)] = exp(C + D·v), on the branch that never jumps."""
        kappa, theta, xi, rho = self
        xi = max(xi, _LEAST_VOL_OF_VOL)
        pull = kappa - rho * xi * (0.5 + 1j * w)
        root = np.sqrt(pull**2 + xi**2 * (w**2 + 0.25))
        limit = -(w**2 + 0.25) / (pull + root)
        ratio, decayed = xi**2 * limit / (pull + root), -expm1(-root * t)
        logarithm = log1p(ratio * decayed / (1 - ratio))
        level = kappa * theta * (limit * t - 2 * logarithm / xi**2)
        return level, limit * decayed / (1 - ratio + ratio * decayed)


def expected_minimum(dynamics: Dynamics, moneyness: Array, variances: Array, t: float) -> Array:
    """E[min(S_t, K)]/K for each F/K (rows) and variance (columns), by Lewis's formula.

    It is NaN for a variance at which the integrand decays too slowly to integrate, and
    for a strike so remote that it oscillates too fast.
    """
    reaches = _NEAREST * 2.0 ** np.arange(1 + round(np.log2(_FARTHEST / _NEAREST)))[:, None]
    level, slope = dynamics.exponents(reaches, t)
    exponents = level + slope * variances
    tails = np.exp(exponents.real) / reaches
    enough = np.append(~(tails[:-1].max(axis=1) > 1e-12), True).argmax()
    reach, tail = reaches[enough, 0], tails[enough]
    # The panels are finest near 0, where the integrand has its poles at ±i/2. The first is then
    # narrower than that ½, and the exponent changes by about 4 across the last.
    change = np.abs(exponents[enough]).max() + reach * np.abs(np.log(moneyness)).max(initial=0)
    panels = round(np.fmin(2 * reach**0.5 + change / 2, _MOST_PANELS))
    ends = reach * np.linspace(0, 1, panels + 1) ** 2
    half = np.diff(ends)[:, None] / 2
    w = (ends[:-1, None] + half * (_NODES + 1)).ravel()
    level, slope = dynamics.exponents(w, t)
    transform = np.exp(level[:, None] + slope[:, None] * variances)
    transform *= ((half * _WEIGHTS).ravel() / (w**2 + 0.25))[:, None]
    integral = np.exp(np.outer(np.log(moneyness), 0.5 + 1j * w)) @ transform
    # What the panels from each one onwards could add, and the first that is too wide for each row.
    sizes = np.abs(transform).reshape(panels, _POINTS, -1).sum(axis=1)
    rest = np.vstack([sizes[::-1].cumsum(axis=0)[::-1], np.zeros(variances.size)])
    followed = (2 * half * np.abs(np.log(moneyness)) < _LONGEST_PHASE).sum(axis=0)
    doubt = np.sqrt(moneyness)[:, None] * rest[followed] + tail
    return np.where(doubt < _DOUBT, integral.real / np.pi, np.nan)
