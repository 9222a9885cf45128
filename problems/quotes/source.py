"""A file opened for reading: its table, the columns that matter, and their conventions."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from opframe import Array, InputError, Mask
from problems.quotes.columns import choose_columns, only
from problems.quotes.dates import Moments, date_order, parse_moments
from problems.quotes.names import PRICES, name_of, names_in
from problems.quotes.numerals import decimal_mark, is_blank, parse_numbers
from problems.quotes.options import SCALED, Options, counted, note, warn
from problems.quotes.sides import stack_sides
from problems.quotes.symbols import FORMATS, Symbols, parse_symbols
from problems.quotes.table import Column, read_table
from problems.quotes.titles import read_sections, read_title
from problems.quotes.vendors import vendor_of

_NO_HEADER = (
    "no row holds two names such as strike, expiry and price; add one, or name yours with "
    "--column NAME=HEADER"
)


class Source:
    def __init__(self, path: Path, options: Options) -> None:
        self.options = options
        table = read_table(path, options, partial(names_in, chosen=options.columns), _NO_HEADER)
        self.title = read_title(table.titles)
        self.table = read_sections(stack_sides(table, options) or table)
        self.vendor = vendor_of(column.header for column in self.table.columns)
        if self.vendor.name:
            note("layout", f"as from {self.vendor.name}")
        chosen = {**self.vendor.columns, **options.columns}
        self._columns = choose_columns(self.table, chosen, options)
        self.invalid: Mask = np.isin(self.table.rows, self.table.overlong)
        """The rows found so far that cannot be trusted."""

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Column:
        """Two columns with one header are an error only here, when one of them is needed."""
        return only(self.table, self._columns[name], name)

    def label(self, name: str) -> str:
        return f"column {self._columns[name][0].header!r}"

    def asks_for(self, name: str) -> bool:
        """Whether ``--column`` gives this name a column."""
        return bool(self.options.columns.get(name)) and name in self

    @cached_property
    def decimal(self) -> str:
        numeric = [name for name in self._columns if name in PRICES or name in SCALED]
        columns = [self._columns[name][0] for name in numeric]
        if self.title.spot:
            columns.append(Column("title", [self.title.spot]))
        mark = self.options.decimal or decimal_mark(columns)
        if mark == "comma":
            note("numbers", "decimal commas")
        return mark

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month, which all the dates of a file share."""
        flags = {"date": self.options.date, "expiry": self.options.expiry}
        used = [name for name, flag in flags.items() if name in self and not flag]
        cells = [cell for name in used for cell in self[name].distinct()[1]]
        if not self.options.date and "date" not in self:
            cells.append(self.title.date or "")
        cells.append(self.title.expiry or "")
        return self.options.date_order or self.title.date_order or date_order(cells)

    @cached_property
    def symbols(self) -> Symbols | None:
        return parse_symbols(self["symbol"]) if "symbol" in self else None

    def from_symbols(self, term: str) -> Array:
        """The ``strike``, ``expiry`` or ``sign`` of each symbol, with a word on those without."""
        values: Array = getattr(self.symbols, term)
        if np.isnan(values).any():
            codes, cells = self["symbol"].distinct()
            unread = np.isnan(values) & ~np.array([is_blank(cell) for cell in cells])[codes]
            what = "kind" if term == "sign" else term
            if unread.any() and np.isnan(values).all():
                raise InputError(
                    f"cannot tell the {what} from symbols like {self._first('symbol', unread)}; "
                    f"give --column {what}=HEADER, or symbols like {FORMATS[0].example}"
                )
            if unread.any():
                count = counted(unread.sum(), "symbol")
                warn(f"cannot tell the {what} from {count}, first {self._first('symbol', unread)}")
        return values

    def numbers(self, name: str, *, fraction: bool = False) -> Array:
        """A column that the result rests on, times its ``--scale``."""
        values = parse_numbers(self[name], self.decimal, fraction=fraction)
        return self.vet(name, values) * self.scale(name)

    def peek(self, name: str, *, fraction: bool = False) -> Array:
        """A column that only serves a check, and so spoils no quote. NaN where it says nothing."""
        if len(self._columns.get(name, [])) != 1:
            return np.full(len(self), np.nan)
        values = parse_numbers(self[name], self.decimal, fraction=fraction)
        return np.where(np.isinf(values), np.nan, values) * self.scale(name)

    def vendor_vols(self) -> tuple[str, Array] | None:
        """The label and the numbers of the file's own volatilities, which may be in per cent."""
        return (self.label("iv"), self.peek("iv", fraction=True)) if "iv" in self else None

    def scale(self, name: str) -> float:
        factor = self.options.scales.get("price" if name in PRICES else name, 1.0)
        return 1.0 if isinstance(factor, str) else factor  # Those wait until the spot is known.

    def words(self, name: str, value_of: Callable[[str], float]) -> Array:
        """A number for each cell, and NaN for a blank one or if there is no such column."""
        if name not in self:
            return np.full(len(self), np.nan)
        codes, cells = self[name].distinct()
        return np.array([np.nan if is_blank(cell) else value_of(cell) for cell in cells])[codes]

    def moments(self, name: str, column: Column | None = None) -> Moments:
        moments = parse_moments(column or self[name], self.date_order)
        return moments._replace(written=self.vet(name, moments.written))

    def vet(self, name: str, values: Array) -> Array:
        """Mark the rows whose cell was unreadable, and give them NaN."""
        unreadable = np.isinf(values)
        if unreadable.any():
            warn(
                f"cannot read {counted(unreadable.sum(), 'cell')} in the {self.label(name)}, first "
                f"{self._first(name, unreadable)}"
            )
            self.invalid |= unreadable
        return np.where(unreadable, np.nan, values)

    def _first(self, name: str, rows: Mask) -> str:
        first = int(rows.argmax())
        return f"{self[name].cell(first)[:40]!r} in row {self.table.rows[first]}"

    def lacks(self, name: str, fix: str = "") -> InputError:
        """The error for something that neither the file nor a flag gives."""
        kin = {"price": PRICES, "maturity": {"maturity", "days", "expiry"}}
        names = kin.get(name, {name}) - self.options.columns.keys()
        headed = [column for column in self.table.columns if name_of(column.header) in names]
        empty = [repr(c.header) for c in headed if all(map(is_blank, c.sample()))]
        fix = f"{fix} or " if fix else ""
        if empty:
            which = f"column {empty[0]} is" if len(empty) == 1 else f"columns {_list(empty)} are"
            fix = "" if name == "price" else fix
            return InputError(
                f"the file gives no {name}, since its {which} empty; if it stands elsewhere, give "
                f"{fix}--column {name}=HEADER"
            )
        seen = f"its headers are {', '.join(repr(c.header) for c in self.table.columns[:40])}"
        if headed and name not in kin:
            seen = f"its column {headed[0].header!r} holds none"
        return InputError(f"the file gives no {name}: give {fix}--column {name}=HEADER ({seen})")


def _list(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"
