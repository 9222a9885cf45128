"""The exponential of a term, and the φ-functions that go with it, applied to a vector."""

import math
import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from opframe.arrays import Array, Vector
from opframe.errors import DivergenceError, InputError
from opframe.space.term import Term
from opframe.work import tally

_DENSE = 48  # Up to this many nodes, a dense exponential is the quickest way.
_BASIS = 48  # The most Krylov vectors in one sub-step.
_TOLERANCE = 1e-12
_MOST_PRODUCTS = 1e7  # Beyond this many, one exponential takes minutes even on a tiny grid.
_random_state = threading.Lock()


def exponential(term: Term, h: complex, u: Vector, source: Vector | None) -> Vector:
    """The solution at time h of u′ = A·u + source, by SciPy's Taylor series."""
    from scipy.sparse.linalg import expm_multiply

    _check_cost(reach := _reach(term, h), reach)
    matrix, size = term.matrix, u.size
    start: Any = u
    if source is not None and (total := np.abs(source).sum()):
        # The source is one more column, scaled so that it adds nothing to the matrix's norm.
        column = sp.csr_array(source[:, None] / total / (abs(h) or 1))
        matrix = sp.bmat([[matrix, column], [None, sp.csr_array((1, 1))]], format="csr")
        start = np.append(u, total * (abs(h) or 1))
    if not np.isfinite(matrix.data).all():
        raise DivergenceError("the operator is not finite")
    # SciPy estimates norms with NumPy's global generator, which is the caller's to control.
    with _random_state:
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(0)  # noqa: NPY002
            return np.asarray(expm_multiply(h * matrix, start))[:size]
        finally:
            np.random.set_state(state)  # noqa: NPY002


def phi_product(term: Term, k: int, h: complex, v: Vector) -> Vector:
    """φ_k(h·A)·v, to about 1e-12 of ‖v‖.

    It is w(1) for w′ = h·A·w + v·t^(k−1)/(k−1)! and w(0) = 0. With the k powers of t as further
    unknowns that equation has no source, so one exponential solves it.
    """
    from scipy.linalg import expm

    size, reach = v.size, _reach(term, h)
    v = v.astype(np.result_type(v, h), copy=False)
    length = float(np.linalg.norm(v))
    if not 0 < length < math.inf:
        return v * length
    direction, start = v / length, np.zeros(size + k, v.dtype)
    if k:
        start[-1] = 1
    else:
        start[:] = direction
    if size <= _DENSE:
        matrix = np.eye(size + k, k=1, dtype=v.dtype)
        matrix[:size, :size] = h * term.matrix.toarray()
        matrix[:size, size : size + 1] = direction[:, None]
        return np.asarray(length * (expm(matrix) @ start)[:size])
    _check_cost(reach, reach / 8)  # A full basis covers about 8 times its size in ‖h·A‖.
    return length * _Krylov(term, h, direction if k else None, start.size).flow(start)[:size]


class _Krylov:
    """exp(B)·w in sub-steps, where B is h·A with the powers of t that drive it appended.

    Each new basis vector is made orthogonal to the last two only, as in Gaudreault, Rainwater and
    Tokman's KIOPS. The projection is then tridiagonal, and a vector costs little beyond a product.
    """

    def __init__(self, term: Term, h: complex, drive: Vector | None, size: int) -> None:
        self._term, self._h, self._drive, self._size = term, h, drive, size

    def flow(self, w: Vector) -> Vector:
        basis = np.empty((_BASIS + 1, self._size), w.dtype)
        left, span = 1.0, 1.0
        while left > 0 and 0 < (length := float(np.linalg.norm(w))) < math.inf:
            basis[0] = w / length
            allowed = _TOLERANCE * max(1, 1 / length)
            span, weights = self._substep(basis, min(left, 1.5 * span), left, allowed)
            w, left = length * (weights @ basis[: weights.size]), left - span
        return w

    def _substep(
        self, basis: Array, span: float, left: float, allowed: float
    ) -> tuple[float, Array]:
        """The length of a sub-step up to ``span``, and its result in the basis that this fills."""
        projected = np.zeros((_BASIS + 1, _BASIS + 1), basis.dtype)
        for j in range(_BASIS):
            new, recent = self._multiply(basis[j]), slice(max(j - 1, 0), j + 1)
            projected[recent, j] = basis[recent].conj() @ new
            new -= projected[recent, j] @ basis[recent]
            projected[j + 1, j] = length = np.linalg.norm(new)
            # The basis may be complete, and the last sub-step may need only a part of it.
            complete = length <= 1e-14 * np.abs(projected[:, j]).max()
            if complete or (span == left and j % 8 == 7):
                weights, error = _small_flow(projected[: j + 2, : j + 2], span)
                if complete or error <= allowed * span:
                    return span, weights
            np.divide(new, length, out=basis[j + 1])
        while True:
            weights, error = _small_flow(projected, span)
            if error <= allowed * span:
                return span, weights
            if span < 1e-12:
                raise DivergenceError("the exponential cannot be computed accurately")
            span *= 0.7

    def _multiply(self, w: Vector) -> Vector:
        tally.counts["evaluations"] += 1
        nodes = self._term.grid.size
        product = self._h * self._term._apply(w[:nodes])
        if self._drive is None:
            return np.asarray(product)
        return np.concatenate([product + w[nodes] * self._drive, w[nodes + 1 :], [0]])


def _small_flow(projected: Array, span: float) -> tuple[Array, float]:
    """exp(span·H)·e₁, whose entry for the one vector past the basis estimates the error."""
    from scipy.linalg import expm

    with np.errstate(all="ignore"):
        column = expm(span * projected)[:, 0]
    return column[:-1], float(abs(column[-1]))


def _reach(term: Term, h: complex) -> float:
    if not math.isfinite(reach := abs(h) * term.norm()):
        raise DivergenceError("the operator is not finite")
    return reach


def _check_cost(reach: float, products: float) -> None:
    if products > _MOST_PRODUCTS:
        raise InputError(
            f"an exponential with ‖dt·A‖ = {reach:.2g} would take over {_MOST_PRODUCTS:,.0f} "
            "products; use an implicit stepper such as tr-bdf2, or a smaller dt"
        )
