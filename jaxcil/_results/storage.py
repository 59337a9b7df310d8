"""Fits on disk: grouped netCDF-4, in the layout that ArviZ reads."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .. import _atomic
from .._batching import is_leader
from .._checkpoint import check_format
from .description import model_from, plain, prior_from

FORMAT = 2

_DRAWS = {"samples": "posterior", "nuisance": "nuisance"}
_PATTERNS = {"data": "observed_data", "predicted": "predicted"}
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


def write(path: str | os.PathLike, fit: dict[str, Any]) -> None:
    import xarray as xr  # slow to import, and only needed here

    if not is_leader():
        return
    chains, draws = next(iter(fit["samples"].values())).shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    groups = {
        group: xr.Dataset({name: (tuple(coords), x) for name, x in fit[field].items()}, coords)
        for field, group in _DRAWS.items()
    }
    for field, group in _PATTERNS.items():
        axes = ("pattern", "component", *("y", "x")[4 - fit[field].ndim :])
        groups[group] = xr.Dataset(
            {"patterns": (axes, fit[field])}, {"component": fit["settings"]["components"]}
        )
    if fit["_overview"] is not None:
        groups["picture"] = xr.Dataset({"overview": (("y", "x", "channel"), fit["_overview"])})
    record = json.dumps({field: plain(fit[field]) for field in _RECORDS})
    groups["/"] = xr.Dataset(attrs={"jaxcil_format_version": FORMAT, "jaxcil_fit": record})
    checksums = {
        f"/{group}": {
            name: {"fletcher32": True} for name in dataset.data_vars if dataset[name].size
        }
        for group, dataset in groups.items()
        if group != "/"
    }
    content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=checksums)
    _atomic.write(Path(path).expanduser(), content)


def read(path: str | os.PathLike) -> dict[str, Any]:
    import xarray as xr

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file. Give the .nc file that Fit.save wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            version = int(tree.attrs["jaxcil_format_version"])
            fit = _contents(tree) if version <= FORMAT else {}
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxcil ({error}). Copy it again, or "
            "repeat the fit; its checkpoint makes that quick."
        ) from None
    check_format(path, version, FORMAT)
    return fit


def _contents(tree: Any) -> dict[str, Any]:
    fit = json.loads(tree.attrs["jaxcil_fit"])
    for field, group in _DRAWS.items():
        fit[field] = {name: draws.values for name, draws in tree[group].data_vars.items()}
    for field, group in _PATTERNS.items():
        fit[field] = tree[group]["patterns"].values
    if "picture" in tree.children:  # never in format 1
        fit["_overview"] = tree["picture"]["overview"].values
    fit["prior"] = {name: prior_from(prior) for name, prior in fit["prior"].items()}
    described = fit["settings"]["model"]
    if tree.attrs["jaxcil_format_version"] == 1:  # which took any tuple as periodic on both axes
        grid = described["grid"]
        described = described | {"grid": grid | {"periodic": bool(grid["periodic"])}}
    model = model_from(described)
    fit["model"] = None if model is None else model.replace(**fit["map"])
    return fit
