"""NumPy and MATLAB files. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import h5py
import numpy as np
import scipy.io

from .measurement import Unusable, check_size

_FEWEST_VALUES = 16  # anything smaller is a setting saved beside the data
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_numpy(path: Path, variable: str | None) -> np.ndarray:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            shape, dtype = _npy_header(file)
            if dtype.hasobject:
                raise Unusable(
                    "it holds pickled objects, which are never loaded. Save a numeric array."
                )
            check_size(shape)
            return np.load(path, allow_pickle=False)
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = {name[:-4]: _npy_header(archive.open(name)) for name in members}
        shapes = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
        with archive.open(_choose(shapes, variable) + ".npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def read_matlab(path: Path, variable: str | None) -> np.ndarray:
    if not h5py.is_hdf5(path):
        listed = scipy.io.whosmat(path)
        name = _choose({n: shape for n, shape, kind in listed if kind in _MATLAB_NUMBERS}, variable)
        # MATLAB stores whole doubles as small integers; mat_dtype restores their real class.
        return scipy.io.loadmat(path, variable_names=[name], mat_dtype=True)[name]
    with h5py.File(path, "r") as file:
        stored = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
        shapes = {
            name: item.shape[::-1]
            for name in stored
            if isinstance(item := file[name], h5py.Dataset)
            and item.dtype.kind in "iuf"
            and not (item.external or item.is_virtual)
            and item.attrs.get("MATLAB_class") not in (b"char", "char")
        }
        return file[_choose(shapes, variable)][()].T


def _choose(shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    large = [name for name, shape in shapes.items() if math.prod(shape) >= _FEWEST_VALUES]
    listing = ", ".join(f"{name} {tuple(shapes[name])}" for name in large)
    if not large:
        raise Unusable(
            "it holds no numeric array large enough to be a pattern. Save the pattern as a plain "
            "array, not inside a struct, cell or object."
        )
    if variable is None and len(large) > 1:
        raise Unusable(
            f"it holds several arrays: {listing}. Choose one with "
            "read_patterns(..., variable=NAME) or --variable NAME."
        )
    if variable is not None and variable not in large:
        raise Unusable(f"it has no numeric array {variable!r}. Choose from: {listing}.")
    name = large[0] if variable is None else variable
    check_size(shapes[name])
    return name
