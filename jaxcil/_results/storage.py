"""Saving fits and comparisons: grouped netCDF-4, with a fit as ArviZ reads it."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._runtime import atomic
from .._runtime.hosts import is_leader
from .description import plain

if TYPE_CHECKING:
    import xarray as xr

    from .comparison import Comparison
    from .fit import Fit

FORMAT = 2  # of a fit
COMPARISON_FORMAT = 1

DRAWS = {"samples": "posterior", "nuisance": "nuisance"}
PATTERNS = {"data": "observed_data", "predicted": "predicted"}
_RECORDS = (
    "map",
    "p_value",
    "warnings",
    "assumptions",
    "residuals",
    "diagnostics",
    "prior",
    "settings",
)


def write_fit(path: str | os.PathLike, fit: "Fit") -> None:
    _write(path, _groups(fit))


def write_comparison(path: str | os.PathLike, comparison: "Comparison") -> None:
    """Each fit is in a numbered group, since a name may hold any character."""
    record = vars(comparison) | {"fits": list(comparison.fits)}
    groups = {"": _header(COMPARISON_FORMAT, "jaxcil_comparison", record)}
    for number, fit in enumerate(comparison.fits.values(), 1):
        groups |= {f"/fit_{number}{group}": content for group, content in _groups(fit).items()}
    _write(path, groups)


def _header(version: int, attribute: str, record: dict[str, object]) -> "xr.Dataset":
    import xarray as xr  # slow to import

    return xr.Dataset(
        attrs={"jaxcil_format_version": version, attribute: json.dumps(plain(record))}
    )


def _groups(fit: "Fit") -> dict[str, "xr.Dataset"]:
    """By their paths."""
    import xarray as xr

    chains, draws = next(iter(fit.samples.values())).shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    groups = {
        group: xr.Dataset(
            {name: (tuple(coords), x) for name, x in getattr(fit, field).items()}, coords
        )
        for field, group in DRAWS.items()
    }
    for field, group in PATTERNS.items():
        axes = ("pattern", "component", *("y", "x")[4 - getattr(fit, field).ndim :])
        groups[group] = xr.Dataset(
            {"patterns": (axes, getattr(fit, field))}, {"component": fit.settings["components"]}
        )
    if fit._overview is not None:
        groups["picture"] = xr.Dataset({"overview": (("y", "x", "channel"), fit._overview)})
    header = _header(FORMAT, "jaxcil_fit", {field: getattr(fit, field) for field in _RECORDS})
    return {"": header} | {f"/{group}": dataset for group, dataset in groups.items()}


def _write(path: str | os.PathLike, groups: dict[str, "xr.Dataset"]) -> None:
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
