"""The spot, rate and dividend that go with each quote."""

import math
from dataclasses import dataclass

import numpy as np

from opframe.arrays import Array
from problems.quotes.numerals import parse_number
from problems.quotes.options import counted, note, warn
from problems.quotes.parity import forwards
from problems.quotes.quotes import Quotes
from problems.quotes.source import Source

_LIKE_A_PERCENTAGE = 0.25


@dataclass(frozen=True)
class Market:
    spot: Array
    rate: Array
    dividend: Array
    from_parity: bool = False
    """If so, the spot is the forward, and the dividend equals the rate."""


def read_market(source: Source, quotes: Quotes) -> Market:
    """The market from the flags, or else from the file, or else from put–call parity."""
    rate = _flag_or_column(source, "rate")
    if rate is None:
        return _from_parity(source, quotes)
    spot = _flag_or_column(source, "spot")
    if spot is None:
        value = parse_number(source.title.spot or "", source.decimal)
        if not math.isfinite(value):
            raise source.lacks("spot", "--spot X")
        note("spot", f"{value}, from the title")
        spot = np.full(len(source), value)
    if source.options.spot is not None and len(names := list(filter(None, quotes.names))) > 1:
        warn(f"--spot gives one spot to {len(names)} underlyings")
    dividend = _flag_or_column(source, "dividend")
    if dividend is None:
        note("dividend", "0, since none is given (--dividend)")
        dividend = np.zeros(len(source))
    return Market(spot, rate, dividend)


def _from_parity(source: Source, quotes: Quotes) -> Market:
    if quotes.american.any():
        raise source.lacks("rate", "--rate X, since put-call parity fails for American options,")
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
    for name in "spot", "dividend":
        if getattr(source.options, name) is not None:
            warn(f"--{name} is not used, since parity gives the forwards; to use it, give --rate")
    if (lost := ~known & (quotes.maturity.years > 0) & ~source.invalid).any():
        warn(
            f"parity gives no forward for {counted(lost.sum(), 'quote')}, first in row "
            f"{source.table.rows[lost.argmax()]}; --rate would serve every quote"
        )
    # An expired quote needs no forward, and is not to be called missing for lack of one.
    over = quotes.maturity.years <= 0
    rate = np.where(over, 0, rate)
    return Market(np.where(over, 1, forward), rate, rate, from_parity=True)


def _flag_or_column(source: Source, name: str) -> Array | None:
    flag = getattr(source.options, name)
    if flag is not None:
        unused = f", in place of {source.label(name)}" if name in source else ""
        values, origin = np.full(len(source), flag), f"{flag}, from --{name}{unused}"
    elif name in source:
        values, origin = source.numbers(name, fraction=name != "spot"), source.label(name)
    else:
        return None
    note(name, origin if name == "spot" else f"{origin}; a year, continuously compounded")
    large = values[(np.abs(values) >= _LIKE_A_PERCENTAGE) & ~source.invalid]
    if name != "spot" and large.size:
        value = float(large[0])
        warn(
            f"the {name} {value:g} looks like a percentage, but is taken as {value:.0%} a year; "
            f"if you mean {value:g} per cent, write {value / 100:g} or {value:g}%"
        )
    return values
