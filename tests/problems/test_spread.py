import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from opframe import Grid, InputError, SchemeWarning, load, solve
from problems import Spread
from tests.convergence import orders
from tests.peers import black_scholes
from tests.problems.pricing.peers import american_price

MARKET = {
    "spot1": 110,
    "spot2": 95,
    "vol1": 0.3,
    "vol2": 0.2,
    "dividend1": 0.06,
    "dividend2": 0.01,
    "rho": -0.4,
}
EXCHANGE_VOL = math.sqrt(0.09 + 0.04 + 2 * 0.4 * 0.06)
QUICK = {"nodes": (140, 140), "dt": 0.02}


def by_quadrature(kind, strike):
    """Given the first asset, the option is one of the other kind on the second."""

    def integrand(z):
        level = 110 * math.exp(0.03 - 0.06 - 0.045 + 0.3 * z) - strike
        spot = 95 * math.exp(-0.08 * z - 0.0032)
        other = "put" if kind == "call" else "call"
        vol = 0.2 * math.sqrt(1 - 0.16)
        return norm.pdf(z) * black_scholes(other, spot, level, 1, 0.03, 0.01, vol)

    return quad(integrand, -6.5, 9)[0]


def test_margrabes_formula_at_second_order():
    exact = black_scholes("call", 110, 95, 1, 0.01, 0.06, EXCHANGE_VOL)
    solutions = [solve(Spread(**MARKET), nodes=(n, n), dt=3 / n) for n in (80, 160, 320)]
    assert solutions[-1].price() == pytest.approx(exact, rel=1e-4)
    errors = [each.summary()["max_error"] for each in solutions[:2]]
    assert orders(errors) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(("kind", "strike"), [("call", 10), ("put", 10), ("call", -20)])
def test_other_strikes_match_a_quadrature_over_the_other_asset(kind, strike):
    problem, exact = Spread(kind=kind, strike=strike, **MARKET), by_quadrature(kind, strike)
    assert solve(problem, **QUICK).price() == pytest.approx(exact, rel=3e-4)
    assert problem.reference(Grid([110], [95]), 1).item() == pytest.approx(exact, rel=1e-7)


def test_an_american_exchange_option_is_a_call_in_units_of_the_second_asset(tmp_path):
    solve(Spread(style="american", **MARKET), **QUICK).save(tmp_path / "spread.npz")
    solution = load(tmp_path / "spread.npz")
    exact = american_price(EXCHANGE_VOL, 110, 95, 1, 0.01, 0.06, "call")
    assert solution.price() == pytest.approx(exact, rel=5e-4)
    assert np.isnan(solution.price(spot1=[1e9], outside="nan")).all()


def test_a_poor_price_warns():
    with pytest.warns(SchemeWarning, match="estimated error"):
        solve(Spread(rho=0.99), nodes=(60, 60)).price()


@pytest.mark.parametrize("bad", [{"rho": -1.1}, {"vol2": 15}, {"spot1": 0}], ids=str)
def test_impossible_parameters_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Spread(**bad)
