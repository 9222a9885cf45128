"""The output: the input's cells and our columns, as CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Mapping
from typing import IO, Any

import pandas as pd
from numpy.typing import NDArray

from opframe.plugins import defuse
from problems.quotes.options import note
from problems.quotes.table import END, Table, pack

_NEEDS_QUOTES = ',"\r\n;\t'  # Some spreadsheets split at a semicolon or a tab.


def write_csv(file: IO[bytes], table: Table, added: Mapping[str, NDArray[Any]]) -> None:
    headers = [*_input_headers(table, added), *added]
    _write_rows(file, [[header] for header in _safe(pack(headers))])
    start = 0
    for blocks in zip(*(column.blocks for column in table.columns), strict=True):
        columns = [_safe(block) for block in blocks]
        stop = start + len(columns[0])
        _write_rows(file, columns + [_texts(values[start:stop]) for values in added.values()])
        start = stop


def _input_headers(table: Table, added: Mapping[str, object]) -> list[str]:
    """Our columns keep their names, which scripts rely on. An input's column gives way."""
    headers = [column.header for column in table.columns]
    for k, original in enumerate(headers):
        if original in added:
            header = original
            while header in headers:
                header = f"input_{header}"
            headers[k] = header
            note("renamed", f"the input's column {original!r} is {header!r} in the output")
    return headers


def _texts(values: NDArray[Any]) -> list[str]:
    """Writing a float is slow, and some columns repeat theirs along a whole expiry."""
    codes, distinct = pd.factorize(values)
    texts = [*map(str, distinct.tolist()), ""]  # NaN has the code −1.
    return [texts[code] for code in codes.tolist()]


def _safe(block: str) -> list[str]:
    cells = defuse(block).split(END)
    if not any(character in block for character in _NEEDS_QUOTES):
        return cells
    special = re.compile(f"[{_NEEDS_QUOTES}]").search
    return ['"' + cell.replace('"', '""') + '"' if special(cell) else cell for cell in cells]


def _write_rows(file: IO[bytes], columns: list[list[str]]) -> None:
    text = "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"
    file.write(text.encode(errors="replace"))
