"""Each stepper's cost per step, as a multiple of Hundsdorfer–Verwer's.

The system is the rotated anisotropic diffusion on 100×100 nodes. With a constant operator the
factors are reused. With a changing one, as in every nonlinear problem, each step makes its own.
"""

import warnings
from functools import partial

from opframe import System, TimeStepper
from opframe.registry import create, registered
from problems import AnisotropicDiffusion
from schemes import ByDirection
from tests.benchmarks.harness import Row, race

NODES = (100, 100)
DT = 0.001  # dt·max|a_ii| is about 1, where every stepper is stable and Strang does not sub-step.


def run():
    equation = AnisotropicDiffusion().discretise(NODES, 1.0)
    splitting, u = ByDirection(), equation.initial.ravel()
    parts = splitting.split(equation.operator.terms())

    def fresh():
        copies = {name: part * 1.0 for name, part in parts.items()}
        return System.from_parts(copies, explicit=splitting.explicit, index=10)

    def cost(name, supply):
        """The ratio of best times, with the systems made beforehand."""
        steppers = create(TimeStepper, name), create(TimeStepper, "hundsdorfer-verwer")

        def step(stepper, systems):
            next(systems).advance(stepper, u, DT, past=[(-DT, u)][: stepper.memory])

        mine, peer = race(*(partial(step, each, iter(supply())) for each in steppers), repeats=9)
        return mine / peer

    for name in sorted(registered(TimeStepper)):
        with warnings.catch_warnings(action="ignore"):
            reused = cost(name, lambda: [fresh()] * 10)
            anew = cost(name, lambda: [fresh() for _ in range(10)])
        yield Row(f"{name}: factors reused / made anew", f"{reused:.1f}× / {anew:.1f}×")
