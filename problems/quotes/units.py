"""Whether strikes, prices and the spot are in one unit, and which ``--scale`` mends them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from opframe import Array, Indices, InputError, Mask
from problems.pricing.api import implied_volatility
from problems.quotes.options import OF_SPOT, Scale, counted, flag, note, warn
from problems.quotes.quotes import Quotes
from problems.quotes.source import Source

# A quote beyond one of these limits is odd. Real chains have a few such quotes, but never a
# majority, so the checks go by most of a chain and never by one quote.
_VOLS = 0.03, 4.0
_CHEAPEST = 1e-5  # A price, as a share of the spot.
_FAR, _ABSURDLY_FAR = math.log(5), math.log(20)  # Between the strike and the forward.
# A price over its strike's distance from the forward is this small 0.9 standard deviations away.
_REMOTE = 0.1
_FINE, _ODD, _IMPOSSIBLE = 0, 1, 2
_ENOUGH = 3  # The fewest quotes from which a chain is judged.
_SAMPLE = 20_000

Remedy = tuple[str, Scale]


@dataclass(frozen=True)
class Level:
    """Where the underlying stands, for each quote. NaN where that is not known."""

    spot: Array
    forward: Array
    discount: Array


def settle_units(source: Source, quotes: Quotes, level: Level) -> Quotes:
    """The quotes in the unit of the spot; or an error or a warning if they seem not to be."""
    scales = source.options.scales
    if isinstance(unit := scales.get("price"), str):
        if np.isnan(level.spot).all():
            raise source.lacks("spot", f"--spot X, which --scale price={unit} needs,")
        quotes = _rescaled(quotes, level, ("price", unit))
    usable = (quotes.price > 0) & (quotes.strike > 0) & (quotes.maturity.years > 0)
    usable &= (level.forward > 0) & (quotes.barrier == 0) & np.isfinite(quotes.sign)
    rows = np.flatnonzero(usable & ~source.invalid)
    if (habit := source.vendor.scale) and habit[0] not in scales:
        quotes = _as_the_vendor_does(source, quotes, level, rows, habit)
    rows = rows[:: 1 + len(rows) // (_SAMPLE + 20 * len(quotes.names))]
    faults, assets = _faults(quotes, level, rows)[0], quotes.underlying[rows]

    def mostly(holds: Mask, among: Mask) -> Mask:
        return (2 * np.bincount(assets, holds & among) > np.bincount(assets, among))[assets]

    # Prices that are too low still have a volatility out of the money, but none within it.
    broadly = mostly(faults > _FINE, np.ones(len(rows), bool))
    strange = broadly | mostly(faults == _IMPOSSIBLE, _well_in_the_money(quotes, level, rows))
    # Strikes on both sides of the forward, with none that is near it by its price, say the same.
    gap = quotes.strike[rows] - level.forward[rows]
    near = (faults == _FINE) & (quotes.price[rows] > _REMOTE * np.abs(gap))
    below, above, close = (np.bincount(assets, each)[assets] for each in (gap < 0, gap > 0, near))
    strange |= (below > 0) & (above > 0) & (below + above >= _ENOUGH) & (close == 0)
    if strange.any():
        sure = broadly.mean() > 0.5 and (faults[broadly] == _IMPOSSIBLE).mean() >= 0.25
        _complain(source, quotes, level, rows[strange], sure and len(rows) >= _ENOUGH)
    return quotes


def settle_by_parity(source: Source, quotes: Quotes) -> Quotes:
    """With no spot to go by: a call less its put must fall by about 1 for each unit of strike."""
    calls, puts = quotes.pairs
    steps = np.diff(quotes.strike[calls])
    linked = (np.diff(quotes.series[calls]) == 0) & (steps > 0)
    falls = -np.diff(quotes.price[calls] - quotes.price[puts])[linked] / steps[linked]
    slope = float(np.median(falls)) if falls.size else 1.0
    if not 0 < slope < math.inf or 0.2 < slope < 2:
        return quotes
    factor = _nearest_power(slope)
    if source.vendor.scale == ("strike", factor) and "strike" not in source.options.scales:
        note("units", f"strikes times {factor:g}, as {source.vendor.name} writes them")
        return replace(quotes, strike=factor * quotes.strike)
    raise InputError(
        f"a call less its put falls by {slope:.2g} for each unit of strike, and not by about 1, so "
        f"prices and strikes are in different units; give {_flag(source, ('strike', factor))} or "
        f"{_flag(source, ('price', 1 / factor))}, or --scale price=spot with the spot and --rate"
    )


def _as_the_vendor_does(
    source: Source, quotes: Quotes, level: Level, rows: Indices, habit: Remedy
) -> Quotes:
    assets, count = quotes.underlying[rows], len(quotes.names)
    before, after = (
        np.bincount(assets, _faults(each, level, rows)[0], count)
        for each in (quotes, _rescaled(quotes, level, habit))
    )
    # If the quotes make as much sense in the vendor's usual unit as without it, take that unit.
    # But on a coin worth about a dollar the two always tie, so there it must do better.
    dear = np.bincount(assets, level.spot[rows] > 10, count) > 0
    where = ((after < before) | ((after == before) & dear))[quotes.underlying]
    if where.any():
        what = "the underlying's price" if habit[1] in OF_SPOT else f"{habit[1]:g}"
        some = "" if where.all() else f", for {counted(where.sum(), 'quote')}"
        note("units", f"{habit[0]}s times {what}, as {source.vendor.name} writes them{some}")
    return _rescaled(quotes, level, habit, where)


def _rescaled(quotes: Quotes, level: Level, remedy: Remedy, where: Mask | bool = True) -> Quotes:
    name, scale = remedy
    factor = np.where(where, OF_SPOT[scale] * level.spot if isinstance(scale, str) else scale, 1)
    if name == "strike":
        return replace(quotes, strike=factor * quotes.strike)
    bid, ask = (None if side is None else factor * side for side in (quotes.bid, quotes.ask))
    return replace(quotes, price=factor * quotes.price, bid=bid, ask=ask)


def _faults(quotes: Quotes, level: Level, rows: Indices) -> tuple[Indices, Array]:
    """How little sense each of these quotes makes, and its volatility as if it were European."""
    forward, strike, sign = level.forward[rows], quotes.strike[rows], quotes.sign[rows]
    price, years = quotes.price[rows] / level.discount[rows], quotes.maturity.years[rows]
    vol = implied_volatility(price, forward, strike, years, kind=np.where(sign > 0, "c", "p")).vol
    distance, payoff = np.abs(np.log(strike / forward)), sign * (forward - strike)
    odd = (vol < _VOLS[0]) | (vol > _VOLS[1]) | (price < _CHEAPEST * forward) | (distance > _FAR)
    impossible = _well_in_the_money(quotes, level, rows) & (price < payoff / 2)
    impossible |= (price > np.where(sign > 0, forward, strike)) | (distance > _ABSURDLY_FAR)
    return np.where(impossible, _IMPOSSIBLE, np.where(odd, _ODD, _FINE)), vol


def _well_in_the_money(quotes: Quotes, level: Level, rows: Indices) -> Mask:
    """By more than a forward that lacks its dividends could be off."""
    depth = quotes.sign[rows] * (1 - quotes.strike[rows] / level.forward[rows])
    return depth > 0.01 + 0.05 * quotes.maturity.years[rows]


def _complain(source: Source, quotes: Quotes, level: Level, rows: Indices, sure: bool) -> None:
    assets = np.unique(quotes.underlying[rows])
    name = quotes.names[assets[0]] + (f" and {len(assets) - 1:,} more" if len(assets) > 1 else "")
    strike, price, spot = (np.median(v[rows]) for v in (quotes.strike, quotes.price, level.spot))
    text = (
        f"the quotes{f' on {name}' if name else ''} make no sense: the median strike is "
        f"{strike:g} and the median price {price:.4g}, against a spot of {spot:g}"
    )
    remedies = sorted(_remedies(quotes, level, rows, spot / strike), key=lambda each: each[0])
    if not remedies:
        warn(f"{text}; check the columns listed above, and give --spot, --column or --scale")
        return
    remedy = remedies[0][1]
    if remedy[0] == "spot" and "spot" not in source:
        fix = f"--spot {spot * float(remedy[1]):g}"
    else:
        fix = _flag(source, remedy)
    text += f"; they would with {fix}"
    if sure and not source.options.scales.keys() & {"strike", "price", "spot"}:
        raise InputError(f"{text} (or, if the units are right, give --scale price=1)")
    warn(f"{text} (unless the spot is wrong)")


def _remedies(
    quotes: Quotes, level: Level, rows: Indices, ratio: float
) -> Iterator[tuple[float, Remedy]]:
    """The scales with which nearly all these quotes make sense, each with a penalty."""
    power = _nearest_power(ratio)
    remedies: list[Remedy] = [("strike", power), ("spot", 1 / power)] if power != 1 else []
    remedies += [("price", unit) for unit in OF_SPOT]
    remedies += [("price", factor) for factor in (0.01, 100.0, 0.001, 1000.0, 0.1, 10.0)]
    for place, (name, scale) in enumerate(remedies):
        if name == "spot":
            moved = replace(level, forward=float(scale) * level.forward)
            faults, vol = _faults(quotes, moved, rows)
        else:
            faults, vol = _faults(_rescaled(quotes, level, (name, scale)), level, rows)
        if ((faults > _FINE) | np.isnan(vol)).mean() <= 0.2:
            # Of several, prefer one at which calls and puts agree, and then a usual volatility.
            by_row = pd.Series(vol, rows)
            calls, puts = (by_row.reindex(side).to_numpy() for side in quotes.pairs)
            gap = np.nan_to_num(pd.Series(np.abs(np.log(calls / puts))).median())
            unusual = abs(np.log(np.nanmedian(vol) / 0.3))
            yield 10 * (gap + np.isnan(vol).mean()) + unusual + place / 100, (name, scale)


def _nearest_power(value: float) -> float:
    return float(f"1e{np.clip(np.round(np.log10(value)), -300, 300):.0f}")


def _flag(source: Source, remedy: Remedy) -> str:
    name, scale = remedy
    value = scale if isinstance(scale, str) else f"{scale * source.scale(name):g}"
    return flag("scale", f"{name}={value}")
