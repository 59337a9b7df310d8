"""NumPy's files. Nothing is unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..measurement import Unusable, check_size
from ..stored import Pending, Stored, Wanted
from .catalogue import Entry, choose

_NUMBERS = "biufc"


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
        file.seek(0)
        yield choose(_members(zipfile.ZipFile(file)), wanted) if zipped else _single(file)


def _single(file: IO[bytes]) -> Pending:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise Unusable("it holds pickled objects, which are never loaded. Save a numeric array.")
    if dtype.kind not in _NUMBERS:
        raise Unusable(f"its values are of type {dtype}. Save real numbers.")
    file.seek(0)
    return Pending(check_size(shape), lambda: [_read(file)])


def _members(archive: zipfile.ZipFile) -> dict[str, Entry]:
    def load(name: str) -> Stored:
        return _read(archive.open(name))

    headers = {n: _header(archive.open(n)) for n in archive.namelist() if n.endswith(".npy")}
    return {
        name.removesuffix(".npy"): Entry(shape, functools.partial(load, name))
        for name, (shape, dtype) in headers.items()
        if dtype.kind in _NUMBERS
    }


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _read(file: IO[bytes]) -> Stored:
    return Stored(np.lib.format.read_array(file, allow_pickle=False))
