"""Finding the table in a file, and holding its text in little memory."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, compress, count, islice, repeat
from pathlib import Path

import numpy as np

from opframe import Indices, InputError, Mask
from problems.quotes.containers import readings
from problems.quotes.decoding import Reading, check_size
from problems.quotes.options import Options, counted, note, warn

_HEAD = 100
_STRIKE_BONUS = 100  # A row that names a strike beats any header of the underlying's own prices.
_BLOCK = 256  # Rows at a time: few enough to stay in the processor's cache.
END = "\0"
_UNIT = re.compile(r"\W*((days?|years?|date|pct|percent|usd|eur|gbp|sek)\W*)?", re.IGNORECASE)

Names = Callable[[list[str]], set[str]]
"""What a row would name if it were the header."""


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
    lone: dict[int, str]
    """The text of each row that has only one cell, by its number. It may head a section."""
    header_rows: list[int]
    """The numbers of the header and of its repeats."""

    def __len__(self) -> int:
        return len(self.rows)

    def with_column(self, header: str, cells: Iterable[str]) -> "Table":
        rest = iter(cells)
        blocks = [pack(list(islice(rest, b.count(END) + 1))) for b in self.columns[0].blocks]
        return replace(self, columns=[*self.columns, Column(header, blocks)])

    def where(self, keep: Mask) -> "Table":
        """The table with only some of its rows."""
        ends = np.cumsum([block.count(END) + 1 for block in self.columns[0].blocks])
        parts = [part.tolist() for part in np.split(keep, ends[:-1])]

        def kept(blocks: list[str]) -> list[str]:
            pairs = zip(blocks, parts, strict=True)
            return [END.join(compress(b.split(END), part)) for b, part in pairs if any(part)]

        columns = [replace(column, blocks=kept(column.blocks)) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[keep])


def pack(cells: Sequence[str]) -> str:
    block = END.join(cells)
    if block.count(END) >= len(cells):
        return END.join(cell.replace(END, "") for cell in cells)
    return block


def read_table(path: Path, options: Options, names: Names, wanted: str) -> Table:
    """The table under the row in which ``names`` finds the most. ``wanted`` advises if none."""
    reading, at = _find_header(path, readings(path, options, _HEAD), names, wanted)
    headers = [header.strip() for header in reading.head[at]]
    width = len(headers)
    units = _units(reading.head[at + 1 : at + 2])
    blocks: list[list[str]] = [[] for _ in headers]
    numbers, overlong, header_rows, size = [], [], [at + 1], 0
    lone = _lone(enumerate(reading.head[:at], start=1))
    rows = islice(enumerate(reading.rows(), start=1), at + 1 + bool(units), None)
    while batch := list(islice(rows, _BLOCK)):
        header_rows += [n for n, row in batch if row == reading.head[at]]
        batch = [(n, row) for n, row in batch if _has_data(row, reading.head[at])]
        lone |= _lone(batch)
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
                size += len(blocks[k][-1])
            check_size(f"{path}, once unpacked,", size, lines=batch[-1][0])
    if not numbers:
        raise InputError(f"{path} ({reading.description}) has a header, but no quotes")
    columns = list(map(Column, headers, blocks, chain(units, repeat(""))))
    table = Table(
        [column for column in columns if column.header or column.sample()],
        [row for row in reading.head[:at] if "".join(row).strip()],
        np.concatenate(numbers),
        np.array(overlong, dtype=np.intp),
        lone,
        header_rows,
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


def _lone(rows: Iterable[tuple[int, list[str]]]) -> dict[int, str]:
    texts = {n: "".join(row).strip() for n, row in rows if row.count("") == len(row) - 1}
    return {n: text for n, text in texts.items() if text}


def _has_data(row: list[str], header: list[str]) -> bool:
    """False for a blank row, a comment, and the header that files joined end to end repeat."""
    if len(row) == 1 and row[0].startswith(("#", "```")):
        return False
    return row != header and any(map(str.strip, row))


def _find_header(
    path: Path, ways: Iterable[Reading], names: Names, wanted: str
) -> tuple[Reading, int]:
    found = []
    for reading in ways:
        scores = [_score(names(row)) for row in reading.head]
        if max(scores, default=0) >= 2:
            found.append((max(scores), reading, scores.index(max(scores))))
    if not found:
        raise InputError(f"{path} has no header in its first {_HEAD} rows: {wanted}")
    best, reading, at = max(found, key=lambda candidate: candidate[0])
    enough = min(best, _STRIKE_BONUS + 3)
    sheets = {way.sheet: None for score, way, _ in found if way.sheet and score >= enough}
    if len(sheets) > 1:
        listed = ", ".join(map(repr, islice(sheets, 20)))
        raise InputError(f"{path} has a table in each of {listed}; choose one with --sheet")
    return reading, at


def _score(names: set[str]) -> int:
    return len(names) + _STRIKE_BONUS * ("strike" in names and len(names) > 1)
