"""The mixed-derivative steps of the paper's Appendix A."""

import warnings

import numpy as np
import pytest

import opframe
from opframe import Grid, InputError, SchemeWarning, System, mixed_difference
from schemes import SchemeA, SchemeB, Spl2

GRID = Grid(np.arange(-15, 16), np.arange(-15, 16))
DT = 0.1


def applied_share(stepper, c):
    """u = x·y has u_t = c·u_xy = c. This is how much of that a step gives, far from the edges."""
    x, y = GRID.coordinates
    system = System(mixed_difference(GRID, narrow=True) * c)
    return stepper.step(system, (1.0 * x * y).ravel(), DT).reshape(GRID.shape)[15, 15] / (c * DT)


@pytest.mark.parametrize("c", [1.0, -0.5])
@pytest.mark.parametrize("shift", [3.0, 5.0])
@pytest.mark.parametrize("scheme", [SchemeA, SchemeB])
def test_the_printed_schemes_warn_and_apply_one_part_in_pq_plus_one(scheme, shift, c):
    with pytest.warns(SchemeWarning, match=f"{scheme.__name__} is inconsistent"):
        share = applied_share(scheme(shift=shift), c)
    # Each half is printed with a length of dt/4, and the explicit one is applied in full.
    assert 4 * share - 1 == pytest.approx(1 / (shift**2 + 1), rel=1e-3)


@pytest.mark.parametrize("c", [1.0, -0.5])
@pytest.mark.parametrize("shift", [None, 3.0])
def test_spl2_applies_all_of_it_and_does_not_warn(shift, c):
    with warnings.catch_warnings(action="error"):
        assert applied_share(Spl2(shift=shift), c) == pytest.approx(1, rel=1e-4)


@pytest.mark.filterwarnings("ignore::opframe.SchemeWarning")
def test_only_spl2_converges_to_the_solution():
    def errors(stepper):
        runs = (
            opframe.solve(
                "anisotropic-diffusion", stepper=stepper, nodes=(n + 1,) * 2, dt=0.2 / n, until=0.1
            )
            for n in (16, 32)
        )
        return [run.summary()["max_error"] for run in runs]

    coarse, fine = errors("spl2")
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)
    for printed in "scheme-a", "scheme-b":
        assert errors(printed)[1] > 5 * fine


@pytest.mark.parametrize("stepper", ["spl2", "scheme-a", "scheme-b"])
def test_a_problem_without_a_mixed_derivative_is_refused(stepper):
    with pytest.raises(InputError, match="needs a mixed derivative"):
        opframe.solve("heat", stepper=stepper, nodes=(9, 9))
