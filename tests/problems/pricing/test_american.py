import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opframe.errors import InputError
from problems.pricing.api import implied_volatility, option_price
from problems.pricing.markets import SweepPricer
from tests.problems.pricing.peers import american_price, reference, terms

PUT = {"kind": "put", "style": "american"}


@pytest.mark.parametrize("kind", ["put", "call"])
def test_reference_tables(kind):
    table = reference(f"american_{kind}")
    result = implied_volatility(table["price"], *terms(table), kind=kind, style="american")
    error = np.abs(result.vol - table["sigma"])
    assert (result.status == "ok").all()
    assert error.max() < 5e-5
    assert np.median(error) < 1e-5
    price = option_price(table["sigma"], *terms(table), kind=kind, style="american")
    np.testing.assert_allclose(price, table["price"], atol=2e-3)
    # The tables do tell the two styles apart.
    european = implied_volatility(table["price"], *terms(table), kind=kind)
    assert np.nanmax(np.abs(european.vol - table["sigma"])) > 1e-2


@pytest.mark.parametrize(("kind", "rate", "dividend"), [("put", 0.05, 0.01), ("call", 0.05, 0.06)])
def test_the_ladder_converges_at_second_order(kind, rate, dividend):
    table = reference(f"american_{kind}")
    table = table[(table["rate"] == rate) & (table["dividend"] == dividend)]
    quotes = table["price"] / table["strike"], table["spot"] / table["strike"], table["maturity"]
    errors = []
    for resolution in (1, 2):
        ladder = SweepPricer(rate, dividend, kind=kind, resolution=resolution)
        errors.append(np.abs(ladder.volatility(*quotes) - table["sigma"]).mean())
        np.testing.assert_allclose(ladder.price(table["sigma"], *quotes[1:]), quotes[0], atol=2e-5)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("maturity", [0.1, 0.26, 0.5])
def test_edge_data_close_to_the_exercise_boundary_and_far_out_of_the_money(maturity):
    ladder = SweepPricer(0.05, 0.01, resolution=2)
    for price in (5e-4, 0.02, 0.4):
        for excess in (5e-4, 0.02, 0.6):
            spot = 1 - price + excess
            vol = float(ladder.volatility(price, spot, maturity))
            shift = 1e-5 / maturity**0.5
            low, high = (
                american_price(vol + d, spot, 1, maturity, 0.05, 0.01) for d in (-shift, shift)
            )
            assert low < price < high


def test_quotes_a_fraction_of_a_cent_above_their_exercise_value():
    vols = np.linspace(0.2, 0.24, 41)
    prices = np.array([american_price(vol, 80, 100, 1, 0.05, 0) for vol in vols])
    held = prices > 20.0005
    assert prices[held].min() < 20.002
    result = implied_volatility(prices[held], 80, 100, 1, 0.05, **PUT)
    np.testing.assert_allclose(result.vol, vols[held], atol=2e-4)


@pytest.mark.parametrize("spot", [20, 28, 32, 80, 100])
def test_two_exercise_boundaries(spot):
    market = 3, -0.02, -0.06
    coarse, fine = (american_price(0.2, spot, 100, *market, nodes=n) for n in (400, 800))
    price = option_price(0.2, spot, 100, *market, **PUT)
    assert price == pytest.approx(2 * fine - coarse, abs=1e-3)
    assert price > 100 - spot + 0.1
    assert option_price(0.2, 55, 100, *market, **PUT) == pytest.approx(45, abs=1e-12)
    call = option_price(0.2, 100, spot, 3, -0.06, -0.02, style="american")
    assert call == pytest.approx(price, rel=1e-12)


@pytest.mark.parametrize(
    ("vol", "spot", "maturity", "rate", "dividend"),
    [
        (5.0, 100, 1.0, 0.05, 0.01),
        (5.0, 30, 0.1, 0.05, 0.08),
        (0.3, 100, 1e-6, 0.05, 0.0),
        (0.3, 99.99, 1e-6, 0.05, 0.0),
        (0.2, 100, 30.0, 0.05, 0.02),
        (0.2, 90, 2.0, 0.0, -0.03),
        (0.2, 90, 2.0, 0.04, 0.04),
        (0.2, 90, 2.0, 1e-9, 0.0),
        (0.02, 100, 1.0, 0.05, 0.0),
        (0.001, 100, 1.0, 0.03, 0.03),
        (0.9, 20, 1.0, 0.02, 0.08),
    ],
)
def test_extreme_markets_against_quantlib(vol, spot, maturity, rate, dividend):
    market = spot, 100, maturity, rate, dividend
    result = implied_volatility(american_price(vol, *market), *market, **PUT)
    assert result.vol == pytest.approx(vol, rel=3e-4)


