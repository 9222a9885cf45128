import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from opframe.errors import InputError
from problems.pricing import status
from problems.pricing.api import Status, greeks, implied_volatility, option_price

CASH = {"style": "american", "cash_dividends": [(0.3, 1.0), (0.8, 1.0)]}
METHODS = pytest.mark.parametrize(
    "method",
    [{}, {"style": "american"}, {"barrier": 60}, CASH],
    ids=["european", "american", "barrier", "cash"],
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@METHODS
def test_scalars_give_scalars(method):
    price = option_price(0.25, 100, 105, 1, 0.03, 0.02, **method)
    result = implied_volatility(price, 100, 105, 1, 0.03, 0.02, **method)
    assert (type(price), type(result.vol), type(result.upper_vol)) == (float, float, float)
    assert result.status is Status.OK
    assert result.vol == result.upper_vol == pytest.approx(0.25)


@METHODS
def test_arrays_broadcast_and_may_be_empty(method):
    market = 100, np.array([90, 100, 110], np.int32), [[0.5], [2.0]], 0.03, 0.02
    result = implied_volatility(option_price(0.25, *market, **method), *market, **method)
    assert result.vol.shape == result.upper_vol.shape == result.status.shape == (2, 3)
    np.testing.assert_allclose(result.vol, 0.25)
    assert implied_volatility([], 100, 100, 1, kind=[], **method).status.shape == (0,)
    assert option_price([], 100, 100, 1, **method).shape == (0,)


def test_series_keep_their_index_and_their_gaps():
    index = list("wxyz")
    price = pd.Series([8, None, 8, 8], index, dtype="Float64")
    kind = pd.Series(["call", "put", " P", None], index, dtype="string")
    result = implied_volatility(price, 100, 100, 1, kind=kind)
    assert result.status.to_dict() == {"w": "ok", "x": "missing", "y": "ok", "z": "missing"}
    assert result.vol["w"] == result.vol["y"]
    assert option_price(result.vol, 100, 100, 1).index.tolist() == index
    with pytest.raises(InputError, match="price and spot have different indexes"):
        implied_volatility(price, pd.Series(100, index[::-1]), 100, 1)


@pytest.mark.parametrize("copies", [1, 600])
@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical])
@pytest.mark.parametrize("spellings", [("call", "put"), ("C", "P"), ("Call", "PUT")])
def test_kinds_in_any_container(spellings, container, copies):
    prices = option_price(0.2, 100, 90, 1, kind=container(list(spellings) * copies))
    np.testing.assert_allclose(np.diff(np.reshape(np.asarray(prices), (-1, 2))), -10)
    result = implied_volatility(12, 100, 90, 1, kind=container([*spellings, "calf"] * copies))
    assert list(result.status) == ["ok", "ok", "invalid"] * copies


def test_statuses_behave_as_strings():
    found = implied_volatility([8, -1, 8], 100, 100, 1).status
    assert (found == "ok").tolist() == (found == Status.OK).tolist() == [True, False, True]
    assert np.unique(found).tolist() == ["below-lower-bound", "ok"]
    assert [str(entry) for entry in found] == ["ok", "below-lower-bound", "ok"]
    assert pd.Series(found).value_counts()["ok"] == 2
    assert pd.DataFrame({"s": found}).to_csv(index=False).split()[2] == "below-lower-bound"
    assert pickle.loads(pickle.dumps(found)).tolist() == found.tolist()
    names = "OK BELOW ABOVE NO_TIME_VALUE NOT_UNIQUE KNOCKED_OUT EXPIRED MISSING INVALID"
    for name in names.split():
        assert list(Status)[getattr(status, name)].name.startswith(name)


@METHODS
def test_one_bad_quote_leaves_the_others_alone(method):
    good = [8, 100, 100, 1, 0.03, 0.02]
    faults = [(k, value, "missing") for k in range(6) for value in (np.nan, None)]
    faults += [(k, value, "invalid") for k in range(6) for value in (np.inf, -np.inf, "n/a?")]
    faults += [(1, 0, "invalid"), (1, -5, "invalid"), (2, -5, "invalid"), (4, 1e6, "invalid")]
    faults += [(3, 0, "expired"), (3, -1, "expired")]
    faults += [(0, -1, "below-lower-bound"), (0, 101, "above-upper-bound")]
    rows = [[*good[:k], value, *good[k + 1 :]] for k, value, _ in faults]
    result = implied_volatility(*zip(good, *rows, strict=True), **method)
    assert list(result.status) == ["ok"] + [expected for *_, expected in faults]
    assert result.vol[0] == implied_volatility(*good, **method).vol
    assert np.isnan([result.vol[1:], result.upper_vol[1:]]).all()


def test_masked_entries_are_missing():
    result = implied_volatility(np.ma.array([8, 8], mask=[False, True]), 100, 100, 1)
    assert list(result.status) == ["ok", "missing"]


