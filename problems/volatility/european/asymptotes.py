"""The paper's closed-form edge data, in the call price u and the moneyness k = K/F."""

import numpy as np

from opframe.arrays import Array

_CHEAP = 0.01  # The large-strike asymptote is for calls worth less than this.
_TRUSTED = 0.25  # The expansion is for where its last term is below this share of its first.


def large_strike(u: Array, k: Array) -> Array:
    """s ≈ √2·(√(ln k − ln u) − √(−ln u)) as k → ∞, and NaN where that does not apply."""
    cheap = (u <= _CHEAP) & (k > 1)
    s = np.sqrt(2 * np.log(np.maximum(k, 1) / u)) - np.sqrt(-2 * np.log(u))
    return np.where(cheap, s, np.nan)


def large_volatility(u: Array, k: Array) -> Array:
    """The larger root of the expansion of 1 − u in 1/s, and NaN where that does not apply.

    1 − u ≈ √(8k/π) · exp(−s²/8)/s · (1 − c₁/s² + c₂/s⁴ − c₃/s⁶), with c_j polynomials in ln²k.
    """
    x = np.log(k) ** 2
    c1, c2, c3 = 4 + x / 2, 48 + 6 * x + x**2 / 8, 960 + 120 * x + 2.5 * x**2 + x**3 / 48

    def is_below_root(s: Array) -> Array:
        series = 1 - c1 / s**2 + c2 / s**4 - c3 / s**6
        return np.asarray(np.sqrt(8 * k / np.pi) * np.exp(-(s**2) / 8) / s * series > 1 - u)

    # The smaller root lies where the series has already broken down, below this bracket.
    low = (c3 / _TRUSTED) ** (1 / 6)
    applies, width = is_below_root(low), 32.0
    for _ in range(45):
        width /= 2
        low = low + width * is_below_root(low + width)
    return np.where(applies, low, np.nan)
