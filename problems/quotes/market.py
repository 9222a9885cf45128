"""The spot, rate and dividends that go with each quote."""

import math
from dataclasses import dataclass

import numpy as np

from opframe import Array, InputError
from problems.quotes.dividends import Dividends, read_dividends
from problems.quotes.numerals import PER_CENT, parse_number
from problems.quotes.options import OF_SPOT, Options, counted, note, warn
from problems.quotes.parity import forwards
from problems.quotes.quotes import Quotes
from problems.quotes.source import Source
from problems.quotes.units import Level, settle_by_parity, settle_units

_LIKE_A_PERCENTAGE = 0.25
_LIKE_A_FRACTION = 0.0015
"""A rate below this all through a column headed `%` may have been a fraction already."""


@dataclass(frozen=True)
class Market:
    spot: Array
    rate: Array
    dividend: Array
    cash: Dividends | None = None
    on_forward: bool = False
    """If so, the spot is the forward, and the dividend equals the rate."""
    from_parity: bool = False
    cash_spot: Array | None = None
    """With parity, the spot that the file or a flag gives; NaN where they give none."""

    def forward(self, years: Array) -> Array:
        growth = self.rate - self.dividend
        spot = self.spot.copy()
        for rows, schedule in self.cash.groups(np.arange(len(spot))) if self.cash else []:
            for time, amount in schedule:
                spot[rows] -= (time <= years[rows]) * amount * np.exp(-growth[rows] * time)
        return np.asarray(spot * np.exp(growth * years))


def read_market(source: Source, quotes: Quotes) -> tuple[Quotes, Market]:
    """The market from the flags, or else from the file, or else from put–call parity.

    The quotes come back in the unit of the spot.
    """
    options, years = source.options, quotes.maturity.years
    rate = _flag_or_column(source, "rate")
    if rate is None and source.vendor.rate is not None:
        note("rate", f"{source.vendor.rate:g}, as at {source.vendor.name}")
        rate = np.full(len(source), source.vendor.rate)
    if rate is None:
        return _without_a_rate(source, quotes)
    if _is_on_forward(source):
        note("forward", f"{source.label('forward')}, in place of a spot and a dividend")
        _warn_of_unused_carry(options, "the file gives the forwards; to use it, give --spot")
        market = Market(source.numbers("forward"), rate, rate, on_forward=True)
    else:
        spot, dividend = _spot(source, quotes), _flag_or_column(source, "dividend")
        if dividend is None and not options.dividends and not options.implied_carry:
            note("dividend", "0, since none is given (--dividend)")
        if options.dividends and quotes.barrier.any():
            raise InputError("--dividends cannot be combined with barriers; give --dividend")
        cash = read_dividends(source, quotes) if options.dividends else None
        market = Market(spot, rate, np.zeros(len(source)) if dividend is None else dividend, cash)
    discount, forward = np.exp(-rate * years), market.forward(years)
    if market.cash and (forward < market.spot / 2).any():
        warn(
            "the dividends take over half of the spot; are they in its currency, and not in cents?"
        )
    # A rate in per cent has had its own warning, and would make any units look wrong.
    forward[np.fmax(np.abs(rate), np.abs(market.dividend)) >= 1] = np.nan
    level = Level(market.spot * (discount if market.on_forward else 1), forward, discount)
    return settle_units(source, quotes, level), market


def _is_on_forward(source: Source) -> bool:
    has_spot = "spot" in source or source.title.spot
    wanted = source.asks_for("forward") or not has_spot
    return "forward" in source and source.options.spot is None and wanted


def _spot(source: Source, quotes: Quotes) -> Array:
    spot = _flag_or_column(source, "spot")
    if spot is None:
        if math.isnan(value := _title_spot(source)):
            raise source.lacks("spot", "--spot X")
        note("spot", f"{value}, from the title")
        spot = np.full(len(source), value)
    if source.options.spot is not None and len(names := list(filter(None, quotes.names))) > 1:
        warn(f"--spot gives one spot to {len(names)} underlyings")
    return spot


def _title_spot(source: Source) -> float:
    value = parse_number(source.title.spot or "", source.decimal) * source.scale("spot")
    return value if 0 < value < math.inf else math.nan


