import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.pricing.api import implied_volatility, option_price
from problems.pricing.barrier import price_and_vega
from tests.problems.pricing.peers import barrier_price, reference, terms


def test_reference_prices_vegas_and_volatilities():
    table = reference("down_and_out_call")
    price, vega = price_and_vega(table["sigma"], *terms(table), table["barrier"])
    np.testing.assert_allclose(price, table["price"], atol=2e-13, rtol=0)
    np.testing.assert_allclose(vega, table["vega"], atol=1e-11, rtol=0)
    result = implied_volatility(table["price"], *terms(table), barrier=table["barrier"])
    assert np.abs([result.vol, result.upper_vol] - table["sigma"]).min(axis=0).max() < 1e-9
    assert ((result.status == "not-unique") == (result.vol < result.upper_vol)).all()
    assert set(result.status) == {"ok", "not-unique"}


def test_a_price_with_two_volatilities():
    result = implied_volatility(5.6, 100, 100, 1, 0.05, barrier=95)
    assert result.status == "not-unique"
    assert (result.vol, result.upper_vol) == pytest.approx((0.0796140793, 0.2237164374), abs=1e-10)


def test_prices_at_and_around_a_peak():
    peak = option_price(np.linspace(0.08, 0.22, 20_001), 100, 100, 1, 0.05, barrier=95).max()
    result = implied_volatility([peak - 1e-7, peak + 1e-7, 1], 100, 100, 1, 0.05, barrier=95)
    assert list(result.status) == ["not-unique", "above-upper-bound", "below-lower-bound"]
    assert 0 < result.upper_vol[0] - result.vol[0] < 1e-3


def test_the_outermost_roots_match_a_dense_scan():
    rng = np.random.default_rng(0)
    vols, counts = np.geomspace(2e-3, 20, 4000), set()
    for _ in range(300):
        strike, barrier = rng.uniform(92, 112), rng.uniform(88, 99.5)
        market = 100, strike, rng.uniform(0.2, 4), rng.uniform(0, 0.1), rng.uniform(0, 0.03)
        prices = option_price(vols, *market, barrier=barrier)
        target = prices[rng.integers(800, 2400)] * (1 + 1e-7)
        (cells,) = np.nonzero(np.diff(prices > target))
        counts.add(len(cells))
        if len(cells):
            result = implied_volatility(target, *market, barrier=barrier)
            assert result.vol <= vols[cells[0] + 1]
            assert result.upper_vol >= vols[cells[-1]]
            found = option_price([result.vol, result.upper_vol], *market, barrier=barrier)
            np.testing.assert_allclose(found, target, rtol=1e-11, atol=1e-13)
    assert {1, 2} <= counts


def test_three_roots_are_seen_until_the_turning_points_merge():
    vols, widths = np.geomspace(0.1, 5, 5000), []
    for strike in np.arange(61, 80, 0.02):
        market = 100, strike, 1, 0, 0.14
        prices = option_price(vols, *market, barrier=89.7)
        turns = np.flatnonzero(np.diff(np.diff(prices) > 0)) + 1
        if len(turns) == 2:
            peak, trough = vols[turns]
            target = 0.2 * prices[turns[0]] + 0.8 * prices[turns[1]]
            result = implied_volatility(target, *market, barrier=89.7)
            assert result.status == "not-unique"
            assert result.vol < peak < trough < result.upper_vol
            widths.append(trough / peak)
    assert min(widths) < 1.15  # Narrower than one step of the scan.


@given(
    vol=st.floats(0.001, 5),
    strike=st.floats(1, 200),
    maturity=st.floats(1e-6, 10),
    rate=st.floats(-0.05, 0.15),
    dividend=st.floats(-0.05, 0.15),
    barrier=st.floats(10, 99.99),
)
def test_round_trip(vol, strike, maturity, rate, dividend, barrier):
    market = 100, strike, maturity, rate, dividend
    price, vega = price_and_vega(vol, *market, barrier)
    if vol > 0.05:  # Below, QuantLib's power of L/S overflows.
        assert price == pytest.approx(barrier_price(vol, *market, barrier), abs=1e-10)
    result = implied_volatility(price, *market, barrier=barrier)
    assert result.status in ("ok", "not-unique", "no-time-value") or abs(vega) < 1e-9
    if abs(vega) > 1e-5:
        assert result.vol - 1e-7 < vol < result.upper_vol + 1e-7


def test_barriers_that_are_crossed_absent_or_unusable():
    barriers = [100, 110, 0, -1, np.inf, np.nan, 90]
    kinds = ["call"] * 6 + ["put"]
    result = implied_volatility(8, 100, 100, 1, kind=kinds, barrier=barriers)
    expected = ["knocked-out"] * 2 + ["ok", "invalid", "invalid", "missing", "invalid"]
    assert list(result.status) == expected
    assert result.vol[2] == implied_volatility(8, 100, 100, 1).vol
    assert np.isnan(np.delete(result.vol, 2)).all()
    prices = option_price(result.vol[2], 100, 100, 1, kind=kinds, barrier=barriers)
    np.testing.assert_allclose(prices, [0, 0, 8] + [np.nan] * 4)


def test_prices_that_say_nothing_of_the_volatility():
    worthless = implied_volatility(0, 100, 120, 1, 0.05, barrier=90)
    assert (worthless.status, worthless.vol) == ("no-time-value", 0)
    # With the strike on the barrier and no drift, the call is worth S − L at any volatility.
    flat = implied_volatility(10, 100, 90, 1, barrier=90)
    assert (flat.status, flat.vol, flat.upper_vol) == ("not-unique", 0, np.inf)


def test_a_zero_strike_leaves_the_chance_of_survival():
    price = option_price(0.3, 100, 0, 1, 0.02, barrier=80)
    assert price == pytest.approx(barrier_price(0.3, 100, 1e-12, 1, 0.02, 0, 80))
    assert implied_volatility(price, 100, 0, 1, 0.02, barrier=80).vol == pytest.approx(0.3)
