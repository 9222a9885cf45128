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
