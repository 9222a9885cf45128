import mpmath
import numpy as np
import pytest

from problems.pricing.special import EPSILON, exponential, log_ratio, mills, mills_drop


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def exact_mills(z):
    return mpmath.ncdf(-z) / mpmath.npdf(z)


def roundings(value, exact):
    return float(abs(value / exact - 1)) / EPSILON


def test_exponential_is_right_to_rounding():
    sizes = np.geomspace(1e-18, 708, 200)
    for x in np.concatenate([sizes, -sizes]):
        value, change = exponential(x)
        assert roundings(value, mpmath.exp(x)) < 2
        assert roundings(change, mpmath.expm1(x)) < 3


def test_log_ratio_is_right_to_rounding_even_near_one():
    for b in (1e-150, 0.7, 1.0, 100.0, 3e140):
        for a in b * (1 + np.geomspace(1e-15, 1e150, 300)):
            exact = mpmath.log(mpmath.mpf(a) / b)
            assert roundings(log_ratio(a, b), exact) < 3
            assert roundings(log_ratio(b, a), -exact) < 3


def test_mills_ratio_and_its_differences_keep_their_digits():
    for z in np.geomspace(1, 50, 40) - 1.75:
        exact = exact_mills(mpmath.mpf(z))
        assert roundings(mills(z), exact) < 8
        for gap in (1e-14, 1e-3, 1.0, 50.0):
            drop = exact - exact_mills(mpmath.mpf(z) + gap)
            assert roundings(mills_drop(z, gap)[0], drop) < 32
