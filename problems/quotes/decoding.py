"""From the bytes of a file to rows of text cells."""

import codecs
import csv
import io
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from opframe.errors import InputError, unknown
from problems.quotes.options import Options, warn

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or a password-protected workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")

Rows = Iterator[list[str]]


@dataclass(frozen=True)
class Reading:
    """One way to take a file as rows: a text with one separator, or a sheet of a workbook."""

    description: str
    head: list[list[str]]
    """The first rows, among which to look for the header."""
    rows: Callable[[], Rows]
    sheet: str | None = None


def readings(path: Path, options: Options, head: int) -> list[Reading]:
    """Every way to read ``path``, each with its first ``head`` rows."""
    data = _load(path)
    for signature, what in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise InputError(f"{path} is {what}; save it as CSV or as a plain xlsx workbook")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(path, data, options.sheet, head)
    # JSON's rule serves any text that starts in ASCII: a byte-order mark, or the pattern of zeros.
    encoding = options.encoding or json.detect_encoding(data)
    errors = "opframe.cp1252" if encoding.startswith("utf-8") and not options.encoding else "strict"

    def lines() -> Iterator[str]:
        try:
            yield from io.TextIOWrapper(io.BytesIO(data), encoding, errors, newline="")
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} text; give its --encoding") from error
        except LookupError as error:
            raise InputError(f"unknown encoding {encoding!r}; try cp1252 or utf-16") from error

    first = list(islice(lines(), head))
    return [
        Reading(
            f"{encoding.removesuffix('-sig')} text with {name}",
            list(_records(first.__iter__, separator, quiet=True)),
            partial(_records, lines, separator),
        )
        for separator, name in _SEPARATORS.items()
    ]


def _load(path: Path) -> bytes:
    try:
        _check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # A pipe does not know its size.
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    _check_size(path, len(data))
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise InputError(f"{path} is past the limit of {MAX_LINES:,} lines; split it")
    if not data or data.isspace():
        raise InputError(f"{path} is empty")
    return data


def _check_size(what: object, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is past the limit of {MAX_BYTES / 1e6:g} MB; split it")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Numbers read the same in every code page, so a wrong guess can only spoil copied text."""
    assert isinstance(error, UnicodeDecodeError)
    warn("some text is not UTF-8 and was read as cp1252; if it looks wrong, give --encoding")
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("opframe.cp1252", _as_cp1252)


def _records(lines: Callable[[], Iterator[str]], separator: str, *, quiet: bool = False) -> Rows:
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            done = reader.line_num
            yield row
    except csv.Error:  # An open quotation mark would swallow the rows that follow it.
        if not quiet:
            warn(f"line {done + 1} is not well-formed CSV; from there on, each line is one row")
        for line in islice(lines(), done, None):
            yield _split(line, separator)


def _split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\r\n")
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _sheets(path: Path, data: bytes, wanted: str | None, head: int) -> list[Reading]:
    import openpyxl

    # openpyxl warns of styles that it drops, and fails on a damaged file in a dozen ways.
    warnings.filterwarnings("ignore", module="openpyxl")
    damaged = f"{path} is not a readable xlsx workbook"
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        _check_size(f"{path}, once unpacked,", unpacked)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{damaged}: {error}") from error

    def rows(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # Some writers declare too few rows.
        try:
            for row in sheet.iter_rows():
                yield [_text(cell) for cell in row]
        except Exception as error:
            raise InputError(f"{damaged}: {error}") from error

    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None and wanted not in sheets:
        raise unknown("sheet", wanted, sheets)
    return [
        Reading(f"sheet {name!r}", list(islice(rows(sheet), head)), partial(rows, sheet), name)
        for name, sheet in sheets.items()
        if wanted in (None, name)
    ]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if type(value) in (int, float):
        if cell.number_format.endswith("%") and not cell.number_format.endswith("\\%"):
            return f"{100 * value:.15g}%"
        if _THREE_DECIMALS.fullmatch(str(value)):
            return f"{value}0"  # So that 1.234 cannot be taken for a thousand and more.
    return str(value)
