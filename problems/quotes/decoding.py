"""From the bytes of a text file to rows of cells, and the limits on any file's size."""

import codecs
import csv
import io
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from opframe import InputError
from problems.quotes.options import warn

MAX_BYTES = 500_000_000
MAX_LINES = 5_000_000

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

Rows = Iterator[list[str]]


@dataclass(frozen=True)
class Reading:
    """One way to take a file as rows: a text with one separator, or a sheet of a workbook."""

    description: str
    head: list[list[str]]
    """The first rows, among which to look for the header."""
    rows: Callable[[], Rows]
    sheet: str | None = None
    """The name of the sheet, or of the file within an archive."""


def check_size(what: object, size: int, lines: int = 0) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{what} is past the limit of {MAX_BYTES / 1e6:g} MB; split it")
    if lines > MAX_LINES:
        raise InputError(f"{what} is past the limit of {MAX_LINES:,} lines; split it")


def text_lines(name: str, data: bytes, given: str | None) -> Iterator[str]:
    """The lines of a text in the encoding that is ``given``, or else in Unicode."""
    encoding = _encoding(data, given)
    errors = "opframe.cp1252" if encoding.startswith("utf-8") and not given else "strict"
    try:
        yield from io.TextIOWrapper(io.BytesIO(data), encoding, errors, newline="")
    except UnicodeError as error:
        raise InputError(f"{name} is not {encoding} text; give its --encoding") from error
    except LookupError as error:
        raise InputError(f"unknown encoding {encoding!r}; try cp1252 or utf-16") from error


def separated(name: str, data: bytes, encoding: str | None, head: int) -> list[Reading]:
    """A text as read with each separator."""
    check_size(name, len(data), max(data.count(b"\n"), data.count(b"\r")))
    if not data or data.isspace():
        raise InputError(f"{name} is empty")
    lines = partial(text_lines, name, data, encoding)
    first = list(islice(lines(), head))
    return [
        Reading(
            f"{_encoding(data, encoding).removesuffix('-sig')} text with {word}",
            list(_records(first.__iter__, separator, quiet=True)),
            partial(_records, lines, separator),
        )
        for separator, word in _SEPARATORS.items()
    ]


def _encoding(data: bytes, given: str | None) -> str:
    # JSON's rule serves any text that starts in ASCII: a byte-order mark, or the pattern of zeros.
    return given or json.detect_encoding(data)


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
