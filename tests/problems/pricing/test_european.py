import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from problems.pricing import european
from problems.pricing.api import implied_volatility, option_price
from problems.pricing.european import normalised_call, normalised_put, total_volatility
from problems.pricing.special import EPSILON
from tests.problems.pricing.peers import exact_call_and_put, reference, terms


@pytest.fixture(scope="module")
def table():
    return reference("european")


def kinds(table):
    return np.char.replace(table["kind"], "european_", "")


def test_every_reference_row_is_inverted_to_the_limit_of_its_conditioning(table):
    result = implied_volatility(table["price"], *terms(table), kind=kinds(table))
    error = np.abs(result.vol / table["sigma"] - 1)
    forward = table["spot"] * np.exp((table["rate"] - table["dividend"]) * table["maturity"])
    out_of_the_money = (forward < table["strike"]) == (kinds(table) == "call")
    condition = 1 + table["price"] / (table["vega"] * table["sigma"])
    assert (result.status == "ok").all()
    assert error[out_of_the_money].max() < 1e-13
    assert (error < 8 * EPSILON * condition).all()


def test_reference_prices(table):
    price = option_price(table["sigma"], *terms(table), kind=kinds(table))
    np.testing.assert_allclose(price, table["price"], rtol=1e-12)


@given(log_s=st.floats(-20, 2.3), deviations=st.floats(-30, 30))
@example(log_s=-20.0, deviations=0.0)
@example(log_s=2.3, deviations=0.0)
def test_normalised_prices_and_their_inverse_against_mpmath(log_s, deviations):
    s = np.exp(log_s)
    k = np.exp(deviations * s)
    call, put = exact_call_and_put(k, s)
    assert normalised_call(k, s) == pytest.approx(call, rel=2e-12, abs=0)
    assert normalised_put(k, s) == pytest.approx(put, rel=2e-12, abs=0)
    result = implied_volatility(min(call, put), 1, k, 1, kind="call" if k > 1 else "put")
    if 1e-100 < k < 1e100:
        vega = np.exp(-((np.log(k) / s - s / 2) ** 2) / 2) / np.sqrt(2 * np.pi)
        assert abs(result.vol - s) < 16 * EPSILON * (s + min(call, put) / vega)
    else:
        assert result.status == "invalid"


@mpmath.workdps(80)
def test_total_volatility_over_the_plane_of_call_and_put_prices():
    call, put = np.geomspace(1e-12, 0.999, 40)[:, None], np.geomspace(1e-12, 50, 30)
    s = total_volatility(call, put)
    assert s.shape == (40, 30)
    for i, j in [(0, 0), (0, 29), (39, 0), (39, 29), (20, 15), (33, 25), (35, 3), (3, 4)]:
        k = 1 + mpmath.mpf(put[j]) - mpmath.mpf(call[i, 0])
        exact = exact_call_and_put(k, s[i, j])
        assert exact == pytest.approx((call[i, 0], put[j]), rel=2e-12, abs=0)


def test_total_volatility_on_and_beyond_the_bounds():
    s = total_volatility([0, 0.2, 0, -0.1, 0.1, 1, 1.2, np.nan], [0.2, 0, 0, 0.1, -0.1, 1, 0.1, 1])
    np.testing.assert_array_equal(s, [0, 0, 0] + [np.nan] * 5)
    assert total_volatility(0.1, 0.1).shape == ()


def test_normalised_prices_at_their_limits():
    assert normalised_call([0.5, 1, 2], 0).tolist() == [0.5, 0, 0]
    assert normalised_put([0.5, 1, 2], np.inf).tolist() == [0.5, 1, 2]
    assert normalised_call(0, 0.2) == 1
    assert np.isnan(normalised_call(1, [-1, np.nan])).all()


def test_the_table_and_the_fallback_agree_and_the_table_serves_ordinary_quotes():
    rng = np.random.default_rng(0)
    x, c = 10 ** rng.uniform(-12, 2.5, 50_000), 10 ** -(10 ** rng.uniform(-12, 2.5, 50_000))
    c[:2] = 5e-324, 1e-310
    european._fill_gaps(x, c, 1 - c, plain := np.full(x.size, np.nan))
    np.testing.assert_allclose(european.invert(np.array([x, c, 1 - c])), plain, rtol=1e-14)
    european._locate(x, c, 1 - c, place := np.empty((3, x.size)))
    european._look_up(place, european._table(), s := np.empty(x.size))
    european._polish(x, c, 1 - c, s)
    assert np.isfinite(s[(plain < 4) & (c > 1e-290)]).all()


@given(
    vol=st.sampled_from([0.001, 0.2, 5.0]) | st.floats(0.001, 5),
    maturity=st.sampled_from([1e-9, 1 / 365, 2.0]) | st.floats(1e-9, 2),
    deviations=st.floats(-3, 3),
    rate=st.floats(-0.1, 0.2),
    dividend=st.floats(-0.1, 0.2),
    kind=st.sampled_from(["call", "put"]),
)
def test_round_trip(vol, maturity, deviations, rate, dividend, kind):
    s = vol * maturity**0.5
    market = 100, 100 * np.exp((rate - dividend) * maturity + deviations * s), maturity, rate
    price = option_price(vol, *market, dividend, kind=kind)
    result = implied_volatility(price, *market, dividend, kind=kind)
    assert result.status == "ok"
    assert result.vol == pytest.approx(vol, rel=1e-7)
