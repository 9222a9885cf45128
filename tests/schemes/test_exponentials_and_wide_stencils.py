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
@pytest.mark.parametrize(("stepper", "most"), [(Lie(), 101), (Strang(), 300)])
def test_a_wide_stencil_takes_the_sub_steps_that_its_modes_need(stepper, most):
    options = {"parameters": {"accuracy": "high"}, "nodes": (100, 50)}
    step = next(march("forward", **options))
    assert stepper.substep_count(step.system, step.dt) <= most
    high, standard = (
        solve("forward", stepper=stepper, until=0.02, **each).summary()["max_error"]
        for each in (options, {"nodes": (100, 50)})
    )
    assert high < standard / 1.5
