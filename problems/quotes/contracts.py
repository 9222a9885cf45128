"""The words and symbols that say what an option is."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from opframe.arrays import Array, Indices
from problems.quotes.table import END, Column

SYMBOL = re.compile(
    r"(?:O:|\.)?([A-Z][A-Z0-9./-]{0,6}?) *(\d{6})([CP])(\d{8})", re.IGNORECASE | re.ASCII
)
"""An OCC symbol: root, expiry as YYMMDD, C or P, and the strike in thousandths."""

MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
"""Index options that settle on the opening prices of their last day."""
INDEX_OF = {"SPXW": "SPX", "NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}
EUROPEAN_ROOTS = {*MORNING_ROOTS, *INDEX_OF, "XSP", "XND", "MRUT", "XEO"}

_SIGNS = {"call": 1.0, "calls": 1.0, "c": 1.0, "ce": 1.0}
_SIGNS |= {"put": -1.0, "puts": -1.0, "p": -1.0, "pe": -1.0}
_KIND = re.compile(rf"(european|american)?(downandout|downout)?({'|'.join(_SIGNS)})(?:option)?")
_STYLES = {"european": "european", "euro": "european", "eu": "european", "e": "european"}
_STYLES |= {"american": "american", "amer": "american", "a": "american"}


@dataclass(frozen=True)
class Kind:
    sign: float
    """1 for a call, −1 for a put."""
    style: str | None
    knocks_out: bool


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def parse_kind(text: str) -> Kind | None:
    """Read ``C``, ``Put``, ``american_put`` or ``down_and_out_call``."""
    match = _KIND.fullmatch(_letters(text))
    return match and Kind(_SIGNS[match[3]], match[1], bool(match[2]))


def parse_style(text: str) -> str | None:
    return _STYLES.get(_letters(text))


@dataclass(frozen=True)
class Symbols:
    """A column of OCC symbols taken apart. Other cells give NaN and the root ""."""

    root: Indices
    roots: list[str]
    expiry: Array
    """Days since 1970."""
    sign: Array
    strike: Array


def parse_symbols(column: Column) -> Symbols:
    # The strike apart, a chain has few different symbols, so only those meet the pattern.
    stems: dict[str, int] = {}
    codes, strikes = [], []
    for block in column.blocks:
        cells = [cell.strip() for cell in block.split(END)]
        cells = [cell if cell[-8:].isdecimal() else "0" for cell in cells]
        codes.append(np.array([stems.setdefault(cell[:-8], len(stems)) for cell in cells]))
        strikes.append(np.array([cell[-8:] for cell in cells], dtype=float) / 1000)
    stem = np.concatenate(codes)
    roots, expiries, signs = zip(*map(_parse_stem, stems), strict=True)
    root, names = pd.factorize(np.array(roots, dtype=object))
    sign = np.array(signs)[stem]
    strike = np.where(np.isnan(sign), np.nan, np.concatenate(strikes))
    return Symbols(root[stem], list(names), np.array(expiries)[stem], sign, strike)


def _parse_stem(stem: str) -> tuple[str, float, float]:
    if match := SYMBOL.fullmatch(stem + "0" * 8):
        try:
            days = (date.fromisoformat("20" + match[2]) - date(1970, 1, 1)).days
            return match[1].upper(), float(days), _SIGNS[match[3].lower()]
        except ValueError:
            pass
    return "", np.nan, np.nan
