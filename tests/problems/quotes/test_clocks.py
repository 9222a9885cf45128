"""When options expire, and when quotes were taken."""

import pandas as pd
import pytest

from tests.problems.quotes.made_up import MARKET, SIGMAS, dated


@pytest.fixture
def hours(iv):
    """The hours to expiry of each quote, and the warnings."""

    def run(*flags, **columns):
        table = pd.DataFrame({"kind": ["call"], "strike": 1250, "price": 5}).merge(
            pd.DataFrame({k: v if isinstance(v, list) else [v] for k, v in columns.items()}),
            how="cross",
        )
        result = iv(table, *MARKET, "--style", "european", *flags)
        return [round(365 * 24 * years, 6) for years in result.table["years"]], result.warnings

    return run


EVE = {"date": "2024-06-20 15:30", "expiry": "2024-06-21"}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (EVE, 24.5),
        (EVE | {"root": "NDX"}, 18),
        (EVE | {"ticker": "^NDX", "tradingClass": "NDXP"}, 24.5),
        (EVE | {"root": "ｎｄｘ."}, 18),
        (EVE | {"ticker": "VIX"}, 18),
        (EVE | {"ticker": "SPX", "am_settlement": 1}, 18),
        (EVE | {"root": "SPX", "Settlement": "PM"}, 24.5),
        (EVE | {"date": "2024-06-20", "time": "3:30 PM"}, 24.5),
        (EVE | {"date": "20240620153000"}, 24.5),
        (EVE | {"date": "2024-06-20T10:00Z", "ticker": "NIFTY"}, 24),
        (EVE | {"date": "2024-06-20T00:00Z"}, 44),
        (EVE | {"date": "2024-06-20T04:00Z"}, 40),
        (EVE | {"date": 1718841600}, 44),
        ({"date": "2024-06-20T00:00Z", "expiry": "2024-06-21T00:00Z"}, 24),
        ({"date": "2024-06-20T00:00Z", "expiry": "2024-06-21T08:00Z"}, 32),
        ({"date": "2024-03-09T08:00Z", "expiry": "2024-03-11T08:00Z"}, 48),  # Summer time starts.
        ({"date": "2024-03-09 08:00", "symbol": "ETH-11MAR24-1250-C"}, 48),
        ({"date": "2024-06-20 15:30", "symbol": "$SPX|20240621|1250.00WC"}, 24.5),
        ({"date": "2014-06-19 15:45", "symbol": "SPX140621C01250000"}, 17.75),
        ({"date": "2014-06-19", "expiry": "2014-06-21"}, 24),
        ({"date": "2014-04-16 16:00", "expiry": "2014-04-19"}, 24),  # Good Friday.
        ({"date": "2024-06-20", "expiry": "2024-06-22"}, 48),
    ],
)
def test_hours_to_expiry(hours, columns, expected):
    assert hours(**columns) == ([expected], "")


@pytest.mark.parametrize("stamp", ["2024-06-20T00:00Z", "2024-06-19T23:59:59Z"])
def test_midnight_is_a_time_of_day(iv, stamp):
    text = f"symbol,timestamp,price\nSPXW240621C05000000,{stamp},20\n"
    assert iv(text, "--spot", 5000, "--rate", 0.05).vols == pytest.approx([0.1370], abs=1e-4)


def test_midnight_among_other_times_and_from_the_flag(hours):
    stamps = ["2024-06-19 23:00", "2024-06-20 00:00", "2024-06-20 01:00"]
    assert hours(date=stamps, expiry=3 * ["2024-06-21"])[0] == [41, 40, 39]
    assert hours("--date", stamps[1], expiry="2024-06-21")[0] == [40]


def test_roots_in_the_column_of_tickers(hours):
    columns = {name: 2 * [value] for name, value in EVE.items()}
    assert hours(ticker=["SPX", "SPXW"], **columns) == ([18, 24.5], "")


@pytest.mark.parametrize(
    ("columns", "doubt", "flags", "expected"),
    [
        ({"ticker": "^SPX"}, "no known roots", ["--expiry-time", "09:30"], 18),
        ({"ticker": "^SPX", "root": "SZP"}, "no known roots", ["--expiry-time", "09:30"], 18),
        ({"date": "2024-06-20T15:00+09:00"}, "east of", ["--expiry-time", "9:00 Asia/Tokyo"], 18),
        ({"date": "2024-06-20 00:00:00"}, "00:00 is taken", ["--date", "2024-06-20 00:00"], 40),
    ],
)
def test_a_doubt_of_hours_draws_a_warning_that_a_flag_settles(
    hours, columns, doubt, flags, expected
):
    assert doubt in hours(**EVE | columns)[1]
    assert hours(*flags, **EVE | columns) == ([expected], "")


def test_a_header_may_give_the_time_of_its_prices(iv):
    text = "quote_date,expiration,strike,type,bid_1545,ask_1545,bid_eod,ask_eod,"
    text += "active_underlying_price_eod,active_underlying_price_1545\n"
    text += "2024-06-20,2024-06-21,1250,C,5,6,9,10,1260,1250\n"
    result = iv(text, "--rate", 0)
    assert result.table["years"][0] * 365 * 24 == pytest.approx(24.25)
    assert "column 'active_underlying_price_1545'" in result.err


def test_quotes_fetched_one_by_one_are_one_chain_and_snapshots_are_not(iv):
    stamps = pd.date_range("2024-01-02 16:00", periods=16, freq="10ms")
    assert iv(dated().assign(date=stamps)).vols == pytest.approx(SIGMAS, abs=1e-6)
    both = [
        dated(spot=spot).assign(date=at) for spot, at in zip((1250, 1200), stamps, strict=False)
    ]
    assert iv(pd.concat(both)).vols == pytest.approx(2 * SIGMAS, abs=1e-6)


def test_the_expiry_flag(iv):
    table = dated()[:8].drop(columns="expiry")
    assert iv(table, "--expiry", "15 März 2024").vols == pytest.approx(SIGMAS[:8])
    assert "not a clear date" in iv(table, "--expiry", "03/04/2024").error
    assert "one date to all the expiries" in iv(dated(), "--expiry", "2024-03-15").warnings
    assert "--expiry-time" in iv(dated(), "--expiry-time", "16:00 Mars/Olympus").error
