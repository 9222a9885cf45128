"""The files in tests/data/quote-cases, each of which was once misread or refused."""

from pathlib import Path

import pytest

CASES = Path(__file__).parents[2] / "data" / "quote-cases"
SMILE = [0.27, 0.27, 0.25, 0.25, 0.24, 0.24]
MARKET = "--spot 100 --rate 4%"
FUTURE = "--column price=opt_price --column spot=fut_price --rate 4% --dividend 4%"


@pytest.mark.parametrize(
    ("name", "flags", "vols"),
    [
        ("coin_premium.csv", "", SMILE),
        ("coin_premium.csv", "--column expiry=expiration_timestamp", SMILE),
        ("strike_x1000.csv", MARKET, SMILE),
        ("strike_x1000.csv", "", SMILE),
        ("percent_columns.csv", "--scale rate=1% --scale dividend=1%", SMILE[::2]),
        ("kind_chinese_gbk.csv", f"--encoding gbk --column days=expiredate {MARKET}", SMILE),
        ("kind_plus_minus.csv", FUTURE, SMILE),
        ("kind_plus_minus.csv", "--rate 4%", SMILE),
        ("eod_suffixed_bid_ask.csv", "", SMILE),
        ("bhavcopy_old.csv", "", SMILE),
        ("root_column.csv", "", 20 * [0.15]),
        ("american_no_warning.csv", "--style american --spot 100 --rate 5%", 8 * [0.25]),
        ("cash_dividend.csv", f"--style american {MARKET} --dividends 2024-05-10:1", 6 * [0.25]),
        ("symbol_per_contract.csv", "--style european", SMILE),
        ("cboe_old_label.dat", "--style european", SMILE),
        ("no_expiry_column.csv", "--date 2024-03-22 --expiry 2024-06-21", SMILE),
        ("mirrored_no_title.csv", "--date 2024-03-22", SMILE),
        ("thinkorswim.csv", "--style european", SMILE),
        ("thinkorswim.csv", "--style european --rate 4%", SMILE),
        *((f"chain.{end}", "", SMILE) for end in ("csv.gz", "zip", "json", "xls", "ods")),
    ],
)
def test_the_right_volatilities_and_no_warning(iv, name, flags, vols):
    result = iv(CASES / name, *flags.split())
    assert result.vols == pytest.approx(vols, abs=2e-4)
    assert set(result.statuses) == {"ok"}
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("percent_columns.csv", "", "give --scale rate=1% --scale dividend=1%"),
        ("american_no_warning.csv", "", "if XYZ is a stock, its options are American"),
        ("symbol_per_contract.csv", "", "if XYZ is a stock"),
        ("thinkorswim.csv", "", "if XYZ is a stock"),
        ("cash_dividend.csv", f"--style american {MARKET}", "--dividends"),
        ("kind_plus_minus.csv", f"{FUTURE} --kind call", "does not apply to 3 quotes"),
    ],
)
def test_warnings(iv, name, flags, message):
    assert message in iv(CASES / name, *flags.split()).warnings


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("empty_bid_ask.csv", "", "its columns 'bid' and 'ask' are empty"),
        ("no_expiry_column.csv", "--date 2024-03-22", "--expiry YYYY-MM-DD"),
        ("kind_chinese_gbk.csv", f"--column days=expiredate {MARKET} --kind call", "--encoding"),
    ],
)
def test_refusals(iv, name, flags, message):
    assert message in iv(CASES / name, *flags.split()).error


def test_a_percentage_is_echoed_as_it_was_meant(iv):
    assert (
        " 0.018, from --dividend"
        in iv(CASES / "chain.zip", *MARKET.split(), "--dividend", "1.8%").err
    )
