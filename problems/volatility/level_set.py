"""The operator that all the parabolic equations share."""

import math
from abc import abstractmethod
from typing import Literal

import numpy as np

from opframe import Array, Grid, Operator, Term
from problems.volatility.lattice import Coefficients, Lattice, Pair
from problems.volatility.monotone import monotone, smoothed

Stencil = Literal["central", "monotone"]
Accuracy = Literal["standard", "high"]


class LevelSet(Operator):
    """s_t = s²/(2t) · (e · ∇)² s + drift · ∇s + s/(2t).

    Each level set of Σ = s/√t solves the linear pricing equation, so the diffusion has rank one
    and acts along the level curves of s. With X for the strike or the spot, e is X times the rate
    at which the grid's coordinates change with X along such a curve. A subclass gives e and the
    drift in its own coordinates.
    """

    def __init__(self, grid: Grid, stencil: Stencil, accuracy: Accuracy) -> None:
        super().__init__(grid)
        order = 4 if accuracy == "high" else 2
        self.lattice = Lattice(grid, order)
        self.stencil = stencil
        self.is_metzler = stencil == "monotone"
        # The monotone matrix is of second order on the surface it was frozen at, but on no other.
        self.order = None if self.is_metzler else order

    @abstractmethod
    def geometry(self, t: float, s: Array) -> tuple[Pair, Pair]:
        """e and the drift."""

    def assemble(self, t: float, u: Array) -> dict[str, Term]:
        s = smoothed(u) if self.is_metzler else u
        direction, drift = self.geometry(t, s)
        flow = Coefficients(s, 1 / math.sqrt(2 * t), direction, drift, growth=1 / (2 * t))
        if self.is_metzler:
            return monotone(self.grid, self.lattice.in_cells(flow), s)
        return self.lattice.terms(flow)

    def normal(self, s: Array) -> Pair:
        """A positive multiple of ∇s at each node.

        It is the gradient of √s. In logarithmic coordinates s runs from exponential to linear, and
        differences of the root err least over that range.
        """
        return self.lattice.gradient(np.sqrt(np.maximum(s, 0)))
