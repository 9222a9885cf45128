import numpy as np
import pandas as pd
import pytest

from problems.pricing.api import Greeks, greeks, option_price
from tests.problems.pricing import peers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
PUT = {"kind": "put", "style": "american"}
CASH = {"cash_dividends": [(0.2, 0.5), (0.45, 0.5), (0.7, 0.5)]}
METHODS = pytest.mark.parametrize(
    "method",
    [{}, {"style": "american"}, {"barrier": 60}, CASH, {"style": "american", **CASH}],
    ids=["european", "american", "barrier", "european-cash", "american-cash"],
)


def differences(price, vol, spot, rate, shift):
    """The Greeks of ``price(vol, spot, rate, years passed)`` by central differences."""
    point, shifts = np.array([vol, spot, rate, 0.0]), np.diag(shift)
    up, down = (np.array([price(*(point + side * row)) for row in shifts]) for side in (1, -1))
    vega, delta, rho, theta = (up - down) / (2 * np.array(shift))
    return Greeks(delta, (up[1] + down[1] - 2 * price(*point)) / shift[1] ** 2, vega, theta, rho)


def assert_close(found, expected, rel):
    for name, mine, theirs in zip(Greeks._fields, found, expected, strict=True):
        assert mine == pytest.approx(theirs, rel=rel, abs=rel * (0.01 if name == "gamma" else 1)), (
            name
        )


BENCHOP = [
    (
        (0.15, [90, 100, 110], 100, 1, 0.03),
        [0.334542752, 0.608341881, 0.818694517],
        [0.026971755, 0.025609261, 0.015975259],
        [32.77068245, 38.41389153, 28.99509452],
    ),
    (
        (0.01, [97, 98, 99], 100, 0.25, 0.1),
        [0.138001660, 0.831964784, 0.998616182],
        [0.454451267, 0.512594211, 0.009158543],
        [10.68982994, 12.30738701, 0.224407208],
    ),
]


@pytest.mark.parametrize("case", BENCHOP, ids=["standard", "challenging"])
def test_benchop(case):
    market, *published = case
    np.testing.assert_allclose(greeks(*market)[:3], published, rtol=1e-7)
    # A dividend too small to matter sends the same calls through the finite differences.
    on_grids = greeks(*market, cash_dividends=[(0.1, 1e-12)])
    for found, expected in zip(on_grids[:3], published, strict=True):
        np.testing.assert_allclose(found, expected, atol=3e-4 * max(expected))


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("strike", [70, 100, 140])
def test_europeans_against_quantlib(kind, strike):
    ql = peers.ql
    option = peers.vanilla_option(kind, strike, 200, "european")
    option.setPricingEngine(
        ql.AnalyticEuropeanEngine(peers.process(ql.SimpleQuote(0.3), 100, 0.05, 0.02))
    )
    expected = [getattr(option, name)() for name in Greeks._fields]
    assert_close(greeks(0.3, 100, strike, 200 / 365, 0.05, 0.02, kind=kind), expected, 1e-12)


@pytest.mark.parametrize(("strike", "barrier"), [(100, 90), (80, 90), (120, 99), (100, 40)])
@pytest.mark.parametrize(("vol", "rate", "dividend"), [(0.3, 0.05, 0.02), (0.08, -0.01, 0.06)])
def test_barriers_against_quantlib(vol, rate, dividend, strike, barrier):
    def price(vol, spot, rate, passed):
        return peers.barrier_price(vol, spot, strike, 0.8 - passed, rate, dividend, barrier)

    expected = differences(price, vol, 100, rate, [1e-5, 1e-2, 1e-5, 1e-5])
    assert_close(greeks(vol, 100, strike, 0.8, rate, dividend, barrier=barrier), expected, 1e-5)


@pytest.mark.parametrize(
    ("kind", "vol", "spot", "maturity", "rate", "dividend"),
    [
        ("put", 0.15, 90, 1, 0.03, 0),
        ("put", 0.15, 110, 1, 0.03, 0),
        ("put", 0.5, 70, 2, 0.07, 0.02),
        ("put", 0.3, 100, 0.02, 0.05, 0),
        ("put", 0.25, 60, 1, 0.02, 0.06),
        ("call", 0.25, 120, 1, 0.03, 0.07),
        ("call", 0.3, 95, 0.5, 0.05, 0.05),
        ("call", 0.3, 105, 0.5, 0.05, 0),
    ],
)
def test_americans_against_quantlib(kind, vol, spot, maturity, rate, dividend):
    def price(vol, spot, rate, passed):
        return peers.american_price(vol, spot, 100, maturity - passed, rate, dividend, kind)

    expected = differences(price, vol, spot, rate, [1e-3, 0.05, 2e-4, maturity / 500])
    found = greeks(vol, spot, 100, maturity, rate, dividend, kind=kind, style="american")
    assert_close(found, expected, 1e-3)


