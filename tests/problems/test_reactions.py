"""The reaction–diffusion problems, against right-hand sides that are written here afresh."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from opframe import solve
from tests.convergence import orders


def laplacian(u, mode, spacing):
    padded = np.pad(u, 1, mode)
    around = padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]
    return (around - 4 * u) / spacing**2


def brusselator(u, v):
    return [
        0.002 * laplacian(u, "reflect", 1 / 11) + 1 - 4.4 * u + u**2 * v,
        0.002 * laplacian(v, "reflect", 1 / 11) + 3.4 * u - u**2 * v,
    ]


def allen_cahn(*rows):
    u = np.array(rows)
    return 0.02**2 * laplacian(u, "wrap", 1 / 12) + u - u**3


@pytest.mark.parametrize(
    ("name", "rate"), [("brusselator", brusselator), ("allen-cahn", allen_cahn)]
)
def test_the_solution_and_its_reference_are_radaus(name, rate):
    runs = [solve(name, nodes=(12, 12), until=2, dt=dt) for dt in (0.004, 0.002)]
    start = runs[0].values[0]
    radau = solve_ivp(
        lambda t, u: np.ravel(rate(*u.reshape(start.shape))),
        (0, 2),
        start.ravel(),
        "Radau",
        rtol=1e-9,
        atol=1e-11,
    ).y[:, -1]
    assert np.abs(radau - start.ravel()).max() > 0.4
    errors = [np.abs(run.values[-1].ravel() - radau).max() for run in runs]
    assert orders(errors)[0] == pytest.approx(2, abs=0.15)
    assert runs[1].summary()["max_error"] == pytest.approx(errors[1], rel=0.02)


def test_the_phases_of_allen_cahn_meet_in_a_tanh():
    solution = solve("allen-cahn", parameters={"dimensions": 1, "width": 0.01}, until=30)
    u, (x,) = solution.values[-1], solution.grid.coordinates
    assert np.abs(np.diff(u) / np.diff(x)).max() == pytest.approx(1 / (0.01 * 2**0.5), rel=0.03)
    assert np.abs(u).max() <= 1 + 1e-9


@pytest.mark.parametrize("dimensions", [1, 2])
def test_fokker_planck_is_of_second_order_and_keeps_its_mass(dimensions):
    options = {"parameters": {"dimensions": dimensions}}
    runs = [solve("fokker-planck", nodes=(n,) * dimensions, dt=1 / n, **options) for n in (81, 161)]
    assert orders([run.summary()["max_error"] for run in runs])[0] == pytest.approx(2, abs=0.1)
    assert runs[0].headlines()["mass"] == pytest.approx(1, abs=1e-8)


def test_fokker_planck_stays_positive_without_diffusion():
    options = {"parameters": {"diffusivity": 0}, "stepper": "mprk22", "dt": 0.5}
    assert solve("fokker-planck", metzler="raise", **options).values.min() >= 0
