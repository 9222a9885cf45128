"""The down-and-out problem: its parameters, its grid, and when it is refused."""

from dataclasses import dataclass

import numpy as np

from opframe import Array, Axis, Dirichlet, Equation, Grid, InputError, Settings, require
from problems.checks import check_nodes, check_positive
from problems.volatility.barrier.operator import Charted
from problems.volatility.barrier.region import Region
from problems.volatility.lattice import Pair
from problems.volatility.problem import Parabolic, Quotes, implausible

_NARROWEST = 2.0  # The least ratio of the highest volatility to the lowest, at any spot.
# s is singular just outside the region: where the time value vanishes, about this far below v = 0,
# and where vega does, about this far above v = 1. The nodes crowd towards both.
_BELOW, _ABOVE = 0.003, 0.015
_CLOSE = 0.95  # With the barrier above this share of the strike, the region changes shape quickly.


@dataclass(frozen=True, kw_only=True)
class DownAndOut(Parabolic):
    """The nonlinear backward equation for the down-and-out call's implied volatility.

    It holds only where vega is positive, so it is solved on a `Region` that is computed from the
    parameters. The barrier is watched continuously, and there is no rebate.

    Parameters
    ----------
    strike
        The call's strike, in the currency of the spots and prices.
    barrier
        The call is void once the spot falls to this level.
    min_spot
        The lowest spot. By default it is just above the barrier, or at least half the strike.
    max_spot
        The highest spot. By default it is twice the strike, unless the barrier is above the strike.
    start_time
        The maturity at which the march starts, in years. If it is left at its default and ``until``
        is no later, the start and the default step shrink in proportion to ``until``.
    """

    strike: float = 100.0
    barrier: float = 80.0
    min_spot: float | None = None
    max_spot: float | None = None
    start_time: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "strike", "barrier", "min_spot", "max_spot", "start_time")
        for name in "min_spot", "max_spot":
            spot = getattr(self, name)
            require(spot is None or spot > self.barrier, f"{name} must be above the barrier")
        require(
            self.barrier < self.strike or self.dividend > self.rate,
            f"vega is nowhere positive: with the barrier {self.barrier:g} at or above the strike "
            f"{self.strike:g} and rate ≥ dividend, volatility only adds knock-outs; "
            "lower the barrier",
        )

    @property
    def defaults(self) -> Settings:
        """The default grid, step and schemes."""
        dt = 0.005 if self.barrier <= _CLOSE * self.strike else 0.0025
        settings = Settings(nodes=(120, 120), dt=dt, until=0.5, stepper="hundsdorfer-verwer")
        return self._for_stencil(settings)

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        """The equation on a grid of shape ``nodes``, for maturities up to ``until`` in years."""
        check_nodes(nodes)
        start = self._start(until)
        grid = Grid(
            Axis.uniform(
                0, self._size(until), nodes[0], name="u (spot, from the lowest to the highest)"
            ),
            Axis.mapped(
                0,
                1,
                nodes[1],
                lambda v: np.log((v + _BELOW) / (1 + _ABOVE - v)),
                lambda y: (1 + _BELOW + _ABOVE) / (1 + np.exp(-y)) - _BELOW,
                name="v (price, from the lowest to the highest at its spot)",
            ),
        )
        region = self._region(grid)
        self._check_region(region, start, until)
        return Equation(
            Charted(grid, region, self.stencil, self.accuracy),
            self.reference(grid, start),
            [Dirichlet(region.exact)],
            start=start,
            first_dt=start,
            guard=implausible,
        )

    def reference(self, grid: Grid, t: float) -> Array:
        """s at the maturity t, from the root solver."""
        return self._region(grid).exact(t, *grid.coordinates)

    def _size(self, until: float) -> float:
        """1, or less for a march that ends before the usual start. It keeps the range of Σ."""
        # Spots that the user chose stay put, and above the strike they already shrink with t.
        fixed = self.min_spot or self.max_spot or self.barrier > self.strike
        return 1.0 if fixed else min((until / self.start_time) ** 0.5, 1.0)

    def _region(self, grid: Grid | None) -> Region:
        low, high = (spot and spot / self.strike for spot in (self.min_spot, self.max_spot))
        size = float(grid.axes[0].nodes[-1]) if grid else 1.0
        return Region(self.barrier / self.strike, self.rate, self.dividend, low, high, size)

    def _check_region(self, region: Region, start: float, until: float) -> None:
        times = np.geomspace(start, until, 33)
        with np.errstate(all="ignore"):
            band = region.band(times[:, None], np.linspace(0, region.size, 65))
        spots = self.strike * np.exp(band.x)
        require(
            not (spots[:, 0] >= spots[:, -1]).any(),
            f"the lowest spot, {spots[:, 0].max():.6g}, must be below the highest, "
            f"{spots[:, -1].min():.6g}; set min_spot and max_spot",
        )
        lost = ~(band.high > _NARROWEST * band.low)
        if lost.any():
            first = lost.any(axis=1).argmax()
            where = spots[first, lost[first]]
            remedy = "lower until or the barrier" if first else "lower the barrier"
            raise InputError(
                f"at t = {times[first]:.3g} and spots from {where[0]:.4g} to {where[-1]:.4g}, vega "
                f"is positive on too narrow a band of volatilities, or none; {remedy}"
                + ("" if lost[first].all() else ", or leave them out with min_spot or max_spot")
            )

    def _quotes(self, t: Array, grid: Grid) -> Quotes:
        x, y = grid.coordinates
        band = self._region(grid).band(t, x)
        spot, price = self.strike * np.exp(band.x), self.strike * (band.cheapest + y * band.width)
        return Quotes("call", spot, self.strike, price, self.barrier)

    def _locate(self, t: Array, level: Array, price: Array, grid: Grid | None = None) -> Pair:
        return self._region(grid).locate(t, level / self.strike, price / self.strike)
