"""Opening whatever holds the table. A file is known by its first bytes, and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from importlib import import_module
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from opframe import InputError
from opframe.plugins import unknown
from problems.quotes import decoding
from problems.quotes.calamine import read_sheets
from problems.quotes.decoding import Reading, Rows, check_size
from problems.quotes.options import Options
from problems.quotes.records import json_rows

MAX_LAYERS = 3
"""How many containers may lie within one another, as a workbook in a tar archive in gzip does."""
MAX_MEMBERS = 1000

_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class _File:
    name: str
    data: bytes
    options: Options
    head: int
    room: list[int]
    """The bytes that may still be unpacked, in a list that all the layers share."""
    layer: int = 0

    def spend(self, size: int) -> None:
        self.room[0] -= size
        check_size(f"{self.name}, once unpacked,", decoding.MAX_BYTES - self.room[0])

    def inner(self, data: bytes) -> "_File":
        return replace(self, data=data, layer=self.layer + 1)


def readings(path: Path, options: Options, head: int) -> list[Reading]:
    """Every way to read ``path``, each with its first ``head`` rows."""
    try:
        check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(decoding.MAX_BYTES + 1)  # A pipe does not know its size.
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    check_size(path, len(data))
    found = _open(_File(str(path), data, options, head, [decoding.MAX_BYTES]))
    sheets = {reading.sheet for reading in found if reading.sheet}
    if sheets and options.sheet is not None and options.sheet not in sheets:
        raise unknown("sheet", options.sheet, sheets)
    return [reading for reading in found if not sheets or options.sheet in (None, reading.sheet)]


def _open(file: _File) -> list[Reading]:
    for signature, what, opener in _CONTAINERS:
        if re.match(signature, file.data[:1024], re.DOTALL):
            if opener is None:
                raise InputError(f"{file.name} is {what}; save its table as CSV")
            if file.layer >= MAX_LAYERS:
                raise InputError(f"{file.name} is packed more than {MAX_LAYERS} deep; unpack it")
            with _library(file, what):
                return opener(file)
    return decoding.separated(file.name, file.data, file.options.encoding, file.head)


@contextmanager
def _library(file: _File, what: str) -> Iterator[None]:
    """Libraries fail on a damaged file in dozens of ways."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{file.name} is not a readable {what}: {error}") from error


def _reading(
    file: _File, what: str, values: Callable[[], Iterable[Iterable[Any]]], sheet: str | None = None
) -> Reading:
    """The reading of rows whose cells may be numbers and dates."""

    def rows() -> Rows:
        with _library(file, what):
            for row in values():
                yield list(map(_text, row))

    description = what if sheet is None else f"sheet {sheet!r}"
    return Reading(description, list(islice(rows(), file.head)), rows, sheet)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, float) and _THREE_DECIMALS.fullmatch(str(value)):
        return f"{value}0"  # So that 1.234 cannot be taken for a thousand and more.
    return str(value)


def _compressed(library: Any, file: _File) -> list[Reading]:
    data = library.open(io.BytesIO(file.data)).read(file.room[0] + 1)
    if data[257:262] != b"ustar":  # An archive's members are counted when they are opened.
        file.spend(len(data))
    check_size(f"{file.name}, once unpacked,", len(data))
    return [
        replace(reading, description=f"{reading.description}, in {library.__name__}")
        for reading in _open(file.inner(data))
    ]


def _zip(file: _File) -> list[Reading]:
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    file.spend(sum(part.file_size for part in archive.infolist()))
    names = archive.namelist()
    if "xl/workbook.bin" in names or "content.xml" in names:
        return _other_workbook(file)
    if "[Content_Types].xml" in names:
        return _xlsx(file)
    parts = [part for part in archive.infolist() if not part.is_dir()]
    # A member may understate its size. Asking for no more than that keeps to the limit.
    return _members(file, [(p.filename, archive.open, p, p.file_size) for p in parts])


def _tar(file: _File) -> list[Reading]:
    with tarfile.open(fileobj=io.BytesIO(file.data), mode="r:") as archive:
        parts = [part for part in archive if part.isfile()]
        file.spend(sum(part.size for part in parts))
        return _members(file, [(p.name, archive.extractfile, p, p.size) for p in parts])


