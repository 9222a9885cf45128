"""Each vendor's layout, with made-up numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.problems.quotes.made_up import (
    DIVIDEND,
    MARKET,
    RATE,
    SIGMAS,
    SPOT,
    black_scholes,
    chain,
    plain,
    smile,
    symbols,
)

DATA = Path(__file__).parents[2] / "data"
SIDE = "Last Sale,Net,Bid,Ask,Vol,IV,Open Int"
HEADER = f"Expiration Date,Calls,{SIDE},Strike,Puts,{SIDE}\n"


def cboe_row(date, stem, strike, years):
    sides = []
    for kind in "call", "put":
        mid = black_scholes(kind, strike, years, smile(strike)) if years > 0 else 1.0
        symbol = f"{stem}{kind[0].upper()}{1000 * strike:08}"
        sides.append(f"{symbol},0,-1.5,{0.99 * mid},{1.01 * mid},12,0.9,340")
    return f"{date},{sides[0]},{strike}.000,{sides[1]}\n"


def test_newer_cboe_download_needs_no_flag(iv):
    text = "\nSome Index,Last: 1250.0,Change:  3.5\n"
    text += '"Date: January 2, 2024 at 4:30 PM EST",Bid: 1240,Ask: 1260,Size: 1*1,Volume: 0\n'
    text += HEADER + cboe_row("Tue Jan 02 2024", "SPXW240102", 1250, 0)
    strikes = 1200, 1250, 1300
    for strike in strikes:  # SPX stops at the open, and SPXW at the close.
        text += cboe_row("Fri Jan 19 2024", "SPX240119", strike, (17 - 7 / 24) / 365)
        text += cboe_row("Fri Jan 19 2024", "SPXW240119", strike, (17 - 0.5 / 24) / 365)
    result = iv(text)
    assert result.statuses == 2 * ["expired"] + 12 * ["ok"]
    assert result.vols[2:] == pytest.approx(smile(np.repeat(strikes, 4)), abs=1e-8)
    assert list(result.table["kind"]) == 7 * ["call", "put"]
    assert list(result.table["Symbol"].str[-9]) == 7 * ["C", "P"]
    assert "warning" not in result.err


def test_older_cboe_download_gives_its_spot_and_month_first_dates(iv):
    text = "ABC (Abc Inc.),1250.0,-9.5\nJan 02 2024 @ 10:00 ET,Bid,1249,Ask,1251,Size,2x1,Vol,7\n"
    text += HEADER + cboe_row("03/01/2024", "ABC240301", 1300, 59.25 / 365)
    result = iv(text.replace("\n", "\r\n"), "--rate", RATE, "--dividend", DIVIDEND)
    assert result.vols == pytest.approx(2 * [smile(1300)])
    assert (result.table["bid_vol"] < result.vols).all()
    assert (result.table["ask_vol"] > result.vols).all()
    assert "if ABC is a stock, its options are American" in result.err


@pytest.mark.parametrize(
    "header",
    [
        "maturity,put,strike,call",
        "maturity,Put Price,strike,Call Price",
        "maturity,[P_LAST],strike,[C_LAST]",
        ",PUTS,,CALLS\nmaturity,LTP,strike,LTP",
    ],
)
def test_other_ways_to_put_calls_beside_puts(iv, header):
    call, put = chain()["price"][:2]
    result = iv(f"{header}\n0.2,{put},1150,{call}\n", *MARKET)
    assert result.vols == pytest.approx(SIGMAS[:2])


def yfinance():
    table = chain()
    return pd.DataFrame(
        {
            "contractSymbol": symbols(table, "SPXW"),
            "lastTradeDate": "2023-11-20 19:37:33+00:00",
            "strike": table["strike"],
            "lastPrice": 2 * table["price"],
            "bid": table["price"] - 0.5,
            "ask": table["price"] + 0.5,
            "spotPrice": SPOT,
            "timetoMaturity": (365 * table["maturity"]).round().astype(int),
        }
    )


@pytest.mark.parametrize("flags", [[], ["--date", "2024-01-02"]])
def test_yfinance_csv_has_its_terms_in_the_symbol_and_its_maturity_in_days(iv, flags):
    result = iv(yfinance().to_csv(), *MARKET[2:], *flags)
    assert result.vols == pytest.approx(SIGMAS)
    assert result.out.startswith(",contractSymbol,")


def test_a_symbol_and_a_price_are_enough(iv):
    table = pd.DataFrame({"symbol": symbols(chain(), "XSP   "), "mark": chain()["price"]})
    assert "--date YYYY-MM-DD" in iv(table, *MARKET).error
    assert iv(table, *MARKET, "--date", "2 Jan 2024").vols == pytest.approx(SIGMAS)


def test_workbook_with_a_spot_to_each_row_and_a_yield_that_is_no_dividend(iv, tmp_path):
    table = pd.concat(
        chain(spot=spot, dividend=0).assign(ticker=ticker, Current_Price=spot)
        for ticker, spot in [("AAA", 1200), ("BBB", 1290)]
    )
    table = table.drop(columns="maturity").assign(days_to_expiration=1, **{"yield": 0.2})
    table.to_excel(tmp_path / "q.xlsx", index=False, startrow=2, startcol=1)
    result = iv(tmp_path / "q.xlsx", "--rate", RATE, "--date", "2024-01-02")
    assert result.vols == pytest.approx(2 * SIGMAS)
    assert result.out.splitlines()[1].startswith("1150,call,2024-03-15,")


def test_nordic_list_has_no_kind_and_an_underlying_that_is_not_the_spot(iv):
    mid = chain()["price"][0]
    text = "\ufeffName;Exp.;Bid;Ask;Last;Openinterest;Underlying;Strike\r\n"
    text += f"X4C1150;2024-03-15;{mid - 1};{mid + 1};;4 024;100.00;1150\r\n"
    text += "X4C1900;2024-03-15;;0.8;0.5;;100.00;1900\r\n"
    flags = ["--date", "2024-01-02", *MARKET]
    assert "--kind call" in iv(text, *flags).error
    assert "--spot X" in iv(text, "--kind", "call", *flags[:2], "--rate", 0).error
    result = iv(text, "--kind", "call", *flags)
    assert result.statuses == ["ok", "missing"]
    assert result.vols[0] == pytest.approx(SIGMAS[0])
    assert result.table["ask_vol"][1] > 0


def test_one_file_may_mix_styles_and_barriers(iv):
    names = "european", "american_put", "american_call", "down_and_out_call"
    table = pd.concat(pd.read_csv(DATA / f"{name}.csv")[::10] for name in names)
    found = iv(table.sample(frac=1, random_state=0)).table
    assert set(found["status"]) == {"ok", "not-unique"}
    miss = found[["implied_vol", "upper_vol"]].sub(found["sigma"], axis=0).abs().min(axis=1)
    assert miss.max() < 2e-4


def test_style_comes_from_a_flag_or_a_column(iv):
    table = pd.read_csv(DATA / "american_put.csv").head(2).assign(kind="P")
    sigmas = pytest.approx(list(table["sigma"]), abs=2e-4)
    assert iv(table).vols != sigmas
    assert iv(table, "--style", "american").vols == sigmas
    assert iv(table.assign(exercise="American")).vols == sigmas


def test_a_barrier_must_fit_its_kind(iv):
    table = plain().head(3).assign(kind=["down_and_out_call", "put", "up_and_out_call"])
    assert iv(table.assign(barrier=[0, 900, 1500])).statuses == ["missing", "invalid", "invalid"]


def side_by_side(header, order):
    """Each row has the expiry, and then the strike and the two prices in ``order``."""
    table = chain()
    calls, puts = table[::2], table[1::2]
    cells = {"c": list(calls["price"]), "p": list(puts["price"]), "k": list(calls["strike"])}
    rows = zip(calls["expiry"].dt.date, *(cells[letter] for letter in order), strict=True)
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("expiry,LTP,strike,LTP", "ckp"),
        ("expiry,LTP,strike,LTP", "pkc"),
        ("expiry,strike,mark_x,mark_y", "kcp"),
        ("expirDate,strike,cBidPx,cAskPx,pBidPx,pAskPx", "kccpp"),
        ("expiry,PE_LTP,strike,CE_LTP", "pkc"),
        ("expiry,last_c,last_p,strike", "cpk"),
        (",Calls,Calls,,Puts,Puts\nexpiry,bid,ask,strike,bid,ask", "cckpp"),
        (",认沽,,认购\n到期日,最新价,行权价,最新价", "pkc"),
    ],
)
def test_sides_are_told_by_their_marks_or_by_their_prices(iv, header, order):
    result = iv(side_by_side(header, order), "--date", "2024-01-02")
    assert result.vols == pytest.approx(SIGMAS)
    assert not result.warnings


def test_mirrored_columns_under_the_users_own_headers(iv):
    flags = ["--date", "2024-01-02", "--column", "strike=Lunastus", "--column", "price=Hinta"]
    text = side_by_side("expiry,Hinta,Lunastus,Hinta", "ckp")
    assert iv(text, *flags).vols == pytest.approx(SIGMAS)


def test_one_mirrored_row_cannot_show_its_sides(iv):
    text = "\n".join(side_by_side("expiry,bid,ask,strike,bid,ask", "cckpp").splitlines()[:2])
    result = iv(text, *MARKET, "--date", "2024-01-02")
    assert result.vols == pytest.approx(SIGMAS[:2])
    assert "left of the strike" in result.warnings


def test_thinkorswim_repeats_its_header_under_each_expiry(iv):
    header, *rows = side_by_side("Exp,BID,ASK,Strike,BID,ASK", "cckpp").splitlines()
    top = ["Stock quote and option quote for $ABC on 1/2/24 16:00:00", "", "UNDERLYING"]
    top += ["LAST,LX,Net Chng,BID,BX,ASK,AX,Size,Volume", '"1,250.00",Q,0,1249,Q,1251,Q,1 x 1,0']
    lines = [*top, "", "15 MAR 24  (73)  100", header, *rows[:4]]
    lines += ["", "27 MAY 24  (146)  100 (Weeklys)", header, *rows[4:]]
    assert iv("\n".join(lines), *MARKET[2:]).vols == pytest.approx(SIGMAS)


def test_headings_give_the_kind_and_the_expiry(iv):
    lines = ["Quote date: 2024-01-02", "Strike,Price"]
    for (day, kind), part in chain().groupby(["expiry", "kind"]):
        lines += [f"Expires {day:%B %d %Y},", f"{kind.title()}s,"]
        lines += part[["strike", "price"]].to_csv(index=False, header=False).splitlines()
    expected = chain().sort_values(["expiry", "kind", "strike"])["sigma"]
    assert iv("\n".join(lines)).vols == pytest.approx(list(expected))


@pytest.mark.parametrize(
    "title",
    [
        "Underlying Index: ABC 1250.00 As on Jan 02 2024 16:00:00 IST\nExpiry: 15-Mar-2024",
        "Spot,1250\nDate,2024-01-02\nExpiration,2024-03-15",
    ],
)
def test_titles_give_what_the_table_lacks(iv, title):
    text = chain()[:8][["kind", "strike", "price"]].to_csv(index=False)
    assert iv(f"{title}\n{text}", *MARKET[2:]).vols == pytest.approx(SIGMAS[:8])


def test_the_day_on_which_a_file_was_saved_does_not_overrule_its_days(iv):
    text = chain().drop(columns="maturity").assign(dte=np.repeat([73, 146], 8)).to_csv()
    assert iv(f"Date: 2024-02-01\n{text}").vols == pytest.approx(SIGMAS)


def test_barcharts_screener_heads_the_spot_with_price(iv):
    table = chain()[["kind", "strike"]].assign(Price=SPOT, DTE=np.repeat([73, 146], 8))
    table[["Bid", "Midpoint", "Ask", "Open Int"]] = np.tile(chain()[["price"]], 4)
    assert iv(table, *MARKET[2:]).vols == pytest.approx(SIGMAS)
