"""Orders of convergence, with their sign."""

import numpy as np


def orders(errors, ratio=2):
    """The order between each error and the next, for steps that shrink by ``ratio``."""
    errors = np.asarray(errors, dtype=float)
    return np.log(errors[:-1] / errors[1:]) / np.log(ratio)
