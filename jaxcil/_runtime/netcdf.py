"""Grouped netCDF-4, with checksums and a record in JSON."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import atomic
from .hosts import is_leader

if TYPE_CHECKING:
    import xarray as xr


def header(version: int, attribute: str, record: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr  # slow to import

    return xr.Dataset(attrs={"jaxcil_format_version": version, attribute: json.dumps(record)})


def packed(arrays: Mapping[str, np.ndarray], steps: Mapping[str, float] = {}) -> "xr.Dataset":
    """To be compressed. Those that have `steps` are whole multiples of them."""
    import xarray as xr

    dataset = xr.Dataset({k: ([f"{k}_{i}" for i in range(x.ndim)], x) for k, x in arrays.items()})
    for name, variable in dataset.variables.items():
        if variable.size > 1 and variable.dtype.kind != "U":
            variable.encoding = {"zlib": True, "shuffle": True, "chunksizes": variable.shape}
        if step := steps.get(str(name)):
            # Small numbers of either sign then share their high byte.
            scaling = {"scale_factor": np.float32(step), "add_offset": np.float32(-128 * step)}
            variable.encoding |= scaling | {"dtype": "int16", "_FillValue": -(2**15)}
    return dataset


def read(path: Path, group: str) -> dict[str, np.ndarray]:
    import xarray as xr

    with path.open("rb") as file, xr.open_dataset(file, engine="h5netcdf", group=group) as dataset:
        return {str(name): variable.values for name, variable in dataset.variables.items()}


def write(path: str | os.PathLike, groups: dict[str, "xr.Dataset"]) -> None:
    import xarray as xr

    if not is_leader():
        return
    groups = {group or "/": dataset for group, dataset in groups.items()}
    checksums = {
        group: {
            name: x.encoding | {"fletcher32": True}
            for name, x in dataset.items()
            if x.ndim and x.size and x.dtype.kind != "U"
        }
        for group, dataset in groups.items()
    }
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=checksums)
    atomic.write(Path(path).expanduser(), content)
