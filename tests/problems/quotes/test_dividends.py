"""Cash dividends, the implied carry and the Greeks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from tests.problems.quotes.made_up import (
    DIVIDEND,
    MARKET,
    RATE,
    SIGMAS,
    SPOT,
    black_scholes,
    chain,
    dated,
)

AMERICAN = ["--style", "american", "--spot", SPOT, "--rate", RATE]
CASH = {"2024-02-09": 12.0, "2024-05-10": 15.0}


def american(cash=None, yields=(0, 0), **terms):
    """A chain priced by QuantLib's finite differences, with a yield for each expiry."""
    today, year = ql.Date(2, 1, 2024), ql.Actual365Fixed()
    paid = ql.DividendVector([*map(ql.DateParser.parseISO, cash or {})], [*(cash or {}).values()])
    table, prices = chain(**terms), []
    ql.Settings.instance().evaluationDate = today
    for row, carry in zip(table.itertuples(), np.repeat(yields, len(table) // 2), strict=True):
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(SPOT)),
            *(
                ql.YieldTermStructureHandle(ql.FlatForward(today, float(r), year))
                for r in (carry, RATE)
            ),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), row.sigma, year)
            ),
        )
        payoff = ql.PlainVanillaPayoff(getattr(ql.Option, row.kind.title()), row.strike)
        option = ql.VanillaOption(
            payoff, ql.AmericanExercise(today, today + round(365 * row.maturity))
        )
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, paid, 300, 300))
        prices.append(option.NPV())
    return table.assign(price=prices, date="2024-01-02").drop(columns=["maturity", "sigma"])


@pytest.fixture(scope="module")
def paying():
    return american(CASH)


@pytest.mark.parametrize(
    "flags",
    [
        ["--dividends", "2024-02-09:12,2024-05-10:15"],
        ["--dividends", "9 Feb 2024=12", "--dividends", "2024-05-10=$15.00"],
        ["--dividends", "2023-11-10:11,2024-01-02:5,2024-02-09:12,2024-05-10:15,2024-08-09:15"],
    ],
)
def test_dividends_by_date(iv, paying, flags):
    result = iv(paying, *AMERICAN, *flags)
    assert result.vols == pytest.approx(SIGMAS, abs=2e-4)
    assert not result.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Date,Dividends\n2024-02-09 00:00:00-05:00,12\n2024-05-10 00:00:00-04:00,15\n",
        "Pay Date;Ex-Dividend Date;Cash Amount\n16.02.2024;09.02.2024;12,0\n;10.05.2024;15\n",
        '[{"ticker": "A", "ex_date": "2024-02-09", "amount": 12},'
        ' {"ticker": "A", "ex_date": "2024-05-10", "amount": 15}]',
    ],
)
def test_dividends_from_a_file(iv, paying, text):
    Path("paid").write_text(text)
    assert iv(paying, *AMERICAN, "--dividends", "paid").vols == pytest.approx(SIGMAS, abs=2e-4)
    assert "overwrite" in iv(paying, *AMERICAN, "--dividends", "paid", "--out", "paid").error


def test_each_underlying_and_each_day_has_its_own_schedule(iv, paying):
    later = paying.assign(date="2025-01-02", expiry=paying["expiry"] + pd.Timedelta(days=366))
    table = pd.concat(
        [paying.assign(ticker="A"), american().assign(ticker="B"), later.assign(ticker="A")]
    )
    rows = [("a", *each) for each in CASH.items()] + [
        ("A", "2025-02-09", 12),
        ("A", "2025-05-11", 15),
    ]
    pd.DataFrame(
        [*rows, ("C", "2024-02-01", 50)], columns=["underlying", "ex_date", "amount"]
    ).to_csv("d")
    assert iv(table, *AMERICAN, "--dividends", "d").vols == pytest.approx(3 * SIGMAS, abs=2e-4)
    assert (
        "it names A, and the quotes are on Z"
        in iv(paying.assign(ticker="Z"), *AMERICAN, "--dividends", "d").error
    )
    assert "one schedule to 2" in iv(table, *AMERICAN, "--dividends", "2024-02-09:12").warnings


def test_days_to_expiry_and_an_expiry_give_the_day_of_the_quotes(iv, paying):
    table = paying.drop(columns="date").assign(dte=np.repeat([73, 146], 8))
    flags = [*AMERICAN, "--dividends", "2024-02-09:12,2024-05-10:15"]
    assert iv(table, *flags).vols == pytest.approx(SIGMAS, abs=2e-4)
    assert "--date YYYY-MM-DD" in iv(table.drop(columns="expiry"), *flags).error


