"""Fisher's equation, and a travelling front that solves it exactly."""

import math
from dataclasses import dataclass

import numpy as np

import opframe


class Reaction(opframe.Operator):
    """u_xx + growth·(1 − u)·u, with the factor 1 − u frozen into the matrix."""

    autonomous = True
    order = 2
    is_metzler = True

    def __init__(self, grid, growth=6.0):
        super().__init__(grid)
        self.growth = growth

    def assemble(self, t, u):
        return {
            "diffusion": opframe.second_difference(self.grid, 0, narrow=True),
            "reaction": opframe.Term(self.grid, {(0,): self.growth * (1 - u)}),
        }


@dataclass(frozen=True)
class Fisher(opframe.Problem):
    """A front that invades the unstable state u = 0."""

    growth: float = 6.0
    defaults = opframe.Settings(nodes=(201,), dt=0.005, until=1.0, stepper="crank-nicolson")

    def __post_init__(self):
        super().__post_init__()
        if self.growth <= 0:
            raise opframe.InputError(f"growth must be positive, not {self.growth}")

    def front(self, t, x):
        return (1 + np.exp(math.sqrt(self.growth / 6) * x - 5 * self.growth / 6 * t)) ** -2

    def discretise(self, nodes, until):
        grid = opframe.Grid(opframe.Axis.uniform(-5, 10, nodes[0], name="x"))
        edges = [opframe.Dirichlet(self.front)]
        return opframe.Equation(Reaction(grid, self.growth), self.reference(grid, 0), edges)

    def reference(self, grid, t):
        return self.front(t, *grid.coordinates)
