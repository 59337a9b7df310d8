"""Writing grouped netCDF-4, with checksums and a record in JSON."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import atomic
from .hosts import is_leader

if TYPE_CHECKING:
    import xarray as xr


def header(version: int, attribute: str, record: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr  # slow to import

    return xr.Dataset(attrs={"jaxcil_format_version": version, attribute: json.dumps(record)})


def write(path: str | os.PathLike, groups: dict[str, "xr.Dataset"]) -> None:
    import xarray as xr

    if not is_leader():
        return
    groups = {group or "/": dataset for group, dataset in groups.items()}
    checksums = {
        group: {name: {"fletcher32": True} for name in dataset.data_vars if dataset[name].size}
        for group, dataset in groups.items()
    }
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=checksums)
    atomic.write(Path(path).expanduser(), content)
