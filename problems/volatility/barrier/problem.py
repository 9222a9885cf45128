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
_BELOW, _ABOVE = 0.003, 0.015  # s is singular about this far outside 0 ≤ v ≤ 1.


@dataclass(frozen=True, kw_only=True)
class DownAndOut(Parabolic):
    """The nonlinear backward equation for the down-and-out call's implied volatility.

    It holds only where vega is positive, so it is solved on a `Region` that is computed from the
    parameters. By default its spots run from just above the barrier, or from half the strike, to
    twice the strike.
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
        # With the barrier close to the strike or above it, the region changes shape quickly.
        dt = 0.005 if self.barrier <= 0.95 * self.strike else 0.0025
        settings = Settings(nodes=(120, 120), dt=dt, until=0.5, stepper="hundsdorfer-verwer")
        return self._for_stencil(settings)

    def discretise(self, nodes: tuple[int, ...], until: float) -> Equation:
        check_nodes(nodes)
        grid = Grid(
            Axis.uniform(0, 1, nodes[0], name="u (spot, from the lowest to the highest)"),
            Axis.mapped(
                0,
                1,
                nodes[1],
                lambda v: np.log((v + _BELOW) / (1 + _ABOVE - v)),
                lambda y: (1 + _BELOW + _ABOVE) / (1 + np.exp(-y)) - _BELOW,
                name="v (price, from the lowest to the highest at its spot)",
            ),
        )
        self._check_region(max(until, self.start_time))
        return Equation(
            Charted(grid, self._region, self.stencil, self.accuracy),
            self.reference(grid, self.start_time),
            [Dirichlet(self._region.exact)],
            start=self.start_time,
            first_dt=self.start_time,
            guard=implausible,
        )

    def reference(self, grid: Grid, t: float) -> Array:
        return self._region.exact(t, *grid.coordinates)

    @property
    def _region(self) -> Region:
        spots = (spot and spot / self.strike for spot in (self.min_spot, self.max_spot))
        return Region(self.barrier / self.strike, self.rate, self.dividend, *spots)

    def _check_region(self, until: float) -> None:
        times = np.geomspace(self.start_time, until, 33)
        with np.errstate(all="ignore"):
            band = self._region.band(times[:, None], np.linspace(0, 1, 65))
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

    def _quotes(self, t: Array, x: Array, y: Array) -> Quotes:
        band = self._region.band(t, x)
        spot, price = self.strike * np.exp(band.x), self.strike * (band.cheapest + y * band.width)
        return Quotes("call", spot, self.strike, price, self.barrier)

    def _locate(self, t: Array, level: Array, price: Array) -> Pair:
        return self._region.locate(t, level / self.strike, price / self.strike)
