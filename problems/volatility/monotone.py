"""A wide stencil for a rank-one diffusion, with no negative weight off the diagonal.

The equation diffuses s only along its level curves, in a direction that seldom points at another
node. So each node diffuses along two *arms* instead: the nearest directions on either side that do
point at a node. That also smears s across the level curves. A negative diffusion would undo the
smear, but needs negative weights. Since s always rises across those curves, a small drift along ∇s
undoes it too, and a drift can be carried by positive weights. docs/monotone.md has the steps.
"""

import math
from typing import TypeAlias

import numpy as np

from opframe import Array, Grid, Indices, Term
from opframe.compiled.jit import inline, kernel
from problems.volatility.lattice import Flow

Arm: TypeAlias = tuple[int, int]
Plane: TypeAlias = tuple[float, float]

_REACH = 2  # In cells. Longer arms add parts and no accuracy, and shorter ones split badly.
_LINES = [
    (p, q)
    for p in range(_REACH + 1)
    for q in range(-_REACH, _REACH + 1)
    if math.gcd(p, q) == 1 and (p, q) > (0, 0)
]
_CORRECTIONS = 2  # Each gains one order, as upwinding the last one smears a little in its turn.
_UNRESOLVED = 0.003  # A third difference of ln s above this marks a feature only a few cells wide.
_THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
_TINY = 1e-100


def smoothed(s: Array) -> Array:
    """s without its ripples, to take the coefficients from.

    A split step damps ripples too little, and through ∇s they would stall the Picard iteration.
    """
    f = np.log(np.maximum(s, _TINY))
    return np.exp(_whittaker(_whittaker(f.T, f[[0, -1]].T).T, f[:, [0, -1]]), order="C")


def monotone(grid: Grid, flow: Flow, s: Array) -> dict[str, Term]:
    """One Metzler term per lattice direction, for a positive s. The edge rows are empty.

    The rows of their sum add up to ``flow.growth``, and on s it agrees with central differences.
    The growth is shared among the terms so that, where their sum leaves s unchanged, each alone
    does too. Otherwise they would be large and nearly cancel, which no splitting survives.
    """
    slots = np.zeros((_REACH + 1, 2 * _REACH + 1), dtype=np.intp)
    slots[tuple(np.transpose(_LINES))] = range(len(_LINES))
    fields = np.array([np.broadcast_to(each, grid.shape) for each in (*flow.spread, *flow.drift)])
    weights = np.zeros((len(_LINES), 3, *grid.shape))
    _fill(fields, float(flow.growth), s, slots, weights)
    return {
        f"along {(p, q)}": Term.adopt(grid, {(p, q): ahead, (-p, -q): behind, (0, 0): own})
        for (p, q), (ahead, behind, own) in zip(_LINES, weights, strict=True)
        if p * q == 0 or own.any()
    }


def _whittaker(f: Array, rim: Array) -> Array:
    """The g that minimises Σ(g − f)² + Σ penalty·(Δ³g)² down each column, which keeps parabolas.

    It smooths over √n/6 of n cells, but less where the edge data ``rim`` change abruptly.
    """
    from scipy.linalg import solveh_banded

    width = math.sqrt(len(f)) / 6
    roughness = np.abs(np.diff(rim, 3, axis=0)).max(axis=1) / _UNRESOLVED
    penalty = 1 / (width**-6 + roughness**2)
    bands = np.zeros((4, len(f)))
    for k, band in enumerate(bands):
        band[: len(f) - k] = np.convolve(
            penalty, _THIRD_DIFFERENCE[k:] * _THIRD_DIFFERENCE[: 4 - k]
        )
    bands[0] += 1
    return np.asarray(solveh_banded(bands, f, lower=True, check_finite=False))


@inline
def _bracket(spread: Plane, wide: int, tall: int) -> tuple[Arm, Arm]:
    """The closest arms within a box that lie clockwise and anticlockwise of a rightward spread.

    It starts from the two axes, and replaces one arm by the sum of both for as long as that fits
    in the box (the Stern–Brocot tree). The two always span one cell, so their determinant is 1.
    """
    a, b = spread
    p, q, m, n = 1, 0, 0, 1
    while p + m <= wide and q + n <= tall:
        if abs(b) * (p + m) > a * (q + n):
            p, q = p + m, q + n
        else:
            m, n = p + m, q + n
    return ((p, q), (m, n)) if b >= 0 else ((m, -n), (p, -q))


@inline
def _components(vector: Plane, first: Arm, second: Arm) -> Plane:
    """A vector in the basis of two bracketing arms."""
    x, y = vector
    return x * second[1] - y * second[0], y * first[0] - x * first[1]


