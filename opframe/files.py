"""Writing files so that a failure never leaves half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from opframe.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Refuse a destination that cannot be written, before any work is spent on it.

    Parameters
    ----------
    path
        The file that will be written. It need not exist, but its folder must.

    Raises
    ------
    InputError
        If the path is not a regular file, or its folder is missing or read-only.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {target}: it is not a regular file")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: the folder {target.parent} is read-only")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[Path]:
    """Write a file whole or not at all, in a ``with`` block.

    Parameters
    ----------
    path
        The file to make or replace. It is left as it was if the block raises.

    Yields
    ------
    pathlib.Path
        A scratch file to write instead, with the same folder and suffix. It takes the place of
        ``path`` when the block ends.
    """
    check_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.part{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
