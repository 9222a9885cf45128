"""Keeping a spreadsheet from running the text of a CSV file as a formula."""

import re

_STARTS = "-+=@＝＋－＠"
# These start like a formula and are none: a row of dashes, and a signed number in any locale.
_HARMLESS = r"-+|[-+][$€£¥]?[\d.,'’ \xa0\u202f]*(?:[eE][-+]?\d+)?[%$€£¥]?"
_FORMULA = re.compile(rf"\0(?=\s*[{_STARTS}])(?!\s*(?:{_HARMLESS})\0)")


def defuse(text: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run, such as ``=A1`` or ``-2+3``.

    Parameters
    ----------
    text
        One cell, or many joined by NUL characters, which is far quicker than a call for each.
    """
    if not any(character in text for character in _STARTS):
        return text
    return _FORMULA.sub("\0'", f"\0{text}\0")[1:-1]
