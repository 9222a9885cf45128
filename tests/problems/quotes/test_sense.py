"""Stale prices, and the checks of a file as a whole."""

import numpy as np
import pytest

from tests.problems.quotes.made_up import MARKET, RATE, SIGMAS, SPOT, chain, dated, with_spreads

STALE = 1.3 * dated()["price"]


@pytest.mark.parametrize(
    "headers",
    [("PX_BID", "PX_ASK"), ("closing bid", "closing offer"), ("bid1", "ask1"), ("Geld", "Brief")],
)
def test_a_bid_and_an_ask_by_any_name_win_over_a_close(iv, headers):
    decoys = {
        f"{a}{side}{b}": 7
        for a, b in [("", "_size"), ("underlying_", "")]
        for side in ("bid", "ask")
    }
    table = with_spreads(dated().assign(close=STALE, **decoys))
    table = table.rename(columns=dict(zip(("bid", "ask"), headers, strict=True)))
    assert iv(table).vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize("header", ["SttlmPric", "Settle Price", "结算价"])
def test_a_settlement_price_wins_over_the_last_trade_unless_it_is_not_set(iv, header):
    table = dated().rename(columns={"price": header})
    assert iv(table.assign(last=STALE)).vols == pytest.approx(SIGMAS)
    assert iv(table.assign(last=table[header], **{header: 0})).vols == pytest.approx(SIGMAS)


def test_a_settlement_price_far_from_the_days_trades_may_be_yesterdays(iv):
    table = dated().rename(columns={"price": "last"}).assign(settle=STALE, volume=5)
    assert iv(table, *MARKET, *iv(table, *MARKET).advice).vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize("price", [STALE, SPOT])
def test_a_price_outside_the_spread_gives_way_to_the_mid(iv, price):
    table = with_spreads(dated()).assign(Price=price)
    result = iv(table, *MARKET)
    assert result.vols == pytest.approx(SIGMAS)
    assert result.advice == ["--column", "price=Price"]
    assert "price     column 'Price'" in iv(table, *MARKET, *result.advice).err


def test_the_close_of_a_contract_that_did_not_trade_draws_a_warning(iv):
    table = dated().rename(columns={"price": "close"})
    assert not iv(table.assign(volume=3)).warnings
    assert (
        "2 quotes did not trade, first in row 16"
        in iv(table.assign(volume=14 * [3] + [0, 0])).warnings
    )


@pytest.mark.parametrize("sides", [{"bid": 5}, {"bid": "", "ask": ""}, {"Buy": 5, "Sell": 6}])
def test_a_close_beside_sides_that_give_no_mid_draws_a_warning(iv, sides):
    table = dated().rename(columns={"price": "close"}).assign(**sides)
    assert "'close' may be stale" in iv(table).warnings
    assert not iv(table, "--column", "last=close").warnings


def test_a_snapshot_of_zeros_gives_way_to_the_next(iv):
    table = with_spreads(dated().assign(bid_1545=0, ask_1545=0))
    table = table.rename(columns={"bid": "bid_eod", "ask": "ask_eod"})
    assert iv(table).vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize("name", ["expiry", "date", "strike", "kind", "price"])
def test_an_empty_column_is_called_empty(iv, name):
    assert f"column {name!r} is empty" in iv(dated().assign(**{name: ""}), *MARKET).error


def test_a_closed_market_names_the_way_to_its_last_prices(iv):
    table = dated().rename(columns={"price": "last"}).assign(bid=0, ask=0)
    assert iv(table, *MARKET, *iv(table, *MARKET).advice).vols == pytest.approx(SIGMAS)


def test_two_columns_with_one_header_matter_only_if_they_are_used(iv):
    table = with_spreads(dated()).assign(last=1, other=2).rename(columns={"other": "last"})
    assert iv(table).vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize("flags", [["--spot", 1.01 * SPOT], ["--dividend", "5%"], ["--rate", 0]])
def test_a_wrong_market_parts_calls_from_puts(iv, flags):
    assert "calls and puts near the money differ" in iv(dated(), *MARKET, *flags).warnings


def test_a_gap_within_the_spreads_is_no_cause_for_a_warning(iv):
    assert not iv(with_spreads(dated(), half=12), *MARKET, "--rate", 0).warnings


def test_many_impossible_prices(iv):
    calls = chain(strikes=np.arange(900.0, 1300, 50)).query("kind == 'call'")
    warnings = iv(calls, "--spot", 1.06 * SPOT, "--rate", RATE).warnings
    assert "have a price that no volatility gives" in warnings


@pytest.mark.parametrize("spell", [lambda v: v, lambda v: 100 * v, lambda v: f"{v:.2%}"])
def test_the_files_own_volatilities_check_ours(iv, spell):
    table = dated().assign(IV=[spell(vol) for vol in SIGMAS])
    result = iv(table)
    assert not result.warnings
    assert "column 'IV' by 0.00 points" in result.err
    assert "differ from the file's column 'IV'" in iv(table, "--date", "2023-11-02").warnings


def test_a_date_after_the_expiries(iv):
    assert "most quotes have expired" in iv(dated(), *MARKET, "--date", "2025-01-02").warnings
