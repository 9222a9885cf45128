import numpy as np
from scipy.special import ndtr, ndtri

from problems.pricing.roots import crossing


def test_roots_are_found_to_rounding_even_in_a_tail():
    chances = np.geomspace(1e-12, 0.4, 50)
    roots = crossing(lambda s: ndtr(-1 / s) - chances, 0.05, 10)
    np.testing.assert_allclose(roots, -1 / ndtri(chances), rtol=1e-10)


def test_without_a_crossing_the_nearer_end_is_returned():
    roots = crossing(lambda x: x - np.array([0.5, 1, 2, 3]), 1, 2)
    np.testing.assert_allclose(roots, [1, 1, 2, 2], rtol=1e-14)


def test_a_good_guess_takes_few_steps_and_finished_points_are_not_tried_again():
    roots, tried = np.array([1.0, 2.0, 500.0]), []

    def miss(x):
        tried.append(~np.isnan(x))
        return np.log((x + 0.01 * x**1.1) / (roots + 0.01 * roots**1.1))

    found = crossing(miss, 1e-6, 1e6, np.array([1.0, 2.2, 0.1]), tolerance=1e-5)
    np.testing.assert_allclose(found, roots, rtol=1e-8)
    counts = np.sum(tried, axis=0)
    assert counts[0] == 1 < counts[1] <= 3 < counts[2]


def test_a_jump_is_located_and_nan_stays_nan():
    roots = crossing(lambda x: np.sign(x - np.array([1.7, np.nan])), 1, 100)
    np.testing.assert_allclose(roots, [1.7, np.nan], rtol=1e-9)
