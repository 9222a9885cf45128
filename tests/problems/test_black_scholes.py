import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from scipy.stats import poisson

import opframe
from opframe import InputError, SchemeWarning, solve
from opframe.cli import main
from problems import BlackScholes, greeks, option_price
from tests.convergence import orders
from tests.peers import black_scholes
from tests.problems.pricing.peers import TODAY, american_price, process

pytestmark = pytest.mark.filterwarnings("error::opframe.SchemeWarning")

CASH = pd.read_csv(Path(__file__).parents[1] / "data" / "cash_dividends.csv", dtype=str)
QUICK = {"nodes": 600, "dt": 0.02}


def contracts(count, seed):
    """A week to five years, and spots within two deviations of the strike."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        maturity, vol = math.exp(rng.uniform(-3.9, 1.6)), rng.uniform(0.08, 0.6)
        spot = 100 * math.exp(rng.uniform(-2, 2) * vol * maturity**0.5)
        rate, dividend, kind = (
            rng.uniform(0, 0.1),
            rng.uniform(0, 0.06),
            rng.choice(["call", "put"]),
        )
        yield (
            maturity,
            {"spot": spot, "vol": vol, "rate": rate, "dividend": dividend, "kind": str(kind)},
        )


def cash_error(row, **options):
    """How far the price of a row of ``cash_dividends.csv`` is from two others, in volatility."""
    days, amounts = row.dividend_days.split(), row.dividend_amounts.split()
    paid = [(int(day) / 365, float(amount)) for day, amount in zip(days, amounts, strict=True)]
    terms = {"kind": row.kind, "style": row.style, "cash_dividends": paid}
    terms |= {name: float(getattr(row, name)) for name in ("spot", "strike", "rate")}
    vol, maturity = float(row.sigma), float(row.maturity)
    price = solve(BlackScholes(vol=vol, **terms), until=maturity, **options).price()
    others = float(row.price), option_price(vol, maturity=maturity, **terms)
    return np.abs(price - np.array(others)) / float(row.vega)


def quantlib_price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize(("maturity", "terms"), list(contracts(6, seed=7)))
def test_ordinary_contracts_at_the_defaults(maturity, terms):
    market = terms["spot"], 100, maturity, terms["rate"], terms["dividend"]
    european = solve(BlackScholes(**terms), until=maturity)
    exact = black_scholes(terms["kind"], *market, terms["vol"])
    assert european.price() == pytest.approx(exact, rel=2e-4)
    assert european.summary()["max_error"] < 1e-3
    american = solve(BlackScholes(style="american", **terms), until=maturity)
    exact = american_price(terms["vol"], *market, terms["kind"])
    assert american.price() == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("extra", [{}, {"jump_intensity": 1, "jump_mean": -0.2}], ids=str)
def test_the_order_is_two(extra):
    solutions = [solve(BlackScholes(**extra), nodes=n, dt=10 / n) for n in (150, 300, 600)]
    assert orders([each.summary()["max_error"] for each in solutions]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("style", ["european", "american"])
@pytest.mark.parametrize("paid", [(), [(0.3, 2.0)]], ids=["plain", "cash"])
def test_the_greeks_are_those_of_the_compiled_pricer(style, paid):
    terms = {"kind": "put", "style": style, "cash_dividends": paid, "rate": 0.05, "dividend": 0.01}
    solution, spots = solve(BlackScholes(**terms), nodes=800, dt=0.01), np.array([60, 90, 100, 120])
    found, expected = solution.greeks(spot=spots), greeks(0.2, spots, 100, 1, **terms)
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs, abs=2e-3 * np.abs(theirs).max())
    later = greeks(0.2, 100, 100, 0.5, **terms | {"cash_dividends": None})
    assert solution.greeks(maturity=0.5) == pytest.approx(later, rel=5e-3)


def test_gamma_has_no_spike_at_the_exercise_boundary():
    solution = solve(BlackScholes(kind="put", style="american"))
    # At the boundary ½σ²S²·Γ = r·K, and that is the largest gamma.
    assert solution.gamma(spot=np.linspace(78, 90, 400)).max() == pytest.approx(0.0382, rel=0.1)
    spots = np.linspace(70, 90, 400)
    assert (solution.price(spot=spots) >= 100 - spots).all()


@pytest.mark.parametrize("row", list(CASH[::10].itertuples()), ids=lambda row: row.strike)
def test_cash_dividends_agree_with_quantlib_and_with_the_compiled_pricer(row):
    assert cash_error(row, nodes=800).max() < 3e-5


def test_a_dividend_on_the_expiry_counts_and_one_today_or_later_does_not():
    paid = [(0, 5), (0.1 + 0.2, 4), (0.5, 5)]
    price = solve(BlackScholes(cash_dividends=paid), until=0.3).price()
    assert price == pytest.approx(black_scholes("call", 100, 104, 0.3, 0.05, 0, 0.2), rel=1e-4)
    price = solve(BlackScholes(cash_dividends=paid, style="american"), until=0.3).price()
    assert price == pytest.approx(black_scholes("call", 100, 100, 0.3, 0.05, 0, 0.2), rel=1e-4)


def test_a_dividend_above_the_spot_leaves_nothing():
    solution = solve(BlackScholes(kind="put", cash_dividends=[(0.5, 1000)]), **QUICK)
    assert solution.price() == pytest.approx(100 * math.exp(-0.05), rel=1e-6)


def test_exercise_dates_match_quantlibs_bermudan():
    days = [73, 146, 219, 292, 365]
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    option = ql.VanillaOption(payoff, ql.BermudanExercise([TODAY + day for day in days]))
    market = process(ql.SimpleQuote(0.2), 100, 0.05, 0)
    expected = quantlib_price(option, ql.FdBlackScholesVanillaEngine(market, 1000, 1600))
    problem = BlackScholes(kind="put", exercise_dates=np.array(days) / 365)
    assert solve(problem).price() == pytest.approx(expected, rel=5e-5)
    with pytest.warns(SchemeWarning, match="after the expiry"):
        solve(problem, until=0.5, **QUICK)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("lower", "upper"), [(90, None), (None, 104), (80, 130), (99.5, None)])
def test_barriers_match_quantlib(kind, lower, upper):
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), 95)
    terms, market = (
        (0, payoff, ql.EuropeanExercise(TODAY + 365)),
        process(ql.SimpleQuote(0.2), 100, 0.05, 0),
    )
    if lower and upper:
        option = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, lower, upper, *terms)
        expected = quantlib_price(option, ql.AnalyticDoubleBarrierEngine(market))
    else:
        option = ql.BarrierOption(
            ql.Barrier.DownOut if lower else ql.Barrier.UpOut, lower or upper, *terms
        )
        expected = quantlib_price(option, ql.AnalyticBarrierEngine(market))
    solution = solve(BlackScholes(kind=kind, strike=95, lower_barrier=lower, upper_barrier=upper))
    assert solution.price() == pytest.approx(expected, rel=2e-4, abs=1e-12)
    void = [lower, lower / 2] if lower else [upper, 1e6]
    assert not solution.price(spot=void).any()
    assert not solution.delta(spot=void).any()


def test_an_american_holder_exercises_just_before_the_barrier():
    # With no dividend that is the only early exercise, so it acts as a rebate of 20 at the touch.
    payoff, expiry = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)
    option = ql.BarrierOption(ql.Barrier.UpOut, 120, 20, payoff, expiry)
    engine = ql.AnalyticBarrierEngine(process(ql.SimpleQuote(0.2), 100, 0.05, 0))
    solution = solve(BlackScholes(style="american", upper_barrier=120))
    assert solution.price() == pytest.approx(quantlib_price(option, engine), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "intensity", "mean", "vol"),
    [("call", 1, 0.2, 0.3), ("put", 8, -0.01, 0.05), ("put", 0.5, -0.3, 0)],
)
def test_jumps_match_mertons_series(kind, intensity, mean, vol):
    jumps, growth = np.arange(120), mean + vol**2 / 2
    spots = 100 * np.exp(jumps * growth - intensity * math.expm1(growth))
    each = black_scholes(kind, spots, 100, 1, 0.05, 0, np.sqrt(0.04 + jumps * vol**2))
    problem = BlackScholes(kind=kind, jump_intensity=intensity, jump_mean=mean, jump_vol=vol)
    assert solve(problem).price() == pytest.approx(poisson(intensity).pmf(jumps) @ each, rel=2e-4)


def test_a_jump_past_a_barrier_knocks_out():
    # Every jump lands far below the barrier, so jumps only add their intensity to the discount.
    jumps = {"jump_intensity": 0.3, "jump_mean": -4, "jump_vol": 0.01}
    price = solve(BlackScholes(lower_barrier=80, **jumps)).price()
    expected = option_price(0.2, 100, 100, 1, 0.35, 0.3 * math.exp(-4 + 5e-5), barrier=80)
    assert price == pytest.approx(expected, rel=2e-4)


def test_a_local_volatility_takes_calendar_time():
    solution = solve(BlackScholes(vol=lambda t, s: 0.1 + 0.3 * t), times=[0.5])
    # The variance of the last half year is that of the larger volatilities.
    for maturity, variance in (1, 0.07), (0.5, 0.1075):
        expected = black_scholes("call", 100, 100, maturity, 0.05, 0, variance**0.5)
        assert solution.price(maturity=maturity) == pytest.approx(expected, rel=2e-4)
    one_at_a_time = BlackScholes(vol=lambda t, s: 0.2 if s > 0 else 0)
    assert solve(one_at_a_time, **QUICK).price() == pytest.approx(10.4506, rel=2e-4)


def test_a_poor_price_warns_with_its_error():
    solution = solve(BlackScholes(), nodes=30, dt=0.1)
    with pytest.warns(SchemeWarning, match=r"estimated error of ([\d.]+); solve with") as caught:
        error = abs(solution.price() - 10.450584)
    estimate = float(str(caught[0].message).split("error of ")[1].partition(";")[0])
    assert error / 3 < estimate < 3 * error


def test_a_maturity_between_distant_saved_times_warns():
    solution = solve(BlackScholes(), times=[0, 0.004, 0.016, 0.036, 0.064])
    with pytest.warns(SchemeWarning, match="among times") as caught:
        error = abs(
            solution.price(maturity=0.01) - black_scholes("call", 100, 100, 0.01, 0.05, 0, 0.2)
        )
    estimate = float(str(caught[0].message).split("error of ")[1].partition(";")[0])
    assert estimate == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    "spelled",
    [
        "0.25:1,0.75:2",
        " 0.25 : 1; 0.75:2",
        "[(0.25, 1), (0.75, 2)]",
        ["0.25:1", [0.75, "2"]],
        {0.25: 1, 0.75: 2},
        np.array([[0.25, 1], [0.75, 2]]),
    ],
    ids=str,
)
def test_ways_to_write_dividends(spelled):
    assert BlackScholes(cash_dividends=spelled).cash_dividends == ((0.25, 1), (0.75, 2))


def test_dates_from_the_command_line_are_stored_and_load_again(tmp_path, capsys):
    dates = ["cash_dividends=0.25:1,0.75:1", "proportional_dividends=0.5:2%", "exercise_dates=0.5"]
    options = [word for each in [*dates, "kind=put"] for word in ("--set", each)]
    path = tmp_path / "put.npz"
    assert main(["solve", "black-scholes", "--nodes", "600", "--out", str(path), *options]) == 0
    loaded = opframe.load(path)
    assert loaded.problem == BlackScholes(
        kind="put",
        cash_dividends=[(0.25, 1), (0.75, 1)],
        proportional_dividends=[(0.5, 0.02)],
        exercise_dates=[0.5],
    )
    report = capsys.readouterr().out
    assert all(f"{value:.8g}" in report for value in loaded.headlines().values())


def test_dates_in_a_study_file(tmp_path):
    (tmp_path / "study.toml").write_text("""
        [baseline]
        problem = "black-scholes"
        nodes = 100
        exercise_dates = [0.3, 0.6]
        [cross]
        cash_dividends = ["0.25:1,0.75:1", [[0.5, 2]]]
    """)
    results = opframe.ablate(tmp_path / "study.toml", tmp_path / "out", workers=1)
    assert list(results["status"]) == ["ok", "ok"]


def test_a_stored_local_volatility_gives_prices_and_asks_for_its_function(tmp_path):
    problem = BlackScholes(vol=lambda t, s: 0.2 + 0.05 * np.tanh(100 / s - 1))
    solution = solve(problem, **QUICK)
    solution.save(tmp_path / "local.npz")
    loaded = opframe.load(tmp_path / "local.npz")
    assert (loaded.price(), loaded.delta()) == (solution.price(), solution.delta())
    with pytest.raises(InputError, match="pass the problem to load"):
        loaded.vega()
    assert opframe.load(tmp_path / "local.npz", problem=problem).vega() == solution.vega()


@pytest.mark.parametrize(
    "bad",
    [
        {"vol": 20},
        {"vol": "high"},
        {"vol": lambda s: 0.2},
        {"vol": lambda t, s: 0.3 - s / 1000},
        {"lower_barrier": 120, "upper_barrier": 110},
        {"jump_intensity": -1},
        {"cash_dividends": "0.25"},
        {"cash_dividends": [0.25, 1]},
        {"cash_dividends": [(0.25, -1)]},
        {"cash_dividends": [(np.datetime64("2026-01-01"), 1)]},
        {"proportional_dividends": "0.4:3"},
        {"exercise_dates": "soon"},
        {"exercise_dates": (), "style": "bermudan"},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_impossible_parameters_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        solve(BlackScholes(**bad), **QUICK)
