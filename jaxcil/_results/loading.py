"""Opening a saved result, of either kind and of any format."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .._runtime.manifest import newer_format
from .comparison import Comparison
from .description import model_from, prior_from
from .fit import Fit
from .storage import COMPARISON_FORMAT, DRAWS, FORMAT, PATTERNS

if TYPE_CHECKING:
    from xarray import DataTree


def load(path: str | os.PathLike) -> Fit | Comparison:
    """Open a saved fit or comparison. No code is run or imported from it."""
    import xarray as xr  # slow to import

    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file. Give the .nc file that `save` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            too_new = [(found, newest) for found, newest in _versions(tree) if found > newest]
            if not too_new:
                return _comparison(tree) if _is_comparison(tree) else _fit(tree)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a fit saved by jaxcil ({error}). Copy it again, or "
            "repeat the run; its checkpoint makes that quick."
        ) from None
    raise newer_format(path, *too_new[0])


def _is_comparison(tree: "DataTree") -> bool:
    return "jaxcil_comparison" in tree.attrs


def _versions(tree: "DataTree") -> Iterator[tuple[int, int]]:
    """The format of each record in the file, and the newest of its kind that can be read."""
    for node in tree.subtree:
        if node is tree or "jaxcil_fit" in node.attrs:
            newest = COMPARISON_FORMAT if _is_comparison(node) else FORMAT
            yield int(node.attrs["jaxcil_format_version"]), newest


def _comparison(tree: "DataTree") -> Comparison:
    record = json.loads(tree.attrs["jaxcil_comparison"])
    fits = {name: _fit(tree.children[f"fit_{i}"]) for i, name in enumerate(record["fits"], 1)}
    return Comparison(**record | {"fits": fits})


def _fit(tree: "DataTree") -> Fit:
    fit = json.loads(tree.attrs["jaxcil_fit"])
    for field, group in DRAWS.items():
        fit[field] = {name: draws.values for name, draws in tree.children[group].data_vars.items()}
    for field, group in PATTERNS.items():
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
    return Fit(**fit)
