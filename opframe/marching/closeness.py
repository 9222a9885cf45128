"""When an iterate is close enough, for the Picard iteration and for Newton's."""

import numpy as np

from opframe.arrays import Vector
from opframe.marching.pacing import Tolerance
from opframe.space.grid import Grid, peaks

_PICARD_SHARE, _NEWTON_SHARE = 0.5, 0.03  # Of the tolerance of error control.
_NEWTON_TOLERANCE = 1e-12  # With fixed steps: tight enough to measure a high order.
_TRACE = 1e-30  # A species that is smaller than this share of another counts as absent.


class Closeness:
    """Judges moves by the tolerance of error ``control``, or else by their share of u."""

    def __init__(self, grid: Grid, picard_tolerance: float, control: Tolerance | None) -> None:
        self._grid, self._picard_tolerance, self._control = grid, picard_tolerance, control

    def settled(self, increment: float, guess: Vector, u: Vector) -> bool:
        """Whether the Picard move from ``guess`` to u, of ``increment`` times ‖u‖∞, is the last."""
        if self._control:
            return self._control(u - guess, u) <= _PICARD_SHARE
        share = self._share(u - guess, u) if self._grid.species else increment
        return share <= self._picard_tolerance

    def of_newton(self, move: Vector, x: Vector) -> float:
        """A Newton move, as a multiple of what is good enough."""
        if self._control:
            return self._control(move, x) / _NEWTON_SHARE
        return self._share(move, x) / _NEWTON_TOLERANCE

    def _share(self, move: Vector, u: Vector) -> float:
        """The largest move, as a share of the largest value of its own species."""
        sizes = peaks(self._grid, u)
        sizes = np.maximum(sizes, _TRACE * sizes.max() or 1e-300)
        return float((peaks(self._grid, move) / sizes).max())
