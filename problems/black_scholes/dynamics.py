"""How the asset moves: its volatility, its jumps, and the operator that they make."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr, xlogy

from opframe import (
    Array,
    Grid,
    InputError,
    Jumps,
    Operator,
    Term,
    first_difference,
    require,
    second_difference,
)

_STORED = "<a function of t and S"
_JUMP_POINTS = 4  # `Jumps` rounds each jump to one of this many even points per node.


@dataclass(frozen=True, repr=False)
class LocalVolatility:
    """A user's σ(t, S). A stored solution keeps only the name, and then ``function`` is None."""

    function: Callable[..., ArrayLike] | None
    name: str

    @classmethod
    def of(cls, given: object) -> "LocalVolatility":
        """From a function, or from the text that a stored solution has for one."""
        if isinstance(given, cls):
            return given
        if callable(given):
            return cls(given, getattr(given, "__name__", type(given).__name__))
        require(
            str(given).startswith(_STORED),
            f"vol must be a number, or from Python a function of t and S, not {given!r}",
        )
        return cls(None, str(given).removeprefix(f"{_STORED}: ").removesuffix(">"))

    def __repr__(self) -> str:
        return f"{_STORED}: {self.name}>"

    def __call__(self, t: float, spots: Array) -> Array:
        if self.function is None:
            raise InputError(
                f"this needs the function {self.name} for vol, which a file cannot hold; "
                "pass the problem to load"
            )
        try:
            values = self.function(t, spots)
        except (TypeError, ValueError):  # It may be written for one spot at a time.
            try:
                values = np.array([self.function(t, spot) for spot in spots.tolist()])
            except TypeError as error:
                raise InputError(f"vol must be a function of t and S: {error}") from error
        vols = np.asarray(values, dtype=float)
        require(vols.shape in ((), spots.shape), "vol(t, S) must give one value for each spot")
        vols = np.broadcast_to(vols, spots.shape)
        if (bad := ~((vols >= 0) & (vols < np.inf))).any():
            raise InputError(
                f"vol({t:g}, {spots[bad][0]:g}) is {vols[bad][0]:g}; it must be finite and not "
                f"negative for spots from {spots[0]:.3g} to {spots[-1]:.3g}, so clip it"
            )
        return vols


class Merton(NamedTuple):
    """Jumps that come at the rate ``intensity``, and each add a normal variable to ln S."""

    intensity: float
    mean: float
    vol: float

    @property
    def growth(self) -> float:
        """The logarithm of the mean factor by which a jump multiplies the spot."""
        return self.mean + self.vol**2 / 2

    @property
    def drift(self) -> float:
        """The mean return per year from jumps, which the drift between them must take back."""
        return self.intensity * math.expm1(self.growth)

    @property
    def variance(self) -> float:
        """What jumps add to the variance of ln S in a year."""
        return self.intensity * (self.mean**2 + self.vol**2)

    def term(self, grid: Grid, beyond: Callable[[float, Array], Array]) -> Jumps:
        """The non-local term. ``beyond`` gives the prices past the ends of the grid."""
        spots = grid.axes[0].nodes
        # Jumps of one size would all be rounded the same way, so spread them over a few points.
        vol = max(self.vol, math.log(spots[-1] / spots[0]) / (_JUMP_POINTS * spots.size))
        mean = self.growth - vol**2 / 2
        return Jumps(
            grid, 0, self.intensity, lambda y: ndtr((y - mean) / vol), log=True, beyond=beyond
        )

    def chances(self, t: float) -> Array:
        """The chance of 0, 1, 2, ... jumps by the time t, as far as a price can feel them."""
        expected = self.intensity * t
        weighted = expected * max(1, math.exp(self.growth))
        counts = np.arange(int(weighted + 12 * (weighted**0.5 + 1)) if expected else 1)
        return np.asarray(np.exp(xlogy(counts, expected) - expected - gammaln(counts + 1)))


class Pricing(Operator):
    """½σ²S²·∂²/∂S² + drift·S·∂/∂S − rate, where ``vol`` gives σ at a time to expiry."""

    linear = True
    order = 2

    def __init__(
        self, grid: Grid, vol: float | Callable[[float], Array], drift: float, rate: float
    ) -> None:
        super().__init__(grid)
        (spots,) = grid.coordinates
        self.autonomous, self._vol = not callable(vol), vol
        self._diffusion = spots**2 / 2 * second_difference(grid, 0, narrow=True)
        self._rest = drift * spots * first_difference(grid, 0, narrow=True)
        self._rest += Term(grid, {(0,): -rate})

    def assemble(self, t: float, u: Array) -> dict[str, Term]:
        vol = self._vol(t) if callable(self._vol) else self._vol
        return {"spot": self._diffusion * vol**2 + self._rest}