def _members(file: _File, parts: Sequence[tuple[str, Any, Any, int]]) -> list[Reading]:
    """The readings of an archive's files. One that is no table, such as a PDF, is passed over."""
    if len(parts) > MAX_MEMBERS:
        raise InputError(f"{file.name} is past the limit of {MAX_MEMBERS:,} files; unpack it")
    parts = [part for part in parts if not PurePosixPath(part[0]).name.startswith(".")]
    found: list[Reading] = []
    refusal = InputError(f"{file.name} is an empty archive")
    for name, opener, part, size in parts:
        member = replace(file.inner(opener(part).read(size)), name=f"{name} in {file.name}")
        try:
            ways = _open(member)
        except InputError as error:
            refusal, ways = error, []
            if file.room[0] < 0:
                raise
        for way in ways:
            sheet = f"{name}/{way.sheet}" if way.sheet else name
            found.append(replace(way, description=f"{name!r}: {way.description}", sheet=sheet))
    if not found:
        raise refusal
    return found


def _xlsx(file: _File) -> list[Reading]:
    """Only openpyxl tells which cells show per cent, and reads a sheet without holding it all."""
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # It warns of the styles that it drops.
    book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)

    def shown(cell: Any) -> Any:
        percent = type(cell.value) in (int, float) and re.search(r"(?<!\\)%$", cell.number_format)
        return f"{100 * cell.value:.15g}%" if percent else cell.value

    def values(sheet: Any) -> Iterator[Iterable[Any]]:
        sheet.reset_dimensions()  # Some writers declare too few rows.
        return (map(shown, row) for row in sheet.iter_rows())

    return [_reading(file, "xlsx workbook", partial(values, s), s.title) for s in book.worksheets]


def _other_workbook(file: _File) -> list[Reading]:
    def values(rows: list[list[Any]]) -> Iterator[Iterable[Any]]:
        for row in rows:  # These formats hold every number as a float.
            yield [int(v) if isinstance(v, float) and v.is_integer() else v for v in row]

    with _library(file, "xls, xlsb or ods workbook"):
        sheets = read_sheets(file.data)
    return [
        _reading(file, "workbook", partial(values, rows), name) for name, rows in sheets.items()
    ]


def _parquet(file: _File) -> list[Reading]:
    try:
        parquet = import_module("pyarrow.parquet")
    except ImportError as error:
        needs = "which needs PyArrow: pip install 'opframe[parquet]'"
        raise InputError(f"{file.name} is a Parquet file, {needs}") from error
    table = parquet.ParquetFile(io.BytesIO(file.data))
    about = table.metadata
    file.spend(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
    check_size(file.name, 0, about.num_rows)

    def values() -> Iterator[Iterable[Any]]:
        yield table.schema_arrow.names
        for batch in table.iter_batches(1024, use_threads=False):
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)

    return [_reading(file, "Parquet file", values)]


def _json(file: _File) -> list[Reading]:
    rows = json_rows(file.name, file.data, file.options)
    return [_reading(file, "JSON file", rows)]


_MARK = rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?[\s\0]*"  # A byte-order mark, and UTF-16's zeros.
_CONTAINERS: list[tuple[bytes, str, Callable[[_File], list[Reading]] | None]] = [
    (rb"\x1f\x8b", "gzip file", partial(_compressed, gzip)),
    (rb"BZh\d1AY", "bzip2 file", partial(_compressed, bz2)),
    (rb"\xfd7zXZ", "xz file", partial(_compressed, lzma)),
    (rb"PK(\x03\x04|\x05\x06)", "xlsx workbook or zip archive", _zip),
    (rb".{257}ustar(\x0000|  \0)", "tar archive", _tar),
    (rb"\xd0\xcf\x11\xe0", "xls workbook", _other_workbook),
    (rb"PAR1", "Parquet file", _parquet),
    (_MARK + rb'((```|//)[^\n]*\s*)?(\[[\s\0]*[\[\]{]|\{[\s\0]*["}])', "JSON file", _json),
    (_MARK + rb"(?i:<(!doctype|html|table|\?xml))", "a web page or XML", None),
    (rb"%PDF", "a PDF file", None),
    (rb"ARROW1|FEA1", "a Feather file", None),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", None),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", None),
    (rb"\x89HDF|SQLite format", "a database", None),
    (rb"\x80[\x02-\x05]", "a pickle, which is not safe to open", None),
]
