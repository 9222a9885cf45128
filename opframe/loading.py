"""Running a user's modules and files."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from opframe.compiled.cache import EDITION
from opframe.errors import InputError

FILE_MODULE = "_opframe_"
"""How the module of a file starts its name."""


def load_module(where: str) -> ModuleType:
    """Import a module by name, also from the current folder, or run a ``.py`` file."""
    if where in sys.modules:
        return importlib.import_module(where)
    with loading(where):
        if where.endswith(".py"):
            return _run_file(Path(where).expanduser().resolve())
        with _importable(Path.cwd()):
            return importlib.import_module(where)


def module_name(path: Path) -> str:
    """The name that a file runs under, in every process. Its own could shadow another module."""
    return FILE_MODULE + hashlib.sha256(bytes(path)).hexdigest()[:20]


@contextmanager
def loading(where: str) -> Iterator[None]:
    """Turn whatever the module ``where`` raises into an `InputError` that names the line."""
    try:
        yield
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == Path(where).name]
        place = f", line {lines[-1]}" if lines else ""
        raise InputError(f"cannot load {where}{place}: {type(error).__name__}: {error}") from error


def _run_file(path: Path) -> ModuleType:
    # Run from source, and again if that has changed, so that an edited file is never served stale.
    source, name = path.read_bytes(), module_name(path)
    edition = hashlib.sha256(source).hexdigest()
    if getattr(sys.modules.get(name), EDITION, None) != edition:
        module = sys.modules[name] = ModuleType(name)
        vars(module).update({"__file__": str(path), EDITION: edition})
        try:
            with _importable(path.parent):
                exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@contextmanager
def _importable(folder: Path) -> Iterator[None]:
    # Last on the path, where a user's schemes.py or problems.py cannot shadow the packages.
    added = str(folder) not in sys.path
    if added:
        sys.path.append(str(folder))
    try:
        yield
    finally:
        if added:
            sys.path.remove(str(folder))
