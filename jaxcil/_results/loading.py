"""Opening a saved result, of any kind and of any format."""

import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._atlas.estimator import Estimator
from .._observation.options import Observation
from .._problem.description import Absent, model_from, prior_from
from .._problem.fingerprints import equations_digest
from .._solvers.batches import with_array_parameters
from ..models._typed import Typed
from . import storage
from .atlas import Atlas
from .comparison import Comparison
from .fit import Fit
from .storage import DRAWS, TABLES
from .study import Study

if TYPE_CHECKING:
    from xarray import Dataset, DataTree


def load(path: str | os.PathLike) -> "Fit | Comparison | Atlas | Study | Dataset":
    """Open a saved fit, comparison, atlas, study or map. No code is run or imported from it."""
    import xarray as xr  # slow to import

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file. Give the .nc file that `save` wrote.")
    try:
        # HDF5 locks a file that it opens itself, which some clusters' disks refuse.
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            too_new = [(found, newest) for found, newest in _versions(tree) if found > newest]
            if not too_new:
                return _kind(tree)[0](tree)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or was not saved by jaxcil ({error}). Copy it again, or "
            "repeat the run; its checkpoint makes that quick."
        ) from None
    raise ValueError(
        "{} has format version {}, and this jaxcil reads up to {}. Upgrade jaxcil.".format(
            path, *too_new[0]
        )
    )


def _kind(tree: "DataTree") -> tuple[Callable[["DataTree"], Any], int]:
    """How to read it, and the newest format of its kind."""
    kinds: dict[str, tuple[Callable[[DataTree], Any], int]] = {
        "jaxcil_atlas": (_atlas, storage.ATLAS_FORMAT),
        "jaxcil_comparison": (_comparison, storage.COMPARISON_FORMAT),
        "jaxcil_study": (_study, storage.STUDY_FORMAT),
        "jaxcil_map": (lambda tree: tree.to_dataset().load(), storage.MAP_FORMAT),
    }
    return next((kinds[name] for name in kinds if name in tree.attrs), (_fit, storage.FORMAT))


def _versions(tree: "DataTree") -> Iterator[tuple[int, int]]:
    """The format of each record in the file, and the newest of its kind that can be read."""
    for node in tree.subtree:
        if node is tree or "jaxcil_fit" in node.attrs:
            yield int(node.attrs["jaxcil_format_version"]), _kind(node)[1]


def _atlas(tree: "DataTree") -> Atlas:
    def arrays(node: "DataTree") -> dict:
        return {name: variable.values for name, variable in node.data_vars.items()}

    record, groups = json.loads(tree.attrs["jaxcil_atlas"]), tree.children
    settings = record["settings"]
    priors = {k: prior and prior_from(prior) for k, prior in record["prior"].items()}
    stated: dict = {
        k: tuple(x) if isinstance(x, list) else x for k, x in settings["observation"].items()
    }
    del stated["class"]
    model = model_from(settings["model"])
    if not isinstance(model, Typed) and (
        model is None or equations_digest(with_array_parameters(model)) != record["equations"]
    ):
        model = Absent.of(settings["model"], record["parameters"], record["components"])
    shards = groups["solves"].children if "solves" in groups else {}
    return Atlas(
        prior=priors,
        observation=Observation(**stated),
        settings=settings,
        _model=model,
        _equations=record["equations"],
        _estimator=Estimator.of(arrays(groups["learnt"])) if "learnt" in groups else None,
        _solves={name: arrays(shard) for name, shard in shards.items()},
    )


def _comparison(tree: "DataTree") -> Comparison:
    record = json.loads(tree.attrs["jaxcil_comparison"])
    fits = {name: _fit(tree.children[f"fit_{i}"]) for i, name in enumerate(record["fits"], 1)}
    return Comparison(**record | {"fits": fits})


def _study(tree: "DataTree") -> Study:
    import pandas as pd
    import xarray as xr

    record, saved = json.loads(tree.attrs["jaxcil_study"]), tree.children.get("posterior")
    record |= {name: pd.DataFrame(record[name]) for name in TABLES}
    record["prior"] = {name: prior_from(prior) for name, prior in record["prior"].items()}
    samples = xr.Dataset() if saved is None else saved.to_dataset().load().drop_attrs(deep=False)
    return Study(**record, samples=samples, _thumbnails=np.array(tree["pictures/thumbnails"]))


def _fit(tree: "DataTree") -> Fit:
    fit = json.loads(tree.attrs["jaxcil_fit"])
    for field, group in DRAWS.items():
        fit[field] = {name: draws.values for name, draws in tree.children[group].data_vars.items()}
    fit["data"] = tree["observed_data/patterns"].values
    if tree.attrs["jaxcil_format_version"] < 4:
        fit["predicted"] = tree["predicted/patterns"].values
    else:
        fit["predicted"] = np.array(tree["posterior_predictive/patterns"])[0, :, 0]
    if "picture" in tree.children:  # never in format 1
        fit["_overview"] = tree["picture"]["overview"].values
    fit["prior"] = {name: prior_from(prior) for name, prior in fit["prior"].items()}
    described = fit["settings"]["model"]
    if tree.attrs["jaxcil_format_version"] == 1:  # which took any tuple as periodic on both axes
        grid = described["grid"]
        described = described | {"grid": grid | {"periodic": bool(grid["periodic"])}}
    model = model_from(described)
    fit["model"] = None if model is None else model.replace(**fit["map"])
    return Fit(**fit)
