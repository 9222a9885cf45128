"""Strikes, prices and spots in different units never give a quiet `ok`."""

import numpy as np
import pandas as pd
import pytest

from tests.problems.quotes.made_up import (
    DIVIDEND,
    MARKET,
    RATE,
    SIGMAS,
    SPOT,
    chain,
    dated,
    plain,
    with_spreads,
)

SCALES = [
    ("strike", 1000),
    ("strike", 100),
    ("strike", 10),
    ("strike", 0.01),
    ("price", 100),
    ("price", 0.01),
    ("price", 1 / SPOT),
    ("price", 100 / SPOT),
]


@pytest.mark.parametrize(("name", "factor"), [*SCALES, ("spot", 100), ("spot", 0.01)])
def test_the_advice_mends_the_file(iv, name, factor):
    table = plain()
    table[name] *= factor
    mended = iv(table, *iv(table).advice)
    assert mended.vols == pytest.approx(SIGMAS)
    assert not mended.warnings


@pytest.mark.parametrize("part", ["kind == 'call'", "kind == 'put'", "strike == 1300"])
@pytest.mark.parametrize(("name", "factor"), [*SCALES, ("price", 50), ("price", 0.1)])
def test_part_of_a_chain_is_not_quiet_either(iv, name, factor, part):
    table = plain().query(part).copy()
    table[name] *= factor
    result = iv(table)
    assert "--scale" in (result.error if result.code else result.warnings)


@pytest.mark.parametrize("factor", [0.01, 1 / SPOT])
def test_prices_that_are_too_low_show_out_of_the_money_too(iv, factor):
    table = chain(strikes=[1000.0, 1100, 1180, 1350, 1450])
    table = table[(table["kind"] == "call") == (table["strike"] > SPOT)]
    assert not iv(table, *MARKET).warnings
    assert "--scale price=" in iv(table.assign(price=factor * table["price"]), *MARKET).warnings


@pytest.mark.parametrize(("name", "factor"), SCALES[:6])
def test_parity_tells_the_units_where_there_is_no_spot(iv, name, factor):
    table = dated()
    table[name] *= factor
    assert f"--scale {name}={1 / factor:g}" in iv(table).error
    assert iv(table, "--scale", f"{name}={1 / factor}").vols == pytest.approx(SIGMAS)


def test_the_scale_of_prices_covers_bids_and_asks(iv):
    table = with_spreads(dated())
    expected = iv(table, *MARKET).table
    table[["bid", "ask"]] /= SPOT
    for scale in "price=spot", f"price={SPOT}":
        found = iv(table, *MARKET, "--scale", scale).table
        assert np.allclose(found[["bid_vol", "ask_vol"]], expected[["bid_vol", "ask_vol"]])


def test_one_odd_underlying_draws_a_warning_and_spares_the_others(iv):
    odd = plain().assign(ticker="PENCE", strike=100 * plain()["strike"])
    result = iv(pd.concat([plain().assign(ticker="A"), plain().assign(ticker="B"), odd]))
    assert "the quotes on PENCE make no sense" in result.warnings
    assert result.vols[:32] == pytest.approx(2 * SIGMAS)


def test_a_refusal_can_be_overruled(iv):
    assert iv(plain().assign(spot=SPOT / 100), "--scale", "price=1").code == 0


def coins(root, level, in_coins):
    """A chain as Tardis saves it: times in microseconds, no rate, and expiries at 08:00 UTC."""
    table = chain(rate=0, dividend=0)
    strike = table["strike"] * level / SPOT
    terms = zip(table["expiry"], strike, table["kind"], strict=True)
    return pd.DataFrame(
        {
            "symbol": [f"{root}-{d:%d%b%y}-{k:.4f}-{c[0]}".upper() for d, k, c in terms],
            "timestamp": int(pd.Timestamp("2024-01-02 08:00Z").timestamp()) * 10**6,
            "mark_price": table["price"] / SPOT * (1 if in_coins else level),
            "mark_iv": 100 * table["sigma"],
            "underlying_price": level,
        }
    )


def test_a_coin_exchange_may_mix_prices_in_coins_and_in_dollars(iv):
    parts = (
        ("BTC", 50_000, True),
        ("ETH", 250, True),
        ("SOL_USDC", 125, False),
        ("XRP_USDC", 0.625, False),
    )
    result = iv(pd.concat(coins(*part) for part in parts))
    assert result.vols == pytest.approx(4 * SIGMAS, abs=1e-3)
    assert not result.warnings


def test_prices_in_coins_are_worth_the_discounted_forward(iv):
    assert iv(coins("BTC", 50_000, True), "--rate", "5%").vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize("flags", [MARKET, []])
def test_a_vendors_file_that_was_already_converted_is_left_alone(iv, flags):
    names = {"kind": "cp_flag", "strike": "strike_price", "bid": "best_bid", "ask": "best_offer"}
    assert iv(with_spreads(dated()).rename(columns=names), *flags).vols == pytest.approx(SIGMAS)


@pytest.mark.parametrize(("header", "count"), [("Maturity (months)", 12), ("T [weeks]", 365 / 7)])
def test_other_units_of_time(iv, header, count):
    table = plain().assign(maturity=count * plain()["maturity"])
    assert iv(table.rename(columns={"maturity": header})).vols == pytest.approx(SIGMAS)
    assert iv(table, "--scale", f"maturity={1 / count}").vols == pytest.approx(SIGMAS)


def test_rates_in_per_cent_and_fractions_under_a_header_that_says_per_cent(iv):
    table = plain().assign(rate=100 * RATE, dividend=100 * DIVIDEND)
    assert iv(table, *iv(table).advice).vols == pytest.approx(SIGMAS)
    table = plain().assign(dividend=100 * DIVIDEND)
    assert iv(table).advice == ["--scale", "dividend=1%"]
    table = plain().rename(columns={"rate": "Rate (%)"})
    assert iv(table, *iv(table).advice).vols == pytest.approx(SIGMAS)
