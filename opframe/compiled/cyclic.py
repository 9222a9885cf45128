"""Line solves along a periodic axis, by Woodbury's formula.

The matrix is a banded one, B, less a few entries that join the two ends of each line. So the
solution is B⁻¹·rhs plus a combination of B⁻¹·e for the unit vectors e of those ends.
"""

import math

import numpy as np

from opframe.arrays import Array, Indices, Vector
from opframe.compiled.jit import kernel, unsigned
from opframe.compiled.lines import LineFactors

_WORST_CONDITION = 1e10  # Of the small system for the ends. Beyond it, pivoting is safer.


class CyclicFactors:
    """Solves (B − h·W) x = rhs, where ``banded`` has the factors of B.

    ``wraps`` are the rows, columns and values of W, which reach ``width`` nodes along ``axis``.
    """

    def __init__(
        self,
        banded: LineFactors,
        h: complex,
        wraps: tuple[Indices, Indices, Vector],
        shape: tuple[int, ...],
        axis: int,
        width: int,
    ) -> None:
        self._banded, count = banded, shape[axis]
        self._shape = outer, _, inner = math.prod(shape[:axis]), count, math.prod(shape[axis + 1 :])
        self._ends = ends = np.unique([*range(width), *range(count - width, count)])
        responses = []
        for end in ends:
            unit = np.zeros(self._shape, np.result_type(h))
            unit[:, end] = 1
            responses.append(banded.solve(unit.ravel(), unit.ravel(), 0 * h, 0.0))
        self._responses = np.reshape(responses, (ends.size, *self._shape))
        # Numbers that have decayed to subnormal ones would slow every later product.
        self._responses[np.abs(self._responses) < 1e-150] = 0
        (a, row, b), (_, column, _) = (np.unravel_index(at, self._shape) for at in wraps[:2])
        links = np.zeros((outer, inner, ends.size, ends.size), np.result_type(h))
        np.add.at(links, (a, b, ends.searchsorted(row), ends.searchsorted(column)), h * wraps[2])
        small = np.eye(ends.size) - links @ self._responses[:, :, ends].transpose(1, 3, 2, 0)
        try:
            inverse = np.linalg.inv(small)
        except np.linalg.LinAlgError:
            inverse = np.full_like(small, np.nan)
        self._weights = inverse @ links
        self.stable = bool(np.abs(inverse).max() * np.abs(small).max() < _WORST_CONDITION)

    def solve(self, rhs: Vector, extra: Vector, before: complex, after: float) -> Vector:
        """As `LineFactors.solve`."""
        x = self._banded.solve(rhs, extra, before, 0.0)
        lines, extras = x.reshape(self._shape), extra.reshape(self._shape)
        _close(lines, self._ends, self._weights, self._responses, extras, after)
        return x


@kernel
def _close(
    x: Array, ends: Indices, weights: Array, responses: Array, extra: Array, after: float
) -> None:
    outer, count, inner = x.shape
    shares = np.zeros((ends.size, inner), x.dtype)
    for a in range(outer):
        for k in range(ends.size):
            for b in range(inner):
                total = 0 * x[a, 0, b]
                for m in range(ends.size):
                    total += weights[a, b, k, m] * x[a, ends[m], b]
                shares[k, b] = total
        block, more = x[a].ravel(), extra[a].ravel()
        for k in range(0, ends.size, 2):  # In pairs; an odd one out is paired with a zero share.
            other, paired = min(k + 1, ends.size - 1), k + 1 < ends.size
            one, two = responses[k, a].ravel(), responses[other, a].ravel()
            first, second, rest = shares[k], shares[other] * paired, after * (k == 0)
            if inner == 1:
                p, q = first[0], second[0]
                for j in range(unsigned(count)):
                    block[j] += p * one[j] + q * two[j] + rest * more[j]
                continue
            for start in range(0, count * inner, inner):
                for b in range(unsigned(inner)):
                    i = unsigned(start) + b
                    block[i] += first[b] * one[i] + second[b] * two[i] + rest * more[i]
