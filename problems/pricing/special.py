"""exp, log and the Mills ratio, written in plain arithmetic.

The compiler cannot vectorise a loop that calls the C library's versions.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from opframe import Array
from opframe.compiled.jit import inline

EPSILON = float(np.finfo(np.float64).eps)
ROUNDING = 4 * EPSILON
"""A price this near a bound, relative to the bound's terms, is on it."""
ROOT_TWO_PI = math.sqrt(2 * math.pi)

_LN2 = math.log(2)
# ln 2 in two parts, the first so short that its multiples are exact.
_LN2_HEAD, _LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds a number to an integer, and leaves that integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_EXP_SERIES = np.array([1 / math.factorial(n) for n in range(13, 1, -1)])
_ATANH_SERIES = np.array([2 / n for n in range(23, 1, -2)])


def _reinterpreter(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


_bits = _reinterpreter(types.float64, types.int64)
_number = _reinterpreter(types.int64, types.float64)


@inline
def _horner(coefficients: Array, y: float) -> float:
    total = 0.0
    for k in range(len(coefficients)):
        total = total * y + coefficients[k]
    return total


@inline
def exponential(x: float) -> tuple[float, float]:
    """eˣ and eˣ − 1, each to rounding, for |x| ≤ 708."""
    rounded = x * (1 / _LN2) + _ROUNDER
    n = rounded - _ROUNDER
    rest = x - n * _LN2_HEAD - n * _LN2_TAIL
    growth = rest + rest * rest * _horner(_EXP_SERIES, rest)
    power = _number((_bits(rounded) + 1023) << 52)
    return power * growth + power, power * growth + (power - 1)


@inline
def log_ratio(a: float, b: float) -> float:
    """ln(a/b) to rounding, even where a ≈ b, for a and b in [1e-300, 1e300]."""
    n = (_bits(a) - _bits(b) + (1 << 51)) >> 52
    near = _number(_bits(b) + (n << 52))
    y = (a - near) / (a + near)
    octaves = _number(_bits(_ROUNDER) + n) - _ROUNDER
    return float(octaves * _LN2 + y * (2 + y * y * _horner(_ATANH_SERIES, y * y)))


# The Mills ratio R(z) = N(−z)/φ(z) is P(y)/(z + pole) with y = 1 − span/(z + pole), which maps
# z ≥ −3/4 onto [−1, 1]. P is so smooth there that one polynomial gives it to rounding.
_POLE = 5.0
_SPAN = 2 * (_POLE - 0.75)


def _fit_mills(degree: int = 24, samples: int = 2048) -> Array:
    # Far more samples than coefficients, to average the rounding of erfcx out of P′.
    y = chebyshev.chebpts1(samples)
    shifted = _SPAN / (1 - y)
    values = shifted * math.sqrt(math.pi / 2) * erfcx((shifted - _POLE) / math.sqrt(2))
    basis = chebyshev.chebvander(y, degree)
    series = np.zeros(degree + 1)
    for _ in range(2):  # The second pass removes the rounding of the first.
        series += (values - basis @ series) @ basis / (basis**2).sum(axis=0)
    return np.array(chebyshev.cheb2poly(series)[::-1], dtype=np.float64)


_MILLS = _fit_mills()


@inline
def mills(z: float) -> float:
    """R(z) = N(−z)/φ(z) for z ≥ −3/4."""
    inverse = 1 / (z + _POLE)
    return inverse * _horner(_MILLS, 1 - _SPAN * inverse)


@inline
def mills_drop(z: float, gap: float) -> tuple[float, float]:
    """R(z) − R(z + gap) and R(z + gap), for z ≥ −3/4 and gap ≥ 0.

    The difference comes from a divided difference of the polynomial, so a tiny gap loses nothing.
    """
    both = 1 / ((z + _POLE) * (z + gap + _POLE))
    near, far = both * (z + gap + _POLE), both * (z + _POLE)
    y_near, y_far = 1 - _SPAN * near, 1 - _SPAN * far
    value = slope = 0.0
    for k in range(len(_MILLS)):
        slope = slope * y_near + value
        value = value * y_far + _MILLS[k]
    return gap * both * (value - _SPAN * near * slope), far * value
