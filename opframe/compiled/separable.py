"""Products with a matrix whose weights are sums of a few products f(i)·g(j).

Here i counts along the first axis and j along all the others. Such weights are common, as in
Heston's equation, and their factors stay in the cache where whole arrays of them would not.
"""

import math
from collections.abc import Mapping

import numpy as np
from numba import uint64

from opframe.arrays import Array, Vector
from opframe.compiled.diagonals import GRAIN, NOTHING
from opframe.compiled.jit import kernel
from opframe.compiled.threads import in_chunks

_ROUNDING = 1e-13  # Of a row's largest weight: what the factors may miss.
_LANES = 8  # Rows are padded to whole vectors, so that no scalar loop has to finish them.
_MOST_PAIRS = 6
_LEAST_SIZE, _LEAST_WIDTH = 8000, 32  # Smaller arrays fit the cache; narrower rows vectorise badly.


class Separable:
    """The matrix as pairs of products. Each pair reads three rows of u, at one shift along j."""

    def __init__(self, shifts: tuple[int, ...], across: Array, along: Array) -> None:
        self._tables = shifts, across, along

    @classmethod
    def of(
        cls, shape: tuple[int, ...], weights: Mapping[tuple[int, ...], Array]
    ) -> "Separable | None":
        """None unless the stencil's ``weights`` have that form, and it would pay."""
        rows, width = shape[0], math.prod(shape[1:])
        reach = max((abs(offset[0]) for offset in weights), default=2)
        if reach > 1 or len(weights) < 9 or rows * width < _LEAST_SIZE or width < _LEAST_WIDTH:
            return None
        strides = [math.prod(shape[axis + 1 :]) for axis in range(1, len(shape))]
        stacks: dict[int, Array] = {}
        scale = np.zeros(shape)
        for (step, *rest), weight in weights.items():
            shift = int(np.dot(rest, strides))
            if shift not in stacks:
                stacks[shift] = np.zeros((3, *shape))
            stacks[shift][step + 1] += weight
            np.maximum(scale, np.abs(weight), out=scale)
        shifts, across, along = list[int](), list[Array](), list[Array]()
        leniency = 1 / (_ROUNDING * scale.reshape(rows, width) + 1e-300)
        for shift, stack in stacks.items():
            # A pair costs about as much as two diagonals.
            most = 2 * (min(_MOST_PAIRS, (len(weights) - 1) // 2) - len(shifts))
            f, g = np.zeros((most, 3, rows)), np.zeros((most, -(-width // _LANES) * _LANES))
            if (rank := _factorise(stack.reshape(3, rows, width), leniency, f, g)) > most:
                return None
            for first in range(0, rank, 2):
                shifts.append(shift)
                across.append(f[first : first + 2].reshape(6, rows).T)
                along.append(g[first : first + 2])
        return (
            cls(tuple(shifts), np.stack(across, axis=1).copy(), np.array(along)) if shifts else None
        )

    def multiply(self, u: Vector, plus: Vector | None = None) -> Vector:
        """A·u + plus."""
        out, rows, start = np.empty(u.size), len(self._tables[1]), NOTHING if plus is None else plus
        in_chunks(_multiply, rows, *self._tables, u, start, out, grain=GRAIN * rows // u.size + 1)
        return out


@kernel
def _factorise(rest: Array, leniency: Array, f: Array, g: Array) -> int:
    """Take products f·g out of ``rest`` by Gaussian elimination, until only rounding is left.

    Returns their number, which is past the room in ``f`` if they do not suffice.
    """
    (_, rows, width), column = rest.shape, 0
    for rank in range(len(f) + 1):
        # The pivot is the largest entry beside its own row of A, so that small rows stay accurate.
        largest, place = 1.0, (0, 0)
        for d in range(3):
            for i in range(rows):
                row, lenient, larger = rest[d, i], leniency[i], 0
                for j in range(width):
                    larger += not abs(row[j]) * lenient[j] <= largest
                if larger:
                    place = d, i
                    for j in range(width):
                        if not abs(row[j]) * lenient[j] <= largest:
                            largest, column = abs(row[j]) * lenient[j], j
        if largest == 1:
            return rank
        if rank == len(f):
            break
        pivot_row = rest[place[0], place[1]].copy()
        for j in range(width):
            g[rank, j] = pivot_row[j] / pivot_row[column]
        for d in range(3):
            for i in range(rows):
                f[rank, d, i] = share = rest[d, i, column]
                for j in range(width):
                    rest[d, i, j] -= share * g[rank, j]
    return len(f) + 1


@kernel
def _multiply(
    start: int, stop: int, shifts: tuple[int, ...], across: Array, along: Array,
    u: Vector, plus: Vector, out: Vector,
) -> None:  # fmt: skip
    rows, width, padded = len(across), u.size // len(across), along.shape[2]
    f, line = np.empty((len(shifts), 6)), np.empty(padded)  # New arrays alias nothing.
    for i in range(start, stop):
        for k in range(len(shifts)):
            for d in range(6):
                f[k, d] = across[i, k, d]
        first = i * width
        source, middle = u, first
        if not 2 <= i < rows - 3:  # Near the ends, read a copy with zeros where u has run out.
            source, middle = np.zeros(5 * padded), 2 * width
            for j in range(max(first - middle, 0), min(first + 3 * width, u.size)):
                source[j - first + middle] = u[j]
        for j in range(uint64(padded)):
            total = 0.0
            for k in range(len(shifts)):
                at = uint64(middle + shifts[k]) + j
                a, b, c = source[at - uint64(width)], source[at], source[at + uint64(width)]
                total += along[k, 0, j] * (f[k, 0] * a + f[k, 1] * b + f[k, 2] * c)
                total += along[k, 1, j] * (f[k, 3] * a + f[k, 4] * b + f[k, 5] * c)
            line[j] = total
        for j in range(uint64(width)):
            out[uint64(first) + j] = line[j]
        for j in range(uint64(first), uint64(first + width if plus.size else first)):
            out[j] += plus[j]
