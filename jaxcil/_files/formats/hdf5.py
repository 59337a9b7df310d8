"""HDF5 and netCDF, under the CF conventions. Nothing that lies in another file is followed."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..measurement import Unusable, check_size
from ..stored import Box, Lazy, Stored, Wanted, labelled
from .catalogue import choose

_PACKING = ("_FillValue", "scale_factor", "add_offset")
_SAID = (*_PACKING, "missing_value", "valid_range", "valid_min", "valid_max")
_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    if h5py.is_hdf5(path):  # by h5py, since xarray would follow links
        with h5py.File(path, locking=False) as root:
            found: dict[str, Any] = {}
            root.visititems(found.__setitem__)  # which takes hard links only
            arrays = {k: Stored(x) for k, x in found.items() if is_plain(x) and not x.is_scale}
            netcdf = "_NCProperties" in root.attrs or path.suffix.lower().startswith(".nc")
            yield choose(arrays, wanted, functools.partial(_described, netcdf=netcdf))
        return
    import xarray as xr  # slow to import

    with path.open("rb") as file:
        if file.read(4) == b"CDF\x05":
            raise Unusable("it is netCDF's CDF-5, which is not read. Convert it: nccopy -k nc4.")
    with xr.open_dataset(path, engine="scipy", decode_cf=False) as dataset:
        arrays = {str(k): Stored(x) for k, x in dataset.items() if x.dtype.kind in "iuf"}
        yield choose(arrays, wanted, functools.partial(_described, netcdf=True))


def is_plain(item: Any, kinds: str = "biufc") -> bool:
    """Whether it is an array of these kinds that is stored in this file."""
    if not isinstance(item, h5py.Dataset) or item.shape is None:
        return False
    return item.dtype.kind in kinds and not (item.external or item.is_virtual)


def part_of(item: Any, box: Box = ()) -> np.ndarray:
    if isinstance(item, h5py.Dataset):
        check_size(item.chunks or ())
        settings = item.id.get_create_plist()
        for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                raise Unusable(
                    f"it is compressed by the HDF5 plugin {text_of(name)[:20]} ({code}). Save it "
                    "with gzip, or in Python import hdf5plugin first."
                )
    check_size(len(range(length)[side]) for length, side in zip(item.shape, box or [slice(None)]))
    return np.asarray(item[box])


def text_of(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _described(stored: Stored, netcdf: bool) -> Stored:
    item = stored.values
    dims, scales = _dimensions(item) if isinstance(item, h5py.Dataset) else (item.dims, item.coords)
    places = {dim: _decoded(scales[dim], False) for dim in dims if dim in scales}
    units = {dim: text_of(scales[dim].attrs.get("units", "")) for dim in places}
    values = Lazy(item.shape, functools.partial(_decoded, item, netcdf))
    return labelled(Stored(values), dims, places, units)


def _dimensions(item: h5py.Dataset) -> tuple[list[Any], dict[Any, h5py.Dataset]]:
    stated = text_of(item.attrs.get("axes", ""))  # as "TYX", which imaging programs write
    letters = stated.replace(":", ",").split(",") if {",", ":"} & set(stated) else list(stated)
    dims, scales = [], {}
    for axis, dim in enumerate(item.dims):
        scale: Any = dim[0] if len(dim) else None
        name = dim.label or ("" if scale is None else scale.name.rpartition("/")[2])
        dims.append(name or (letters[axis] if len(letters) == item.ndim else axis))
        fits = is_plain(scale) and scale.shape == (item.shape[axis],)
        if fits and not text_of(scale.attrs.get("NAME")).startswith(_NO_COORDINATES):
            scales[name] = scale
    return dims, scales


def _decoded(item: Any, netcdf: bool, box: Box = ()) -> np.ndarray:
    """xarray unpacks, but knows neither valid ranges nor the filling of what was never written."""
    values = packed = part_of(item, box)
    said = {name: np.ravel(item.attrs[name]) for name in _SAID if name in item.attrs}
    gaps = list(said.get("missing_value", []))
    if packed.dtype.kind == "f" and packed.itemsize > 2:
        gaps.append(15 * 2.0**119)  # about 1e37
    elif netcdf and packed.dtype.kind in "iu" and packed.itemsize > 1 and "_FillValue" not in said:
        ends, wide = np.iinfo(packed.dtype), packed.itemsize == 8
        gaps.append(ends.min + 1 + wide if ends.min else ends.max - wide)
    packing: dict[str, Any] = {name: said[name][0] for name in _PACKING if name in said}
    if unsigned := text_of(item.attrs.get("_Unsigned")) == "true":
        packing["_Unsigned"] = "true"
    if packing:
        import xarray as xr

        values = xr.decode_cf(xr.Dataset({"x": xr.DataArray(packed, attrs=packing)}))["x"].values
    with np.errstate(over="ignore"):  # a float matches only as it was rounded
        hidden = np.isin(packed, np.array(gaps, packed.dtype if packed.dtype.kind == "f" else None))
    span = said.get("valid_range", ())
    for name, end, beyond in ("valid_min", span[:1], np.less), ("valid_max", span[1:], np.greater):
        for limit in said.get(name, end):
            # Limits are of the packed values, unless their type shows otherwise.
            if isinstance(limit, np.floating) and packed.dtype.kind != "f":
                hidden |= beyond(values, limit)
            elif isinstance(limit, np.integer) and unsigned:
                hidden |= beyond(packed.astype(kind := f"u{packed.itemsize}"), limit.astype(kind))
            elif isinstance(limit, np.number):
                hidden |= beyond(packed, limit.item())
    return np.ma.array(values, mask=hidden) if hidden.any() else values
