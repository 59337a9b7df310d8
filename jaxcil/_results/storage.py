"""Fits and comparisons on disk: grouped netCDF-4, with a fit in the layout that ArviZ reads."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._runtime import atomic
from .._runtime.hosts import is_leader
from .._runtime.manifest import check_format
from .description import model_from, plain, prior_from

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2  # of a fit
COMPARISON_FORMAT = 1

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


def write_fit(path: str | os.PathLike, fit: dict[str, Any]) -> None:
    _write(path, _groups(fit))


def write_comparison(path: str | os.PathLike, comparison: dict[str, Any]) -> None:
    """Each fit is in a numbered group, since a name may hold any character."""
    fits = comparison["fits"]
    groups = {"": _header(COMPARISON_FORMAT, "jaxcil_comparison", comparison | {"fits": [*fits]})}
    for number, fit in enumerate(fits.values(), 1):
        groups |= {f"/fit_{number}{group}": content for group, content in _groups(fit).items()}
    _write(path, groups)


def _header(version: int, attribute: str, record: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr  # slow to import, and only needed in this module

    return xr.Dataset(
        attrs={"jaxcil_format_version": version, attribute: json.dumps(plain(record))}
    )


def _groups(fit: dict[str, Any]) -> dict[str, "xr.Dataset"]:
    """By their paths."""
    import xarray as xr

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
    header = _header(FORMAT, "jaxcil_fit", {field: fit[field] for field in _RECORDS})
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


def read(path: str | os.PathLike) -> dict[str, Any]:
    """The fields of a fit, or those of a comparison, with its fits' under "fits"."""
    import xarray as xr

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file. Give the .nc file that `save` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            versions = list(_versions(tree))
            known = all(version <= newest for version, newest in versions)
            fields = (_comparison if _is_comparison(tree) else _fit)(tree) if known else {}
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxcil ({error}). Copy it again, or "
            "repeat the run; its checkpoint makes that quick."
        ) from None
    for version, newest in versions:
        check_format(path, version, newest)
    return fields


def _is_comparison(tree: Any) -> bool:
    return "jaxcil_comparison" in tree.attrs


def _versions(tree: Any) -> Iterator[tuple[int, int]]:
    """The format of each record in the file, and the newest of its kind that can be read."""
    for node in tree.subtree:
        if node is tree or "jaxcil_fit" in node.attrs:
            newest = COMPARISON_FORMAT if _is_comparison(node) else FORMAT
            yield int(node.attrs["jaxcil_format_version"]), newest


def _comparison(tree: Any) -> dict[str, Any]:
    record = json.loads(tree.attrs["jaxcil_comparison"])
    fits = {name: _fit(tree[f"fit_{number}"]) for number, name in enumerate(record["fits"], 1)}
    return record | {"fits": fits}


def _fit(tree: Any) -> dict[str, Any]:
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
