"""Finding the table in a file, and holding its text in little memory."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice, repeat
from pathlib import Path

import numpy as np

from opframe.arrays import Indices
from opframe.errors import InputError
from problems.quotes.decoding import Reading, readings
from problems.quotes.names import recognised
from problems.quotes.options import Options, counted, note, warn

_HEAD = 100
_BLOCK = 256  # Rows at a time: few enough to stay in the processor's cache.
END = "\0"
_UNIT = re.compile(r"\W*((days?|years?|date|pct|percent|usd|eur|gbp|sek)\W*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """A header and its cells. Each block of cells is one string, joined by ``END``.

    That takes a sixth of the memory of a string per cell, and lets one pattern search many cells.
    """

    header: str
    blocks: list[str]
    unit: str = ""
    """From a row of units below the header."""

    def says(self, pattern: str) -> bool:
        """Whether the header or the unit holds ``pattern``."""
        return bool(re.search(pattern, f"{self.header} {self.unit}", re.IGNORECASE))

    def cells(self) -> Iterator[str]:
        return chain.from_iterable(block.split(END) for block in self.blocks)

    def cell(self, row: int) -> str:
        return next(islice(self.cells(), row, None))

    def sample(self) -> list[str]:
        """Some of the cells that are not blank, enough to tell what the column holds."""
        return list(islice(filter(None, map(str.strip, self.cells())), 200))

    def distinct(self) -> tuple[Indices, list[str]]:
        """For each row, the place of its cell among the different cells; and those cells."""
        places: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(places.__getitem__, self.cells()), np.intp)
        return codes, [cell.strip() for cell in places]


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    titles: list[list[str]]
    """The rows above the header that are not blank."""
    rows: Indices
    """The number of each row in the file, for messages."""
    overlong: Indices
    """The numbers of the rows with more cells than the header, which may all be out of place."""

    def __len__(self) -> int:
        return len(self.rows)


def pack(cells: Sequence[str]) -> str:
    block = END.join(cells)
    if block.count(END) >= len(cells):
        return END.join(cell.replace(END, "") for cell in cells)
    return block


def read_table(path: Path, options: Options) -> Table:
    """The table under the row that has the most known headers."""
    reading, at = _find_header(path, readings(path, options, _HEAD), options)
    headers = [header.strip() for header in reading.head[at]]
    width = len(headers)
    units = _units(reading.head[at + 1 : at + 2])
    blocks: list[list[str]] = [[] for _ in headers]
    numbers, overlong = [], []
    rows = islice(enumerate(reading.rows(), start=1), at + 1 + bool(units), None)
    while batch := list(islice(rows, _BLOCK)):
        batch = [(n, row) for n, row in batch if _has_data(row, reading.head[at])]
        for number, row in batch:
            if len(row) < width:
                row += [""] * (width - len(row))
            elif len(row) > width:
                if "".join(row[width:]).strip():
                    overlong.append(number)
                    row[width - 1] = ",".join(row[width - 1 :])
                del row[width:]
        if batch:
            numbers.append(np.array([number for number, _ in batch]))
            for k, cells in enumerate(zip(*(row for _, row in batch), strict=True)):
                blocks[k].append(pack(cells))
    if not numbers:
        raise InputError(f"{path} has a header in row {at + 1}, but no quotes")
    columns = list(map(Column, headers, blocks, chain(units, repeat(""))))
    table = Table(
        [column for column in columns if column.header or column.sample()],
        [row for row in reading.head[:at] if "".join(row).strip()],
        np.concatenate(numbers),
        np.array(overlong, dtype=np.intp),
    )
    note("file", f"{reading.description}; header in row {at + 1}; {counted(len(table), 'row')}")
    if overlong:
        warn(
            f"more cells than headers in {counted(len(overlong), 'row')}, first in row "
            f"{overlong[0]}; put quotation marks around a cell that holds the separator"
        )
    return table


def _units(below: list[list[str]]) -> list[str]:
    """The row below the header, if it holds nothing but units."""
    return below[0] if below and all(map(_UNIT.fullmatch, below[0])) else []


def _has_data(row: list[str], header: list[str]) -> bool:
    """False for a blank row, a comment, and the header that files joined end to end repeat."""
    if len(row) == 1 and row[0].startswith(("#", "```")):
        return False
    return row != header and any(map(str.strip, row))


def _find_header(path: Path, ways: Iterable[Reading], options: Options) -> tuple[Reading, int]:
    found = []
    for reading in ways:
        scores = [recognised(row, options.columns.values()) for row in reading.head]
        if max(scores, default=0) >= 2:
            found.append((max(scores), reading, scores.index(max(scores))))
    if not found:
        raise InputError(
            f"{path} has no header in its first {_HEAD} rows: no row holds two names such as "
            "strike, expiry and price; add one, or name yours with --column NAME=HEADER"
        )
    best, reading, at = max(found, key=lambda candidate: candidate[0])
    sheets = [way.sheet for score, way, _ in found if way.sheet and score >= min(best, 3)]
    if len(sheets) > 1:
        names = ", ".join(map(repr, sheets))
        raise InputError(f"{path} has quotes on the sheets {names}; choose one with --sheet")
    return reading, at
