"""Two species that diffuse and react on a ring, and a wave that solves their equations exactly."""

from dataclasses import dataclass

import numpy as np

import opframe


@dataclass(frozen=True)
class Wave(opframe.Problem):
    """An oscillating reaction, whose phase travels round a ring of length 2π.

    Parameters
    ----------
    diffusivity
        Of both species. The wave dies out if it is 1 or more.
    frequency
        How fast the reaction oscillates, in radians per unit of time.
    """

    diffusivity: float = 0.1
    frequency: float = 3.0
    defaults = opframe.Settings(nodes=(128,), dt=0.02, until=2.0, stepper="esdirk4")

    def __post_init__(self):
        super().__post_init__()
        opframe.require(0 <= self.diffusivity < 1, "diffusivity must be at least 0 and below 1")

    def react(self, t, state):
        u, v = state
        growth = 1 - u**2 - v**2
        return growth * u - self.frequency * v, growth * v + self.frequency * u

    def wave(self, t, x):
        height, phase = np.sqrt(1 - self.diffusivity), x + self.frequency * t
        return {"u": height * np.cos(phase), "v": height * np.sin(phase)}

    def discretise(self, nodes, until):
        ring = opframe.Axis.periodic(0, 2 * np.pi, nodes[0], name="x")
        grid = opframe.Grid(opframe.Axis.species("u", "v"), ring)
        terms = {"x": self.diffusivity * opframe.second_difference(grid, 1)}
        diffusion = opframe.ConstantOperator(grid, terms, order=2)
        return opframe.Equation(diffusion, lambda x: self.wave(0, x), reaction=self.react)

    def reference(self, grid, t):
        _, x = grid.coordinates
        return self.wave(t, x)
