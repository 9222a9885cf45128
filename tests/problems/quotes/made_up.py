"""Made-up quotes, priced by the textbook formula and not by the code under test."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

SPOT, RATE, DIVIDEND = 1250.0, 0.04, 0.01
MARKET = ["--spot", SPOT, "--rate", RATE, "--dividend", DIVIDEND]


def black_scholes(kind, strike, years, vol, spot=SPOT, rate=RATE, dividend=DIVIDEND):
    sign = np.where(kind == "call", 1, -1)
    forward, width = spot * np.exp((rate - dividend) * years), vol * np.sqrt(years)
    d = np.log(forward / strike) / width + width / 2
    undiscounted = sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - width)))
    return np.exp(-rate * years) * undiscounted


def smile(strike):
    return 0.25 - 0.3 * np.log(strike / SPOT)


def chain(days=(73, 146), strikes=(1150.0, 1200.0, 1250.5, 1300.0), **market):
    """A call and a put at each strike and expiry, quoted on 2024-01-02. ``sigma`` is the answer."""
    index = pd.MultiIndex.from_product([days, strikes, ["call", "put"]])
    table = index.to_frame(index=False, name=["days", "strike", "kind"])
    table["expiry"] = pd.Timestamp("2024-01-02") + pd.to_timedelta(table["days"], unit="D")
    table["maturity"] = table.pop("days") / 365
    table["sigma"] = smile(table["strike"])
    terms = (table[name] for name in ("kind", "strike", "maturity", "sigma"))
    return table.assign(price=black_scholes(*terms, **market))


def plain():
    """A table that needs no flag."""
    return chain().drop(columns="expiry").assign(spot=SPOT, rate=RATE, dividend=DIVIDEND)


def symbols(table, root):
    terms = zip(table["expiry"], table["kind"], table["strike"], strict=True)
    return [f"{root}{day:%y%m%d}{kind[0].upper()}{round(1000 * k):08}" for day, kind, k in terms]


SIGMAS = list(chain()["sigma"])


def dated(**market):
    """A table with dates and no market, and without the answer."""
    return chain(**market).drop(columns=["maturity", "sigma"]).assign(date="2024-01-02")


def with_spreads(table, half=0.05):
    return table.assign(bid=table["price"] - half, ask=table["price"] + half).drop(columns="price")