@inline
def _room(diffusion: float, carried: float, wanted: float) -> float:
    """The share of a further drift that an arm can carry centrally, with both weights ≥ 0."""
    spare = max(2 * diffusion - (carried if wanted > 0 else -carried), 0.0)
    return 1.0 if abs(wanted) <= spare else spare / abs(wanted)


@inline
def _carry(drift: Plane, spread: Plane, first: Arm, second: Arm, even: Array, odd: Array) -> None:
    """Lay a drift on the two arms as far as their diffusion allows, and the rest upwind.

    The part along the spread goes first. An arm's load vanishes with its diffusion, so nothing
    jumps when the bracket changes.
    """
    (a, b), (c, d) = spread, drift
    along = (a * c + b * d) / (a * a + b * b + _TINY)
    one, two = _components((along * a, along * b), first, second)
    share = min(_room(even[0], 0.0, one), _room(even[1], 0.0, two))
    one, two, along = share * one, share * two, share * along
    c, d = c - along * a, d - along * b
    more_one, more_two = _components((c, d), first, second)
    share = min(_room(even[0], one, more_one), _room(even[1], two, more_two))
    odd[0], odd[1] = one + share * more_one, two + share * more_two
    odd[2], odd[3] = (1 - share) * c, (1 - share) * d
    even[2], even[3] = abs(odd[2]) / 2, abs(odd[3]) / 2


@kernel
def _fill(fields: Array, growth: float, s: Array, slots: Indices, out: Array) -> None:
    # A node has four arms: the two that bracket its direction, and the two axes. The weights at
    # the ends of an arm are even ± odd/2, so `even` is its diffusion and `odd` its drift.
    # `rise` and `bend` are the first and second differences of s along each arm, divided by s.
    even, odd, rise, bend = np.empty(4), np.empty(4), np.empty(4), np.empty(4)
    sums = np.empty(4)
    rows, columns = s.shape
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            a, b, c, d = fields[0, i, j], fields[1, i, j], fields[2, i, j], fields[3, i, j]
            if a < 0:
                a, b = -a, -b
            wide, tall = min(_REACH, i, rows - 1 - i), min(_REACH, j, columns - 1 - j)
            first, second = _bracket((a, b), wide, tall)
            # These give (spread · ∇)² plus a diffusion at right angles to the arms' bisector.
            alpha, beta = _components((a, b), first, second)
            ratio = math.sqrt((second[0] ** 2 + second[1] ** 2) / (first[0] ** 2 + first[1] ** 2))
            even[0], even[1] = alpha * (alpha + beta * ratio), beta * (beta + alpha / ratio)

            arms = first, second, (1, 0), (0, 1)
            for k, (p, q) in enumerate(arms):
                ahead, behind = s[i + p, j + q] / s[i, j], s[i - p, j - q] / s[i, j]
                rise[k], bend[k] = (ahead - behind) / 2, ahead + behind - 2
            x, y = rise[2], rise[3]
            twist = s[i + 1, j + 1] + s[i - 1, j - 1] - s[i + 1, j - 1] - s[i - 1, j + 1]
            central = a * a * bend[2] + a * b * twist / (2 * s[i, j]) + b * b * bend[3]
            central += c * x + d * y

            # Where s is flat no drift can help, and each correction stays below half of this.
            limit = a * a + b * b + math.hypot(c, d) + _TINY
            for _ in range(1 + _CORRECTIONS):
                _carry((c, d), (a, b), first, second, even, odd)
                rate = size = 0.0
                for k in range(4):
                    rate += even[k] * bend[k] + odd[k] * rise[k]
                    size += even[k]
                excess = rate - central
                push = excess / (x * x + y * y + (excess / limit) ** 2 + _TINY)
                c, d = c - push * x, d - push * y

            # What the arms' actions leave of the growth is shared out. Summing them once more
            # keeps the row sum exact where they are large and cancel.
            left = growth
            for k in range(4):
                share = even[k] / size if size else 0.25
                sums[k] = share * rate - even[k] * bend[k] - odd[k] * rise[k]
                left -= sums[k]
            for k, (p, q) in enumerate(arms):
                lean = odd[k] / 2 if p or q > 0 else -odd[k] / 2
                ahead, behind = max(even[k] + lean, 0.0), max(even[k] - lean, 0.0)
                row_sum = sums[k] + left * (even[k] / size if size else 0.25)
                line = slots[p, q if p else 1]
                out[line, 0, i, j] += ahead
                out[line, 1, i, j] += behind
                out[line, 2, i, j] += row_sum - ahead - behind
