"""The paper's closed-form edge data, in the call price u and the moneyness k = K/F.

Each function gives s and a weight, which is 1 where the formula applies and fades to 0 where it
does not. A jump from a formula to the root solver would leave no level curves to diffuse along.
"""

import numpy as np

from opframe import Array
from problems.pricing.roots import crossing
from problems.volatility.lattice import Pair


def large_strike(u: Array, k: Array) -> Pair:
    """s ≈ √2·(√(ln k − ln u) − √(−ln u)) as k → ∞. It applies for k ≥ 3 and u ≤ 0.001."""
    s = np.sqrt(2 * np.log(np.maximum(k, 1) / u)) - np.sqrt(-2 * np.log(u))
    return s, _fade(np.log(k), 0, np.log(3)) * _fade(np.log10(u), -0.5, -3)


def large_volatility(u: Array, k: Array) -> Pair:
    """The larger root of the expansion of 1 − u in 1/s, where its last term is below 0.2.

    1 − u ≈ √(8k/π) · exp(−s²/8)/s · (1 − c₁/s² + c₂/s⁴ − c₃/s⁶), with c_j polynomials in ln²k.
    """
    x = np.log(k) ** 2
    c1, c2, c3 = 4 + x / 2, 48 + 6 * x + x**2 / 8, 960 + 120 * x + 2.5 * x**2 + x**3 / 48

    def miss(s: Array) -> Array:
        series = 1 - c1 / s**2 + c2 / s**4 - c3 / s**6
        return np.asarray(1 - u - np.sqrt(8 * k / np.pi) * np.exp(-(s**2) / 8) / s * series)

    # Search upwards from where the last term is 0.3. The smaller root lies below that.
    lowest = (c3 / 0.3) ** (1 / 6)
    s = crossing(miss, lowest, lowest + 32)
    return s, _fade(c3 / s**6, 0.3, 0.2)


def _fade(x: Array, zero: float, one: float) -> Array:
    share = np.clip((x - zero) / (one - zero), 0, 1)
    return np.asarray(share**2 * (3 - 2 * share))
