import numpy as np
import pytest

from opframe import march, solve
from schemes import Expm, Krylov, Lie, Strang


@pytest.mark.parametrize("problem", ["forward", "heston", "convection-diffusion"])
def test_krylov_gives_the_exponential_to_ten_digits(problem):
    step = next(march(problem, nodes=(60, 30)))
    smooth = step.values.ravel().copy()
    for u in smooth, smooth * np.cos(np.arange(1800.0) ** 2):
        ours, scipys = (each.step(step.system, u, step.dt) for each in (Krylov(), Expm()))
        assert np.abs(ours - scipys).max() <= 1e-10 * np.abs(u).max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("stepper", "most", "released"), [(Lie(), 101, 1.66e-5), (Strang(), 1001, 1.72e-5)]
)
def test_a_wide_stencil_takes_fewer_sub_steps_and_loses_no_accuracy(stepper, most, released):
    """``released`` is the error of version 0.1, whose sub-steps all met the bounds of norms."""
    options = {"parameters": {"accuracy": "high"}, "nodes": (100, 50)}
    step = next(march("forward", **options))
    assert stepper.substep_count(step.system, step.dt) <= most
    # A short march, because a longer one heals the errors of its first steps.
    solution = solve("forward", stepper=stepper, until=0.03, **options)
    assert solution.summary()["max_error"] < 1.05 * released
