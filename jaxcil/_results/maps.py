"""The result of `parameter_map`: as a dataset, in words and as a figure."""

import json
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.special
import xarray as xr

from .._files.reading import measure
from .._pictures.region import Picture
from .._pictures.scene import thumbnail
from .._population.smoothing import Smooth, smooth
from .._problem.description import plain
from .._problem.posterior import REJECTION
from .._problem.transform import PriorTransform
from .records import Settings
from .storage import MAP_FORMAT
from .summary import bullets, paragraph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FEWEST_WINDOWS = 6
_TREND = 0.05  # the p-value below which there is one
_Z = scipy.special.ndtri(0.95)
_ENDS = {"": 0, "_low": -_Z, "_high": _Z}


class Windows(NamedTuple):
    """Parts of a picture, each fitted by itself, one to a row.

    Attributes:
        centres: y and x, in the picture's pixels, as is their `side`.
        means, variances: of the parameters, in the box.
    """

    centres: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    p_values: np.ndarray
    side: int


def as_dataset(
    windows: Windows,
    transform: PriorTransform,
    name: str,
    notes: Sequence[str],
    warnings: Sequence[str],
    settings: Settings,
    rng: np.random.Generator,
) -> xr.Dataset:
    (y, rows), (x, columns) = (np.unique(each, return_inverse=True) for each in windows.centres.T)

    def spread(values: np.ndarray) -> tuple[tuple[str, str], np.ndarray]:
        grid = np.full((len(y), len(x)), np.nan)
        grid[rows, columns] = values
        return ("y", "x"), grid

    # An imitation's parameters are not the specimen's, and serve only if there is little else.
    rejected = windows.p_values < REJECTION
    kept = ~rejected | (np.sum(~rejected) < max(FEWEST_WINDOWS, rejected.sum()))
    fields = smooth(windows.means, windows.centres / windows.side, kept, rng)
    centre, variances, _ = map(np.transpose, zip(*fields))
    sds = np.sqrt(windows.variances + variances)
    ends = {end: transform.named((centre + z * sds).clip(-1, 1)) for end, z in _ENDS.items()}
    variables = {k + end: spread(ends[end][k]) for k in transform.names for end in _ENDS}
    variables["p_value"] = spread(windows.p_values)

    p_value = 1 - (1 - min(each.p_value for each in fields)) ** len(fields)
    lines = [
        f"{settings['model']['class']} across {name}, in {len(kept)} overlapping windows of "
        f"{windows.side} pixels",
        *paragraph(*_trend(p_value, fields, windows.centres, transform)),
        *bullets("Assumed:", notes),
        *bullets("Warnings:", [*_misfit(rejected, kept), *warnings]),
    ]
    record = plain({"prior": transform.priors, "settings": settings})
    about = {"summary": "\n".join(lines), "trend_p_value": p_value}
    about |= {"jaxcil_format_version": MAP_FORMAT, "jaxcil_map": json.dumps(record)}
    return xr.Dataset(variables, {"y": y, "x": x}, about)


def _trend(
    p_value: float, fields: list[Smooth], places: np.ndarray, transform: PriorTransform
) -> Iterator[str]:
    values = transform.named(np.column_stack([each.mean for each in fields]))
    if p_value >= _TREND:
        yield f"There is no sign of a trend across the picture (p = {p_value:.2g})."
    else:
        yield f"There is a trend across the picture (p = {p_value:.2g})."
    for (name, x), each in zip(values.items(), fields):
        if p_value >= _TREND or each.p_value >= _TREND:
            yield f"{name} is about {np.median(x):.3g}."
            continue
        low, high = (
            "{:.3g} at x = {:.0f}, y = {:.0f}".format(x[i], *places[i, ::-1])
            for i in (x.argmin(), x.argmax())
        )
        yield f"The estimate of {name} runs from {low} to {high}."
    if p_value < _TREND and len(fields) > 1:
        yield "A change in one parameter can move the estimates of others, within their intervals."
    yield "Most of an interval is the camera's error, which is alike in every place."


def _misfit(rejected: np.ndarray, kept: np.ndarray) -> Iterator[str]:
    if rejected.any():
        then = "that of its closest imitations" if kept.all() else "filled in from the others"
        yield (
            f"The model cannot produce {rejected.sum()} of the {len(kept)} windows, where the map "
            f"is {then}. Chance alone rejects {REJECTION:.0%}."
        )


def plot_map(found: xr.Dataset, data: Any) -> "Figure":
    """Draw each parameter of a `parameter_map`, and the local p-value, over its picture, `data`."""
    import matplotlib.pyplot as plt
    from matplotlib.colors import LogNorm, Normalize

    read = measure(data, None, ["picture"])
    picture = Picture(read.patterns[-1, 0], read.colours[-1] if read.colours else None)
    grey, (height, width) = thumbnail(picture).mean(axis=2), picture.field.shape
    names = [*json.loads(found.attrs["jaxcil_map"])["prior"], "p_value"]
    across = min(len(names), 1 if width > 2 * height else 3)
    down, side = -(-len(names) // across), 4 * max(1, min(width / height, 4)) ** 0.6
    size = across * (side + 1.2), down * (side * min(height / width, 2) + 0.5) + 0.3
    figure = plt.figure(figsize=size, layout="constrained")
    for number, name in enumerate(names, 1):
        axes = figure.add_subplot(down, across, number)
        axes.imshow(grey, cmap="gray", extent=(-0.5, width - 0.5, height - 0.5, -0.5))
        norm: Normalize = LogNorm(REJECTION / 10, 1)
        if name != "p_value":  # so that changes far within the error do not look large
            error = float((found[f"{name}_high"] - found[f"{name}_low"]).median())
            low, high = float(found[name].min()), float(found[name].max())
            margin = max(0, error / 2 - (high - low)) / 2
            norm = Normalize(low - margin, high + margin)
        colours = "RdYlBu" if name == "p_value" else "viridis"
        edges = _edges(found["x"].values, width), _edges(found["y"].values, height)
        mesh = axes.pcolormesh(*edges, found[name].values, cmap=colours, norm=norm, alpha=0.65)
        figure.colorbar(mesh, shrink=0.8)
        axes.set_title("local p-value" if name == "p_value" else name, parse_math=False)
    p_value = found.attrs["trend_p_value"]
    figure.suptitle(f"{'A trend' if p_value < _TREND else 'No sign of a trend'}, p = {p_value:.2g}")
    return figure


def _edges(centres: np.ndarray, size: int) -> np.ndarray:
    """Of the cells round them. A window is about three steps wide."""
    step = np.diff(centres).min(initial=size / 3)
    edges = centres[0] - 1.5 * step, (centres[1:] + centres[:-1]) / 2, centres[-1] + 1.5 * step
    return np.hstack(edges).clip(-0.5, size - 0.5)
