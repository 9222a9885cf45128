"""Reading a ``.npz`` file that may be damaged, or may be something else altogether.

What a file says of its own sizes is checked before anything is unpacked or allocated.
"""

import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from opframe.errors import InputError, require
from opframe.files import PathLike
from opframe.memory import require_memory

# Solutions are saved uncompressed. If their owner compresses them, they shrink far less than this.
_MOST_RATIO = 100
_ALWAYS_ALLOWED = 64e6  # Bytes.


@contextmanager
def stored_arrays(path: PathLike, newest: int) -> Iterator[dict[str, Any]]:
    """Yield a solution's arrays, ``format_version`` among them, if that is at most ``newest``.

    Any error, in reading them or in the block that makes sense of them, becomes an `InputError`.
    """
    try:
        require(Path(path).is_file() or not Path(path).exists(), "it is not a regular file")
        with open(path, "rb") as file:
            arrays = _read(file, newest)
        yield arrays
    except InputError as error:
        raise InputError(f"cannot load {path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"cannot load {path}: it does not fit in the free memory") from error
    except Exception as error:  # Damage can show as nearly any error, in zipfile or in NumPy.
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"cannot load {path}: {error.strerror}") from error
        raise InputError(f"{path} is damaged, or is not an opframe solution") from error


def _read(file: IO[bytes], newest: int) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
        if members["format_version"].file_size > 1024:
            raise ValueError("the version is not one number")
        version = int(_array(archive, members["format_version"]))
        require(
            version <= newest,
            f"its format version {version} is newer than {newest}; upgrade opframe",
        )
        size = sum(each.file_size for each in members.values())
        require(
            size <= max(_MOST_RATIO * os.fstat(file.fileno()).st_size, _ALWAYS_ALLOWED),
            f"it unpacks to {size / 1e6:,.0f} MB, over the limit of {_MOST_RATIO} times its size",
        )
        require_memory(size, "it", "load it on a larger machine")
        return {name: _array(archive, member) for name, member in members.items()}


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    # NumPy writes no other method, and zipfile puts no bound on what the others unpack at once.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("unknown compression")
    with archive.open(member) as stream:
        narrow = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if narrow else npy.read_array_header_2_0)(
            stream
        )
        # The sizes must be equal, since zipfile tests its checksum only on reading to the end.
        if (
            not dtype.itemsize
            or stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size
        ):
            raise ValueError("an array's header does not match its length")
        stream.seek(0)
        return np.asarray(npy.read_array(stream, allow_pickle=False))
