"""Saving results as grouped netCDF-4, with fits and studies as ArviZ reads them."""

import datetime
import os
from typing import TYPE_CHECKING

import numpy as np

from .. import __version__
from .._atlas.estimator import STEPS
from .._problem.description import plain
from .._runtime import netcdf
from .fields import AtlasFields, ComparisonFields, FitFields, StudyFields

if TYPE_CHECKING:
    import xarray as xr


FORMAT = 4  # of a fit
COMPARISON_FORMAT = 2
ATLAS_FORMAT = 1
STUDY_FORMAT = 1
MAP_FORMAT = 1

DRAWS = {"samples": "posterior", "nuisance": "nuisance"}
TABLES = ("specimens", "effects", "population")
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


def write_fit(path: str | os.PathLike, fit: FitFields) -> None:
    netcdf.write(path, _groups(fit))


def write_comparison(path: str | os.PathLike, comparison: ComparisonFields) -> None:
    """Each fit is in a numbered group, since a name may hold any character."""
    record = vars(comparison) | {"fits": list(comparison.fits)}
    groups = {"": netcdf.header(COMPARISON_FORMAT, "jaxcil_comparison", plain(record))}
    for number, fit in enumerate(comparison.fits.values(), 1):
        groups |= {f"/fit_{number}{group}": content for group, content in _groups(fit).items()}
    netcdf.write(path, groups)


def write_atlas(path: str | os.PathLike, atlas: AtlasFields) -> None:
    estimator, model = atlas._estimator, atlas._model
    record = {
        "prior": atlas.prior,
        "settings": atlas.settings,
        "components": model.components,
        "parameters": model.parameters,
        "equations": atlas._equations,
    }
    groups = {"": netcdf.header(ATLAS_FORMAT, "jaxcil_atlas", plain(record))}
    if estimator is not None:
        groups["/learnt"] = netcdf.packed(estimator.arrays(), STEPS)
    solves = {f"/solves/{name}": netcdf.packed(shard) for name, shard in atlas._solves.items()}
    netcdf.write(path, groups | solves)


def write_study(path: str | os.PathLike, study: StudyFields) -> None:
    """The tables are in the record, since a column's name may hold any character."""
    import xarray as xr

    record = {k: x for k, x in vars(study).items() if k not in ("samples", "_thumbnails")}
    record |= {name: record[name].to_dict("list") for name in TABLES}
    groups = {"": netcdf.header(STUDY_FORMAT, "jaxcil_study", plain(record))}
    groups["/pictures"] = xr.Dataset({"thumbnails": (("specimen", "y", "x"), study._thumbnails)})
    netcdf.write(path, groups | ({"/posterior": _signed(study.samples)} if study.samples else {}))


def _groups(fit: FitFields) -> dict[str, "xr.Dataset"]:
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
    axes = ("pattern", "component", *("y", "x")[4 - fit.data.ndim :])
    named = {"component": fit.settings["components"]}
    groups["observed_data"] = xr.Dataset({"patterns": (axes, fit.data)}, named)
    groups["posterior_predictive"] = xr.Dataset(
        {"patterns": (("chain", "draw", *axes), fit.predicted[None, :, None])},
        named | {"chain": [0], "draw": np.arange(len(fit.predicted))},
    )
    if fit._overview is not None:
        groups["picture"] = xr.Dataset({"overview": (("y", "x", "channel"), fit._overview)})
    record = plain({field: getattr(fit, field) for field in _RECORDS})
    header = netcdf.header(FORMAT, "jaxcil_fit", record)
    return {"": header} | {f"/{group}": _signed(dataset) for group, dataset in groups.items()}


def _signed(dataset: "xr.Dataset") -> "xr.Dataset":
    """With the attributes that ArviZ gives a group."""
    return dataset.assign_attrs(
        created_at=datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        inference_library="jaxcil",
        inference_library_version=__version__,
    )