@pytest.mark.parametrize(
    ("kind", "style"), [("call", "american"), ("put", "american"), ("put", "european")]
)
def test_cash_dividends_against_quantlib(kind, style):
    dividends = [(40, 1.5), (131, 1.5)]

    def price(vol, spot, rate, passed):
        days = round(passed * 365)
        nearer = [(day - days, amount) for day, amount in dividends]
        return peers.cash_price(vol, spot, 100, 180 - days, rate, 0, kind, style, nearer)

    expected = differences(price, 0.3, 102, 0.05, [3e-3, 0.5, 3e-3, 2 / 365])
    contract = {"kind": kind, "style": style, "cash_dividends": peers.in_years(dividends)}
    assert_close(greeks(0.3, 102, 100, 180 / 365, 0.05, **contract), expected, 2e-3)


@pytest.mark.parametrize(
    ("dividends", "spots"), [({}, (72, 77)), (CASH, (70, 75))], ids=["plain", "cash"]
)
def test_a_put_is_smooth_up_to_its_exercise_boundary(dividends, spots):
    spot = np.linspace(*spots, 101)
    found = greeks(0.28, spot, 100, 1, 0.07, **PUT, **dividends)
    first = np.argmax(found.gamma > 0)
    assert 5 < first < 80
    np.testing.assert_array_equal(np.array(found)[:, :first].T, [[-1, 0, 0, 0, 0]] * first)
    # Only gamma jumps there, to the value that the pricing equation demands when theta is 0.
    assert found.gamma[first] == pytest.approx(2 * 0.07 * 100 / (0.28 * spot[first]) ** 2, rel=0.01)
    assert found.delta[first] == pytest.approx(-1, abs=3e-3)
    at_the_money = greeks(0.28, 100, 100, 1, 0.07, **PUT, **dividends)._asdict()
    for name, values in zip(Greeks._fields, np.array(found)[:, first:], strict=True):
        curve = np.polynomial.Polynomial.fit(spot[first:], values, 4)(spot[first:])
        assert np.abs(values - curve).max() < 5e-3 * abs(at_the_money[name]), name


@pytest.mark.parametrize("vol", [0.002, 0.02])
def test_a_calm_put_has_the_greeks_of_the_perpetual_one(vol):
    def price(vol, spot, rate, passed):
        power = 2 * rate / vol**2
        return 100 / (1 + power) * (100 * power / (1 + power) / spot) ** power

    exact = differences(price, vol, 100, 0.08, [vol * 1e-4, vol**2, 1e-6, 1])
    found = greeks(vol, 100, 100, 3, 0.08, **PUT)
    for name in "delta", "gamma", "vega", "rho":
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=0.02), name


@METHODS
def test_results_have_the_form_of_the_arguments(method):
    assert {type(each) for each in greeks(0.2, 100, 100, 1, 0.03, 0.04, **method)} == {float}
    grid = greeks(0.2, 100, [90, 100, 110], [[0.1], [1]], 0.03, 0.04, **method)
    assert np.shape(grid) == (5, 2, 3)
    assert np.array(grid)[:, 1, 1].tolist() == list(greeks(0.2, 100, 100, 1, 0.03, 0.04, **method))
    assert np.shape(greeks([], 100, 100, 1, **method)) == (5, 0)
    series = greeks(pd.Series([0.2, 0.3], ["a", "b"]), 100, 100, 1, **method)
    assert pd.concat(series, axis=1).loc["b"].index.tolist() == list(Greeks._fields)


@METHODS
def test_greeks_are_nan_exactly_where_the_price_is(method):
    vol, spot = [0.2, -0.2, np.nan, 0.2, 0.2, 0, 0.2], [110, 110, 110, -1, 110, 110, 110]
    market = vol, spot, [100] * 6 + [0], [1, 1, 1, 1, -1, 1, 1], 0.03, 0.02
    missing = np.isnan(option_price(*market, **method))
    assert missing.tolist() == [False, True, True, True, True, False, False]
    assert (np.isfinite(greeks(*market, **method)) == ~missing).all()


@METHODS
def test_at_expiry_only_delta_is_left(method):
    found = greeks(0.2, [90, 100, 110], 100, 0, 0.05, **method)
    np.testing.assert_array_equal(found, [[0, 0.5, 1], *np.zeros((4, 3))])


@METHODS
def test_without_volatility_a_call_in_the_money_is_a_forward(method):
    found = greeks(0, 130, 100, 1, 0.05, **method)
    assert found[:3] == pytest.approx((1, 0, 0), abs=1e-4)


def test_a_barrier_of_zero_is_none_and_a_knocked_out_call_has_no_greeks():
    found = np.array(greeks(0.2, 100, 90, [1, 1, 0], 0.05, barrier=[0, 100, 105]))
    assert found[:, 0].tolist() == list(greeks(0.2, 100, 90, 1, 0.05))
    assert not found[:, 1:].any()
