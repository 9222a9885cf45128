"""A file opened for reading: its table, the columns that matter, and their conventions."""

from functools import cached_property
from pathlib import Path

import numpy as np

from opframe.arrays import Array, Mask
from opframe.errors import InputError
from problems.quotes.columns import choose_columns
from problems.quotes.contracts import Symbols, parse_symbols
from problems.quotes.dates import date_order, parse_dates
from problems.quotes.names import ALIASES, key
from problems.quotes.numerals import decimal_mark, parse_numbers
from problems.quotes.options import Options, counted, note, warn
from problems.quotes.sides import Title, read_title, stack_sides
from problems.quotes.table import Column, read_table

_NUMERIC = "spot strike maturity days rate dividend barrier price bid ask last"


class Source:
    def __init__(self, path: Path, options: Options) -> None:
        self.options = options
        table = read_table(path, options)
        stacked = stack_sides(table)
        self.table = stacked or table
        self.title = read_title(table) if stacked else Title()
        self.columns = choose_columns(self.table, options.columns)
        self.invalid: Mask = np.isin(self.table.rows, self.table.overlong)
        """The rows found so far that cannot be trusted."""

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def label(self, name: str) -> str:
        return f"column {self.columns[name].header!r}"

    @cached_property
    def decimal(self) -> str:
        columns = [self.columns[name] for name in _NUMERIC.split() if name in self]
        if self.title.spot:
            columns.append(Column("title", [self.title.spot]))
        mark = self.options.decimal or decimal_mark(columns)
        if mark == "comma":
            note("numbers", "decimal commas")
        return mark

    @cached_property
    def symbols(self) -> Symbols | None:
        return parse_symbols(self.columns["symbol"]) if "symbol" in self else None

    def numbers(self, name: str, *, fraction: bool = False) -> Array:
        return self.vet(name, parse_numbers(self.columns[name], self.decimal, fraction=fraction))

    def dates(self, *names: str) -> list[Array]:
        """Some columns of dates, which share one order of day and month."""
        cells = (cell for name in names for cell in self.columns[name].distinct()[1])
        order = self.options.date_order or ("mdy" if self.title.date else date_order(cells))
        return [self.vet(name, parse_dates(self.columns[name], order)) for name in names]

    def vet(self, name: str, values: Array) -> Array:
        """Mark the rows whose cell was unreadable, and give them NaN."""
        unreadable = np.isinf(values)
        if unreadable.any():
            first = int(unreadable.argmax())
            warn(
                f"cannot read {counted(unreadable.sum(), 'cell')} in the {self.label(name)}, first "
                f"{self.columns[name].cell(first)[:40]!r} in row {self.table.rows[first]}"
            )
            self.invalid |= unreadable
        return np.where(unreadable, np.nan, values)

    def lacks(self, name: str, fix: str = "") -> InputError:
        """The error for something that neither the file nor a flag gives."""
        headers = [column.header for column in self.table.columns]
        empty = [header for header in headers if key(header) in ALIASES[name]]
        seen = f"its headers are {', '.join(map(repr, headers[:40]))}"
        if empty and name not in self.options.columns:
            seen = f"its column {empty[0]!r} holds none"
        fix = f"{fix} or " if fix else ""
        return InputError(f"the file gives no {name}: give {fix}--column {name}=HEADER ({seen})")