@pytest.mark.parametrize("kind", ["call", "put"])
def test_european_prices_on_their_bounds(kind):
    rng = np.random.default_rng(0)
    strike, maturity = rng.uniform(1, 300, 5000), rng.uniform(0.001, 10, 5000)
    asset, cash = 100 * np.exp(-0.02 * maturity), strike * np.exp(-0.05 * maturity)
    receive, give = (asset, cash) if kind == "call" else (cash, asset)
    floor = np.maximum(receive - give, 0)
    prices = [floor - 1e-11, floor, floor + 1e-11, receive - 1e-11, receive]
    result = implied_volatility(prices, 100, strike, maturity, 0.05, 0.02, kind=kind)
    expected = ["below-lower-bound", "no-time-value", "ok", "ok", "above-upper-bound"]
    assert [set(row) for row in result.status] == [{name} for name in expected]
    assert (result.vol[1] == 0).all()


@pytest.mark.parametrize("style", ["european", "american"])
def test_a_zero_strike_leaves_no_time_value(style):
    market, contract = (100, 0, 1, 0.05, 0.02), {"kind": [["call"], ["put"]], "style": style}
    prices = option_price(0.3, *market, **contract)
    call = 100 if style == "american" else 100 * np.exp(-0.02)
    np.testing.assert_allclose(prices, [[call], [0]])
    result = implied_volatility(prices + np.array([-1, 0, 1]), *market, **contract)
    expected = ["below-lower-bound", "no-time-value", "above-upper-bound"]
    assert result.status.tolist() == [expected] * 2


@METHODS
def test_prices_at_expiry_and_of_unusable_input(method):
    prices = option_price([0.2, 0.2, 0.2, -0.2, np.nan], 110, 100, [0, 1e-300, -1, 1, 1], **method)
    np.testing.assert_allclose(prices, [10, 10, np.nan, np.nan, np.nan])


@METHODS
def test_wild_but_valid_input_gets_a_status_that_matches_its_volatility(method):
    strikes, maturities = [0, 1e-40, 99, 100, 1e40], [1e-100, 1e-12, 1, 100]
    markets = [(0, 0), (1e-310, 0), (0.5, 0.1), (0.1, 0.5), (-0.02, -0.2), (-0.2, -0.02)]
    rows = itertools.product([1e-320, 1e-30, 1.5, 99.999999], strikes, maturities, markets)
    value, strike, maturity, rate, dividend = np.array([(*row[:3], *row[3]) for row in rows]).T
    market = 100, strike, maturity, rate, dividend
    result = implied_volatility(value, *market, **method)
    solved = (result.status == "ok") | (result.status == "not-unique")
    assert np.isfinite(result.vol[solved]).all()
    assert not (result.vol[~solved] > 0).any()
    repriced = option_price(result.vol, *market, **method)
    np.testing.assert_allclose(repriced[solved], value[solved], rtol=1e-6, atol=1e-6)
    # Cash dividends alone have a further limit: a forward at most e⁵ times the spot.
    refused = ("cash_dividends" in method) & ((rate - dividend) * maturity > 5)
    assert ((result.status == "invalid") == refused).all()
    assert ((option_price(value, *market, **method) >= 0) != refused).all()


@pytest.mark.parametrize(
    ("method", "size"),
    [({}, 100_003), ({"style": "american"}, 1001), ({"barrier": 80}, 1001), (CASH, 301)],
)
def test_results_depend_neither_on_threads_nor_on_the_rest_of_the_batch(method, size, monkeypatch):
    rng = np.random.default_rng(0)
    price, strike, maturity = rng.uniform([[0], [80], [0.1]], [[25], [120], [2]], (3, size))
    results = []
    for threads in "123":
        monkeypatch.setenv("OPFRAME_THREADS", threads)
        results.append(implied_volatility(price, 100, strike, maturity, 0.03, 0.04, **method))
        np.testing.assert_array_equal(results[-1].vol, results[0].vol)
        assert (results[-1].status == results[0].status).all()
    for i in range(50):
        alone = implied_volatility(price[i], 100, strike[i], maturity[i], 0.03, 0.04, **method)
        np.testing.assert_array_equal(alone.vol, results[0].vol[i])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"style": "bermudan"}, "unknown style 'bermudan'"),
        ({"style": ["american"]}, "unknown style"),
        ({"kind": "cal"}, "did you mean 'call'"),
        ({"barrier": 90, "kind": "put"}, "kind must be 'call'"),
        ({"barrier": 90, "style": "american"}, "not an American"),
        ({"spot": "high"}, "spot must be a number"),
        ({"spot": [[1, 2], [3]]}, "spot must be a number or a rectangular array"),
        ({"maturity": np.timedelta64(30, "D")}, "maturity must be a real number of years"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"spot \(2,\), strike \(3,\)"),
    ],
)
@pytest.mark.parametrize("function", [implied_volatility, option_price, greeks])
def test_mistakes_in_the_call_are_named(function, change, message):
    with pytest.raises(InputError, match=message):
        function(8, **{"spot": 100, "strike": 100, "maturity": 1} | change)
