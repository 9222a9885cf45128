from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from opframe import Grid, InputError, SchemeWarning, load, march, solve
from problems import Heston
from tests.convergence import orders
from tests.peers import black_scholes, quantlib_heston

TABLE = pd.read_csv(Path(__file__).parents[1] / "data" / "heston.csv")
PARAMETERS = ["spot", "strike", "rate", "dividend", "v0", "kappa", "theta", "vol_of_vol", "rho"]


def problem_of(row, **changes):
    return Heston(**{name: getattr(row, name) for name in PARAMETERS} | changes)


def solved(row, steps=100, **changes):
    options = {"nodes": (2 * steps, steps), "until": row.maturity, "dt": row.maturity / steps}
    return solve(problem_of(row, **changes), **options)


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_at_the_money_prices(case):
    rows = TABLE.query(f"case == {case} and spot == 100")
    assert len(rows) == 4
    for row in rows.itertuples():
        assert solved(row).price() == pytest.approx(row.price, abs=1e-3)


@pytest.mark.parametrize("case", [1, 2, 3, 4])
def test_second_order_and_no_larger_error_than_quantlib(case):
    rows = TABLE.query(f"case == {case}")
    row = next(rows.query("spot == 100 and v0 == 0.04").itertuples())
    solutions = [solved(row, steps) for steps in (50, 100, 200)]
    prices = [each.interpolate(row.maturity, rows.spot, rows.v0) for each in solutions]
    errors = np.abs(prices - rows.price.to_numpy()).max(axis=1)
    assert orders(errors).mean() == pytest.approx(2, abs=0.25)
    assert abs(solutions[1].price() - row.price) <= abs(quantlib_heston(row) - row.price)


def test_the_fourier_reference_is_quantlibs():
    for row in TABLE.itertuples():
        price = problem_of(row).reference(Grid([row.spot], [row.v0]), row.maturity)
        assert price.item() == pytest.approx(row.price, abs=1e-8)


def test_short_and_intermediate_maturities():
    def exact(maturity):
        return Heston().reference(Grid([100], [0.04]), maturity).item()

    assert solve(Heston(), until=0.02).price() == pytest.approx(exact(0.02), abs=1e-3)
    year = solve(Heston())
    for maturity in 0.15, 0.5, 0.9:
        assert year.price(maturity=maturity) == pytest.approx(exact(maturity), abs=3e-3)
    with pytest.warns(SchemeWarning, match="estimated error"):
        year.price(maturity=0.02)
    with pytest.warns(SchemeWarning, match="more are poor"):
        assert year.price(spot=np.linspace(50, 80, 31)).min() >= 0


def test_the_reference_tends_to_black_scholes():
    price = Heston(vol_of_vol=1e-8).reference(Grid([100], [0.04]), 1).item()
    assert price == pytest.approx(black_scholes("call", 100, 100, 1, 0.025, 0, 0.2), abs=1e-6)


def test_european_puts():
    row = next(TABLE.query("case == 2 and spot == 100").itertuples())
    parity = 100 * (np.exp(-row.rate) - np.exp(-row.dividend))
    solution = solved(row, kind="put")
    assert solution.price() == pytest.approx(row.price + parity, abs=1e-3)
    assert solution.summary()["max_error"] < 3e-3


@pytest.mark.parametrize("stepper", ["hundsdorfer-verwer", "modified-craig-sneyd", "tr-bdf2"])
def test_the_american_puts_of_ikonen_and_toivanen(stepper, tmp_path):
    market = {"spot": 10, "strike": 10, "rate": 0.1, "kind": "put", "style": "american"}
    problem = Heston(kappa=5, theta=0.16, vol_of_vol=0.9, rho=0.1, v0=0.0625, **market)
    solve(problem, until=0.25, dt=0.0025, stepper=stepper).save(tmp_path / "put.npz")
    prices = load(tmp_path / "put.npz").price(spot=[8, 9, 10, 11, 12])
    assert prices == pytest.approx([2.0, 1.10763, 0.520038, 0.213681, 0.082046], abs=2e-4)


@pytest.mark.parametrize("bad", [{"rho": 1.1}, {"v0": -0.1}, {"kappa": -1}, {"style": "asian"}])
def test_impossible_parameters_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Heston(**bad)


def test_the_operator_is_applied_from_its_factors_whatever_the_parameters():
    rng = np.random.default_rng(5)
    for rate, kappa, vol_of_vol, rho, until in rng.uniform(
        [0, 0.1, 0.1, -0.9, 0.1], [0.08, 8, 1, 0.5, 10], size=(20, 5)
    ):
        problem = Heston(rate=rate, kappa=kappa, vol_of_vol=vol_of_vol, rho=rho)
        term = next(march(problem, nodes=(200, 100), until=until, dt=until / 100)).system.term
        assert term._separable
        u = rng.normal(size=term.grid.size)
        assert (np.abs(term @ u - term.matrix @ u) < 1e-12 * term.row_norms()).all()