@pytest.mark.parametrize("vol", [0.001, 0.01])
def test_a_calm_put_is_worth_the_perpetual_one(vol):
    power = 2 * 0.08 / vol**2
    perpetual = 100 / (1 + power) * (power / (1 + power)) ** power
    assert implied_volatility(perpetual, 100, 100, 1, 0.08, **PUT).vol == pytest.approx(vol, 2e-4)


@pytest.mark.parametrize(
    ("kind", "rate", "dividend"), [("call", 0.05, 0), ("put", 0, 0.02), ("put", -0.01, 0)]
)
def test_without_early_exercise_the_european_answer_is_given(kind, rate, dividend):
    market = 100, [80, 100, 120], 1, rate, dividend
    price = option_price(0.3, *market, kind=kind)
    assert option_price(0.3, *market, kind=kind, style="american").tolist() == price.tolist()
    result = implied_volatility(price, *market, kind=kind, style="american")
    np.testing.assert_allclose(result.vol, 0.3, rtol=1e-13)


def test_bounds():
    result = implied_volatility([19.99, 20, 20.01, 97, 99.9, 100, 101], 80, 100, 1, 0.05, **PUT)
    assert list(result.status) == [
        "below-lower-bound",
        "no-time-value",
        *["ok"] * 3,
        *["above-upper-bound"] * 2,
    ]
    assert (np.isfinite(result.vol) == (result.status == "ok")).all()
    for market in [(0, 120, 100, 1, 0.05), (0.3, 99.9, 100.2, 1, 0.05), (20, 80, 100, 1, 0)]:
        result = implied_volatility(*market, **PUT)
        assert result.status == "no-time-value"
        assert np.isnan(result.vol)


def test_the_lower_bound_is_the_best_exercise_time_without_volatility():
    times = np.linspace(0, 20, 200_001)
    bound = (100 * np.exp(-0.03 * times) - 60 * np.exp(-0.09 * times)).max()
    market = 60, 100, 20, 0.03, 0.09
    floor = option_price(0, *market, **PUT)
    assert floor == pytest.approx(bound, rel=1e-10)
    result = implied_volatility([40, floor - 1e-6, floor, floor + 0.5], *market, **PUT)
    assert list(result.status) == ["below-lower-bound"] * 2 + ["no-time-value", "ok"]
    assert result.vol[2] == 0


@given(
    vol=st.floats(0.001, 5),
    spot=st.floats(40, 250),
    maturity=st.floats(1e-6, 5),
    rate=st.floats(-0.05, 0.15),
    dividend=st.floats(-0.05, 0.15),
    kind=st.sampled_from(["call", "put"]),
)
def test_round_trip_and_order_of_prices(vol, spot, maturity, rate, dividend, kind):
    market, style = (spot, 100, maturity, rate, dividend), {"kind": kind, "style": "american"}
    floor, price, higher = option_price([0, vol, 1.02 * vol], *market, **style)
    assert floor <= price <= higher + 1e-6
    assert price >= option_price(vol, *market, kind=kind) - 1e-12
    result = implied_volatility(price, *market, **style)
    if price > floor + 1e-6:
        assert result.vol == pytest.approx(vol, rel=1e-5)
    else:
        assert result.status in ("ok", "no-time-value")


def test_a_ladder_gives_nan_outside_its_range_and_refuses_bad_settings():
    vol = SweepPricer(0.05).volatility([0.1, 0.25, 1.0, np.nan, 0.3], 0.75, [1, 1, 1, 1, 0])
    assert np.isnan(vol).all()
    for settings in [{"kind": "straddle"}, {"resolution": 0}, {"dividend": np.nan}]:
        with pytest.raises(InputError, match=next(iter(settings))):
            SweepPricer(0.05, **settings)
