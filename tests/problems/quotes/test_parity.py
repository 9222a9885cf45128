import numpy as np
import pandas as pd
import pytest

from tests.problems.quotes.made_up import DIVIDEND, RATE, SIGMAS, SPOT, chain, symbols

STRIKES = np.arange(1000.0, 1500, 10)


def assert_market(table, tolerance=1e-9):
    years = table["maturity"].to_numpy()
    assert list(table["forward"]) == pytest.approx(
        SPOT * np.exp((RATE - DIVIDEND) * years), rel=tolerance
    )
    assert list(table["discount"]) == pytest.approx(np.exp(-RATE * years), rel=tolerance)


def test_exact_prices_give_the_exact_market_without_a_spot(iv):
    result = iv(chain())
    assert_market(result.table)
    assert result.vols == pytest.approx(SIGMAS)
    assert "put-call parity" in result.err


@pytest.mark.parametrize("seed", range(4))
def test_a_sixth_of_the_strikes_may_be_stale(iv, seed):
    rng = np.random.default_rng(seed)
    table = chain(strikes=STRIKES)
    stale = (table["kind"] == "call") & (rng.random(len(table)) < 1 / 6)
    mid = table.pop("price") + rng.uniform(-0.05, 0.05, len(table)) + 30 * stale
    assert_market(iv(table.assign(bid=mid - 0.2, ask=mid + 0.2)).table, 3e-4)


def test_an_expiry_with_one_pair_borrows_its_rate_and_one_with_none_is_missing(iv):
    table = pd.concat([chain(), chain([100], [1250.0]), chain([30]).query("kind == 'call'")])
    result = iv(table)
    assert_market(result.table[:18])
    assert result.statuses == 18 * ["ok"] + 4 * ["missing"]
    assert "no forward for 4 quotes, first in row 20" in result.err


def test_very_wide_quotes_do_not_set_their_own_discount(iv):
    tight, wide = chain([73], STRIKES), chain([146], rate=0.2)
    table = pd.concat([tight.assign(half=0.1), wide.assign(half=15)])
    mid = table.pop("price")
    found = iv(table.assign(bid=mid - table["half"], ask=mid + table["half"])).table
    assert found["discount"].iloc[-1] == pytest.approx(np.exp(-RATE * 0.4))


@pytest.mark.parametrize("by", ["ticker", "symbol", "spot"])
def test_markets_are_kept_apart(iv, by):
    parts = []
    for name, spot in ("AAA", 1200), ("BBB", 1290):
        part = chain(spot=spot, rate=spot / 40_000)
        parts.append(
            part.assign(**{by: {"ticker": name, "symbol": symbols(part, name), "spot": spot}[by]})
        )
    assert iv(pd.concat(parts)).vols == pytest.approx(2 * SIGMAS)


def test_a_rate_is_never_assumed(iv):
    assert "--rate" in iv(chain().query("kind == 'call'"), "--spot", SPOT).error
    assert "--rate" in iv(chain(strikes=[1250.0]), "--spot", SPOT).error
    assert "--rate" in iv(chain(), "--spot", SPOT, "--style", "american").error
    assert "--rate" in iv(chain().assign(price=5.0 + np.arange(16) // 2), "--spot", SPOT).error


def test_a_rate_column_can_be_set_aside_for_parity(iv):
    result = iv(chain().assign(rate=0.1), "--column", "rate=", "--dividend", 0.02)
    assert result.vols == pytest.approx(SIGMAS)
    assert "--dividend is not used" in result.err
