"""A panel of smiles, which is how a quant reads a surface of implied volatilities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opframe import Array

_DEVIATIONS = 2.5  # How far the panel reaches on each side of the money, at the highest smile.
# The volatilities of the smiles at the money. There a time value is about 0.4·Σ√T of the spot.
_AT_THE_MONEY = 0.1, 0.2, 0.3, 0.5


def smiles(
    volatility: Callable[[Array, float], Array], name: str, money: float, maturity: float
) -> Callable[[Any], None]:
    """A function that draws Σ against the strike or the spot, for a few time values.

    A time value is what an option costs above its price at zero volatility. ``volatility`` takes
    levels of the coordinate ``name`` and a time value, and is NaN outside the solution's domain.
    ``money`` is the level at which the option is at the money.
    """

    def draw(panel: Any) -> None:
        reach = min(_DEVIATIONS * max(_AT_THE_MONEY) * maturity**0.5, np.log(2))
        levels = money * np.exp(np.linspace(-reach, reach, 301))
        for vol in _AT_THE_MONEY:
            value = float(f"{0.4 * vol * maturity**0.5 * money:.2g}")
            if np.isfinite(curve := volatility(levels, value)).any():
                panel.plot(levels, curve, label=f"{value:g}")
        panel.set(xlabel=name, ylabel="implied volatility Σ", title=f"Smiles at T = {maturity:g}")
        panel.grid(alpha=0.3)
        if panel.lines:
            panel.legend(title="time value", frameon=False)

    return draw
