"""HDF5 and netCDF. Nothing that lies in another file is followed."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..measurement import check_size
from ..stored import Pending, Stored, Wanted, labelled
from .catalogue import Catalogue, Entry, choose

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_UNWRITTEN = 9.969209968386869e36  # netCDF's default filling
_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    with (_open_classic if classic else _open_hdf5)(path) as entries:
        yield choose(entries, wanted)


@contextlib.contextmanager
def _open_hdf5(path: Path) -> Iterator[Catalogue]:
    with h5py.File(path, "r") as root:
        found: dict[str, Any] = {}
        root.visititems(found.__setitem__)  # which takes hard links only
        arrays = {k: v for k, v in found.items() if is_plain(v) and not v.is_scale}
        yield {k: Entry(v.shape, functools.partial(_load, v)) for k, v in arrays.items()}


def is_plain(item: Any, kinds: str = "biufc") -> bool:
    """Whether it is an array of these kinds that is stored in this file."""
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return False
    return item.dtype.kind in kinds and not (item.external or item.is_virtual)


def values_of(item: h5py.Dataset) -> np.ndarray:
    check_size(item.chunks or ())
    return item[()]


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _load(item: h5py.Dataset) -> Stored:
    dims, places, units = [], {}, {}
    for number, dim in enumerate(item.dims):
        scale: Any = dim[0] if len(dim) else None
        name = dim.label or ("" if scale is None else scale.name.rpartition("/")[2])
        dims.append(name := name or _stated_axes(item)[number] or number)
        fits = is_plain(scale) and scale.shape == (item.shape[number],)
        if fits and not text_of(scale.attrs.get("NAME")).startswith(_NO_COORDINATES):
            places[name], units[name] = values_of(scale), scale.attrs.get("units", "")
    return _described(values_of(item), dims, places, units, item.attrs)


def _stated_axes(item: h5py.Dataset) -> Sequence[str]:
    """From an attribute such as "TYX", which imaging programs write."""
    stated = text_of(item.attrs.get("axes", ""))
    names = stated.replace(":", ",").split(",") if {",", ":"} & set(stated) else list(stated)
    return names if len(names) == item.ndim else [""] * item.ndim


@contextlib.contextmanager
def _open_classic(path: Path) -> Iterator[Catalogue]:
    """netCDF-3 is not compressed, and is mapped, so only what the file really holds is loaded."""
    import scipy.io

    def load(name: str) -> Stored:
        item = file.variables[name]
        scales = {dim: file.variables[dim] for dim in item.dimensions if dim in file.variables}
        places = {dim: scale.data.copy() for dim, scale in scales.items()}
        units = {dim: getattr(scale, "units", "") for dim, scale in scales.items()}
        return _described(item.data.copy(), item.dimensions, places, units, vars(item))

    file = scipy.io.netcdf_file(path, mmap=True)
    try:
        yield {
            name: Entry(file.variables[name].shape, functools.partial(load, name))
            for name in list(file.variables)
            if name not in file.dimensions and file.variables[name].typecode() != "c"
        }
    finally:
        with warnings.catch_warnings(action="ignore"):  # a traceback may still refer to the map
            file.close()


def _described(
    values: np.ndarray,
    dims: Sequence[Any],
    places: Mapping[Any, np.ndarray],
    units: Mapping[Any, Any],
    attributes: Mapping[str, Any],
) -> Stored:
    if packing := {name: np.ravel(attributes[name])[0] for name in _PACKING if name in attributes}:
        import xarray as xr

        packing = {k: text_of(v) if k == "_Unsigned" else v for k, v in packing.items()}
        packed = xr.Dataset({"packed": xr.DataArray(values, attrs=packing)})
        values = xr.decode_cf(packed)["packed"].values
    if values.dtype.kind == "f" and values.itemsize > 2 and (values == _UNWRITTEN).any():
        values = np.where(values == _UNWRITTEN, np.nan, values)
    stored = labelled(values, dims, places)
    lengths = {text_of(units.get(d, "")) for d, axis in zip(dims, stored.axes) if axis in "xy"}
    return stored._replace(unit=lengths.pop() if len(lengths) == 1 else "")
