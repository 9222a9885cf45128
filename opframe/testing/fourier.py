"""How much one step multiplies each Fourier mode, for a stepper that is a black box.

On a periodic lattice with constant coefficients, the Fourier transform of the response to a spike
is the factor of every mode at once. Many lattices lie end to end in one system, so one step serves
many coefficients.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from opframe.arrays import Array
from opframe.core.stepper import TimeStepper, memory_of
from opframe.space.grid import Grid
from opframe.space.offsets import Offset
from opframe.space.term import Term
from opframe.testing.cases import Case, advance

Factors = NDArray[np.complex128]
Stencil = Mapping[Offset, Array]
"""The weights of each offset, with one value for each lattice."""

NEUTRAL = 1 + 1e-5
"""A factor above this is growth. Below it lie inner tolerances, and rounding at long steps."""
# The spike stands on the constant 1. A stepper that is not linear, such as a Patankar scheme, is
# then linearised about that steady state. A smaller spike would magnify rounding.
_SPIKE = 2.0**-8


@dataclass(frozen=True)
class Lattices:
    """Periodic lattices of the shape ``cell``, as one system."""

    case: Case
    cell: tuple[int, ...]

    @classmethod
    def of(cls, cell: tuple[int, ...], parts: Mapping[str, Stencil]) -> "Lattices":
        """A part that is named ``mixed`` is explicit."""
        terms = {name: _periodic(cell, stencil) for name, stencil in parts.items()}
        return cls(Case(terms, explicit=("mixed",) if "mixed" in parts else ()), cell)

    def factors(self, stepper: TimeStepper, dt: float) -> Factors:
        """The factor of each mode of each lattice. For a multistep method, its dominant root."""
        system, slots = self.case.system, memory_of(stepper) + 1
        size = system.term.grid.size
        spikes = _SPIKE * (np.arange(size) % np.prod(self.cell) == 0)
        axes = tuple(range(1, len(self.cell) + 1))
        weights = []  # Of u and of each past state, in the recurrence that a mode follows.
        for slot in range(slots):
            u, *earlier = (1 + spikes * (k == slot) for k in range(slots))
            past = [(-k * dt, state) for k, state in enumerate(earlier, 1)]
            response = (advance(stepper, system, u, dt, past=past) - 1) / _SPIKE
            weights.append(np.fft.fftn(response.reshape(-1, *self.cell), axes=axes))
        factors = _dominant_roots(np.nan_to_num(np.stack(weights, axis=-1)))
        # The constant is no test of stability, and holds all that the stepper did to the 1.
        flat = factors.reshape(len(factors), -1)
        flat[:, 0] = 1
        return flat.reshape(factors.shape)


def rings(z: ArrayLike) -> Lattices:
    """Rings of three nodes, whose mode 1 has the eigenvalue z. So u′ = z·u is a real system."""
    values = np.asarray(z, dtype=complex).ravel()
    decay, turn = -values.real / 3, values.imag / np.sqrt(3)
    stencil: Stencil = {(1,): decay + turn, (0,): -2 * decay, (-1,): decay - turn}
    return Lattices.of((3,), {"whole": stencil})


def _periodic(cell: tuple[int, ...], stencil: Stencil) -> Term:
    count = len(next(iter(stencil.values())))
    nodes = np.arange(count * np.prod(cell)).reshape(count, *cell)
    axes = tuple(range(1, nodes.ndim))
    columns = [np.roll(nodes, np.negative(offset), axes).ravel() for offset in stencil]
    entries = [np.repeat(weight, np.prod(cell)) for weight in stencil.values()]
    where = np.tile(nodes.ravel(), len(stencil)), np.concatenate(columns)
    matrix = sp.csr_array((np.concatenate(entries), where), shape=(nodes.size, nodes.size))
    matrix.eliminate_zeros()
    return Term.from_matrix(Grid(*map(np.arange, (count * cell[0], *cell[1:]))), matrix)


def _dominant_roots(weights: Any) -> Factors:
    """The largest ζ with ζⁿ = w₀·ζⁿ⁻¹ + … + wₙ₋₁, along the last axis."""
    count = weights.shape[-1]
    if count == 1:
        return np.asarray(weights[..., 0])
    companion = np.zeros((*weights.shape, count), dtype=complex) + np.eye(count, k=-1)
    companion[..., 0, :] = weights
    roots = np.linalg.eigvals(companion)
    largest = np.abs(roots).argmax(axis=-1)
    return np.asarray(np.take_along_axis(roots, largest[..., None], axis=-1)[..., 0])