def _without_a_rate(source: Source, quotes: Quotes) -> tuple[Quotes, Market]:
    if quotes.american.any():
        raise source.lacks("rate", "--rate X, since put-call parity fails for American options,")
    # Parity needs no spot. If there is one, it still tells the units, and serves the Greeks.
    spot = source.peek("spot") if "spot" in source else np.full(len(source), _title_spot(source))
    if source.options.spot is not None:
        spot = np.full(len(source), source.options.spot)
    near = source.peek("forward") if _is_on_forward(source) else spot
    level = Level(near, near, np.ones(len(source)))
    if source.options.scales.get("price") in OF_SPOT:
        quotes = settle_units(source, quotes, level)
    try:
        quotes = settle_by_parity(source, quotes)
    except InputError:
        settle_units(source, quotes, level)  # With a spot, the advice can be more exact.
        raise
    return quotes, _from_parity(source, quotes, spot)


def _from_parity(source: Source, quotes: Quotes, spot: Array) -> Market:
    forward, rate = forwards(quotes, ~source.invalid & (quotes.barrier == 0))
    known = np.isfinite(forward)
    if not (quotes.maturity.years > 0).any():
        raise source.lacks("rate", "--rate X, since no expiry is both readable and still to come,")
    if not known.any():
        why = "since put-call parity needs calls and puts that agree at two strikes of an expiry"
        raise source.lacks("rate", f"--rate X, {why},")
    if quotes.barrier.any():
        raise source.lacks("rate", "--rate X, since a barrier needs more than a forward,")
    series = counted(len(np.unique(quotes.series[known])), "series")
    note("rate", f"none given; the forwards and discounts of {series} come from put-call parity")
    note("", f"the median rate that they imply is {np.median(rate[known]):.2%}")
    options = source.options
    if options.spot and not options.greeks and options.scales.get("price") not in OF_SPOT:
        warn("--spot is not used, since parity gives the forwards; to use it, give --rate")
    _warn_of_unused_carry(options, "parity gives the forwards; to use it, give --rate")
    if (lost := ~known & (quotes.maturity.years > 0) & (quotes.strike > 0) & ~source.invalid).any():
        warn(
            f"parity gives no forward for {counted(lost.sum(), 'quote')}, first in row "
            f"{source.table.rows[lost.argmax()]}; --rate would serve every quote"
        )
    # An expired quote needs no forward, and is not to be called missing for lack of one.
    over = quotes.maturity.years <= 0
    rate = np.where(over, 0, rate)
    return Market(
        np.where(over, 1, forward), rate, rate, on_forward=True, from_parity=True, cash_spot=spot
    )


def _warn_of_unused_carry(options: Options, why: str) -> None:
    given = {
        "--dividend": options.dividend is not None,
        "--dividends": bool(options.dividends),
        "--implied-carry": options.implied_carry,
    }
    for flag in filter(given.get, given):
        warn(f"{flag} is not used, since {why}")


def _flag_or_column(source: Source, name: str) -> Array | None:
    flag = getattr(source.options, name)
    if flag is not None:
        unused = f", in place of {source.label(name)}" if name in source else ""
        values, origin = np.full(len(source), flag), f"{flag}, from --{name}{unused}"
    elif name in source:
        values, origin = source.numbers(name, fraction=name != "spot"), source.label(name)
    else:
        return None
    if name == "spot":
        note(name, origin)
        return values
    note(name, f"{origin}; a year, continuously compounded")
    sizes = np.abs(values[~source.invalid])
    if (large := values[~source.invalid][sizes >= _LIKE_A_PERCENTAGE]).size:
        value = float(large[0])
        fix = f"write {value / 100:g} or {value:g}%"
        if flag is None:
            fix = "give " + " ".join(f"--scale {each}=1%" for each in _in_per_cent(source))
        warn(
            f"the {name} {value:g} looks like a percentage, but is taken as {value:.0%} a year; "
            f"if you mean {value:g} per cent, {fix}"
        )
    elif flag is None and name not in source.options.scales and source[name].says(PER_CENT):
        top = np.nanmax(sizes, initial=0)
        if 0 < top < _LIKE_A_FRACTION:
            warn(
                f"{origin} says per cent, so its largest {name} is taken as {100 * top:g}%; if it "
                f"holds fractions, give --scale {name}=100"
            )
    return values


def _in_per_cent(source: Source) -> list[str]:
    """Once one column of rates looks like per cent, less evidence will do for the other."""
    unflagged = [name for name in ("rate", "dividend") if getattr(source.options, name) is None]
    sizes = {name: np.abs(source.peek(name, fraction=True)) for name in unflagged}
    return [name for name in unflagged if (sizes[name] >= _LIKE_A_PERCENTAGE / 2).any()]
