"""What every implied-volatility problem and its solution share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opframe import Array, Outside, Problem, Settings, Solution, require
from problems.checks import check_rates
from problems.volatility.lattice import Pair
from problems.volatility.level_set import Accuracy, Stencil


class Quotes(NamedTuple):
    """The contracts at some points of a grid. The arrays broadcast against each other."""

    kind: str
    spot: ArrayLike
    strike: ArrayLike
    price: ArrayLike
    barrier: float = 0.0


class VolatilitySolution(Solution):
    """A solution in s = Σ√T, which can be read in strikes, prices and volatilities."""

    problem: "VolatilityProblem"

    def implied_volatility(
        self,
        *,
        price: ArrayLike,
        maturity: ArrayLike,
        strike: ArrayLike | None = None,
        spot: ArrayLike | None = None,
        outside: Outside = "raise",
    ) -> Array:
        """Σ for quotes inside the solution's domain. Arguments broadcast.

        A forward problem needs ``strike``, and a backward one ``spot``; the other is the problem's
        own. A quote outside the domain raises, or gets NaN with ``outside="nan"``.
        """
        given = {"spot": spot, "strike": strike}
        moving = self.problem._moving
        require(
            [name for name, value in given.items() if value is not None] == [moving],
            f"give the {moving} alone: the other of spot and strike is a parameter of this problem",
        )
        t, level, quoted = (np.asarray(x, dtype=float) for x in (maturity, given[moving], price))
        with np.errstate(all="ignore"):
            point = self.problem._locate(t, level, quoted)
            return np.asarray(self.interpolate(t, *point, outside=outside) / np.sqrt(t))[()]

    def arrays(self) -> Mapping[str, ArrayLike]:
        if stored := super().arrays():
            return stored
        t = self.times[:, None, None]
        return {
            **self.problem._quotes(t, *self.grid.coordinates)._asdict(),
            "rate": self.problem.rate,
            "dividend": self.problem.dividend,
            "maturity": t,
            "implied_vol": self.values / np.sqrt(t),
        }


@dataclass(frozen=True, kw_only=True)
class VolatilityProblem(Problem):
    """An equation for s = Σ√T over two coordinates that stand for a contract and its price."""

    quantity = "Σ√T"
    reference_name = "the root solver"
    solution_class = VolatilitySolution
    _moving = "spot"
    """Which of spot and strike varies over the grid."""

    rate: float = 0.05
    dividend: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rates(self.rate, self.dividend)

    @abstractmethod
    def _quotes(self, t: Array, x: Array, y: Array) -> Quotes:
        """The contracts and prices at the coordinates (x, y)."""

    @abstractmethod
    def _locate(self, t: Array, level: Array, price: Array) -> Pair:
        """The coordinates of a price at a level of the moving spot or strike."""


@dataclass(frozen=True, kw_only=True)
class Parabolic(VolatilityProblem):
    """A problem on the level-set operator, with its choice of differences."""

    stencil: Stencil = "central"
    accuracy: Accuracy = "standard"

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.stencil == "central" or self.accuracy == "standard",
            "accuracy=high needs stencil=central: no fourth-order stencil is monotone",
        )

    def _for_stencil(self, settings: Settings) -> Settings:
        """``settings``, with the schemes and the tolerance that suit the differences."""
        if self.stencil == "monotone":
            return replace(settings, stepper="strang(implicit-euler)", splitting="offset")
        return replace(settings, tolerance=1e-7) if self.accuracy == "high" else settings


def implausible(t: float, s: Array, /) -> str | None:
    """The guard of every problem: s is positive, and takes its largest values near the edges."""
    if (least := s.min()) <= 0:
        return f"Σ√T fell to {least:.3g} at node {divmod(int(s.argmin()), s.shape[1])}"
    rim = max(s[[0, -1]].max(), s[:, [0, -1]].max())
    if (most := s.max()) > 1.25 * rim:
        return f"Σ√T rose to {most:.3g}, though it is at most {rim:.3g} on the edges"
    return None
