"""Finding a study and reading it, from a file, a registered name or a dict."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from opframe.errors import InputError, require, unknown
from opframe.files import PathLike


class Document(NamedTuple):
    name: str
    folder: Path
    """Where relative paths in the study start."""
    content: dict[str, Any]


def read(study: PathLike | Mapping[str, Any]) -> Document:
    if isinstance(study, Mapping):
        return Document("study", Path.cwd(), _plain(study))
    path = _locate(study)
    try:
        content = tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}") from error
    return Document(path.name, path.resolve().parent, content)


def _locate(study: PathLike) -> Path:
    path = Path(study).expanduser()
    shipped = entry_points(group="opframe.studies")
    if not path.is_file() and str(study) in shipped.names:
        return Path(shipped[str(study)].load())
    if not path.exists() and re.fullmatch(r"[\w-]+", str(study)):
        nearby = [file.name for file in Path.cwd().glob("*.toml") if file.stem != "pyproject"]
        raise unknown("study", str(study), [*shipped.names, *nearby])
    return path


def _decode(data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from error
    require("\0" not in text, "it is not UTF-8 text; save the file as UTF-8")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def _plain(value: Any) -> Any:
    """A Python study in the types that TOML would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return [_plain(each) for each in value]
    return value