@pytest.mark.parametrize("when", [{}, {"date": "2024-01-02 16:00"}, {"maturity": 0.1999996}])
def test_a_dividend_on_the_expiry_counts(iv, when):
    """For a European option, it adds to the strike."""
    table = dated()[:8].assign(**when)
    table["strike"] -= 10
    assert iv(table, *MARKET, "--dividends", "2024-03-15:10").vols == pytest.approx(
        SIGMAS[:8], abs=1e-4
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("absent.csv", "is no file, nor like"),
        ("2024-02-30:1", "the date '2024-02-30'"),
        ("2024-02-09:-1", "the amount '-1'"),
        ("2024-02-09:1%", "the amount '1%'"),
        ("02/09/2024:1", "--date-order"),
        ("quotes.csv", "needs the columns ex_date and amount"),
    ],
)
def test_bad_dividends(iv, text, message):
    assert message in iv(dated(), *MARKET, "--dividends", text).error


def test_dividends_that_do_nothing_draw_a_warning(iv):
    assert "no dividend" in iv(dated(), *MARKET, "--dividends", "2023-02-09:1").warnings
    assert "--dividends is not used" in iv(dated(), "--dividends", "2024-02-09:1").warnings


@pytest.mark.parametrize("yields", [(0.01, 0.025), (0.15, 0.08), (-0.02, 0)])
def test_the_implied_carry_of_american_quotes(iv, yields):
    result = iv(american(yields=yields), *AMERICAN, "--implied-carry")
    assert list(result.table["implied_yield"]) == pytest.approx(np.repeat(yields, 8), abs=3e-4)
    assert result.vols == pytest.approx(SIGMAS, abs=2e-4)
    assert not result.warnings


def test_the_carry_is_what_cash_dividends_leave(iv):
    flags = ["--implied-carry", "--dividends", "2024-02-09:12,2024-05-10:15"]
    found = iv(american(CASH, (0.03, 0.02)), *AMERICAN, *flags).table
    assert list(found["implied_yield"]) == pytest.approx(np.repeat([0.03, 0.02], 8), abs=3e-4)


def test_a_stale_pair_does_not_move_the_carry_and_a_lone_expiry_borrows_it(iv):
    table = pd.concat([chain(), chain([100]).query("kind == 'put'")], ignore_index=True)
    table.loc[2, "price"] += 5
    found = iv(table, *MARKET[:4], "--implied-carry").table
    assert list(found["implied_yield"]) == pytest.approx(20 * [DIVIDEND], abs=1e-5)
    assert (
        "needs an expiry with a call and a put" in iv(table[16:], *MARKET, "--implied-carry").error
    )


def test_a_stale_spot_shows_in_the_carry(iv):
    result = iv(chain([3], [1240.0, 1250.0]), "--spot", 1260, "--rate", RATE, "--implied-carry")
    assert "--spot at the time of the quotes" in result.warnings


def differences(price):
    """The Greeks of ``price(spot=, vol=, years=, rate=)``, whose arguments are changes."""
    return {
        "delta": (price(spot=0.1) - price(spot=-0.1)) / 0.2,
        "gamma": (price(spot=0.1) - 2 * price() + price(spot=-0.1)) / 0.01,
        "vega": (price(vol=1e-5) - price(vol=-1e-5)) / 2e-5,
        "theta": (price(years=-1e-5) - price(years=1e-5)) / 2e-5,
        "rho": (price(rate=1e-5) - price(rate=-1e-5)) / 2e-5,
    }


@pytest.mark.parametrize("flags", [MARKET, MARKET[:2], []], ids=["given", "parity", "forward"])
def test_greeks_are_against_the_spot_if_there_is_one_and_else_against_the_forward(iv, flags):
    table = chain()
    level = SPOT if flags else SPOT * np.exp((RATE - DIVIDEND) * table["maturity"])

    def price(spot=0, vol=0, years=0, rate=0):
        terms = table["kind"], table["strike"], table["maturity"] + years, table["sigma"] + vol
        return black_scholes(*terms, level + spot, RATE + rate, DIVIDEND if flags else RATE + rate)

    found = iv(table.assign(delta="theirs"), *flags, "--greeks").table
    assert set(found["input_delta"]) == {"theirs"}
    for name, values in differences(price).items():
        assert list(found[name]) == pytest.approx(list(values), rel=1e-4)


def test_a_quote_without_a_volatility_has_no_greeks(iv, paying):
    table = paying.assign(price=[0.0, *paying["price"][1:]])
    found = iv(table, *AMERICAN, "--dividends", "2024-02-09:12,2024-05-10:15", "--greeks").table
    assert list(found["delta"].isna()) == [True] + 15 * [False]
    assert (found["delta"][1::2] < 0).all()
