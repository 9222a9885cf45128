"""Numbers as people and spreadsheets write them.

Every parser of cells gives NaN for a blank one, and ``UNREADABLE`` for one that makes no sense.
"""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from opframe import Array, InputError
from problems.quotes.table import END, Column

UNREADABLE = math.inf
PER_CENT = "%|pct|percent"
_BLANK = {"", "-", "--", "–", "—", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "none", "null"}
_BLANK |= {"<empty>"}

_CURRENCY = re.compile(r"(US|R)?[$€£¥₹₩]|\b(USD|EUR|GBP|JPY|CHF|SEK|NOK|DKK|CAD|AUD|INR|kr)\b")
_SPELLINGS = {
    "point": re.compile(r"(\d*|[1-9]\d{0,2}([, '’]\d{2,3})*[, '’]\d{3})(\.\d*)?([eE][-+]?\d+)?"),
    "comma": re.compile(r"(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}
_TO_PLAIN = {
    "point": str.maketrans("", "", ", '’"),
    "comma": str.maketrans(",", ".", ". '’"),
}
# In 1,234 and 1.234 the mark may set off thousands.
_EITHER = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")


def is_blank(text: str) -> bool:
    return text.strip().casefold() in _BLANK


def decimal_mark(columns: Iterable[Column]) -> str:
    """Whether ``point`` or ``comma`` marks the decimals in those cells that allow either."""
    columns = list(columns)
    if not any("," in block for column in columns for block in column.blocks):
        return "point"
    votes = {"point": 0, "comma": 0}
    doubtful = ""
    for column in columns:
        for block in column.blocks[:: 1 + len(column.blocks) // 40]:
            for cell in block.split(END):
                readable = [mark for mark in votes if _read(cell, mark) is not None]
                if len(readable) == 1:
                    votes[readable[0]] += 1
        if not doubtful and (match := next(filter(None, map(_EITHER.search, column.blocks)), None)):
            doubtful = f"{match[0]!r} in the column {column.header!r}"
    few, many = sorted(votes.values())
    if doubtful and (few == many or few > max(1, many / 10)):
        raise InputError(
            f"{doubtful} may have three decimals or be in the thousands; "
            "give --decimal point or --decimal comma"
        )
    return "comma" if votes["comma"] > votes["point"] else "point"


def parse_numbers(column: Column, mark: str, *, fraction: bool = False) -> Array:
    """The cells as floats. A ``fraction`` may be in per cent, by its cell or by its header."""
    scale = 100.0 if fraction and column.says(PER_CENT) else 1.0

    def parse(cell: str) -> float:
        if "%" in cell:
            return parse_number(cell.replace("%", "", 1), mark) / 100 if fraction else UNREADABLE
        return parse_number(cell, mark) / scale

    def parse_block(block: str) -> Array:
        if "_" not in block and (mark == "point" or "." not in block):
            plain = block.replace(",", ".") if mark == "comma" else block
            try:
                return np.array([cell or "nan" for cell in plain.split(END)], np.float64) / scale
            except ValueError:
                pass
        cells = block.split(END)
        values = {cell: parse(cell) for cell in set(cells)}
        return np.array([values[cell] for cell in cells])

    return np.concatenate([parse_block(block) for block in column.blocks])


def parse_number(text: str, mark: str) -> float:
    """A number with either decimal mark; ``mark`` decides where both would do."""
    if is_blank(text):
        return math.nan
    value = _read(text, mark)
    if value is None:
        value = _read(text, "comma" if mark == "point" else "point")
    return UNREADABLE if value is None else value


def _read(text: str, mark: str) -> float | None:
    text = _CURRENCY.sub("", unicodedata.normalize("NFKC", text)).strip(" \t\r\n%")
    text = text.replace("−", "-").replace("–", "-")
    sign = 1
    if text.startswith("(") and text.endswith(")"):
        sign, text = -1, text[1:-1]
    elif text.endswith("-"):
        sign, text = -1, text[:-1]
    elif text.startswith(("-", "+")):
        sign, text = -1 if text[0] == "-" else 1, text[1:]
    if not _SPELLINGS[mark].fullmatch(text := text.strip()):
        return None
    try:
        return sign * float(text.translate(_TO_PLAIN[mark]))
    except ValueError:  # The pattern lets through a mark with no digit.
        return None
