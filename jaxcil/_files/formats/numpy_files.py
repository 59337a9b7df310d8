"""NumPy's files. Nothing is unpickled."""

import contextlib
import functools
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from ..measurement import Unusable
from ..stored import Box, Lazy, Stored, Wanted
from .catalogue import choose


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npz":
            yield choose(dict(_members(zipfile.ZipFile(file))), wanted)
            return
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise Unusable("it holds pickled objects, which are never loaded. Save a numeric array.")

    def read(box: Box) -> np.ndarray:
        frame = any(side.stop for side in box)
        return np.array(np.load(path, mmap_mode="r")[box]) if frame else np.load(path)

    yield [Stored(Lazy(shape, read))]


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, Stored]]:
    def load(name: str) -> np.ndarray:
        return np.lib.format.read_array(archive.open(name))

    for name in (name for name in archive.namelist() if name.endswith(".npy")):
        shape, dtype = _header(archive.open(name))
        if dtype.kind in "biufc":
            yield name[:-4], Stored(Lazy.whole(shape, functools.partial(load, name)))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    return read(file)[::2]
