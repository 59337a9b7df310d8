"""A mask or a rectangle that the user gives."""

import os
from typing import Any

import numpy as np

from .._files.measurement import Measurement
from .._files.reading import measure
from .._files.squaring import resampled
from .._grids.grid import size_of


def read_mask(given: Any, data: Measurement) -> np.ndarray:
    """As [n, *grid]. One mask serves for all the patterns."""
    shape: Any = (len(data.patterns), *data.patterns.shape[2:])
    if is_file := isinstance(given, str | os.PathLike):
        values = measure(given, None, ["mask"], constant=True).patterns[:, 0]
    else:
        values = np.ma.filled(given, False)
    name = f"The mask {given}" if is_file else "The mask"
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a file, or an array of True and False.")
    if data.oblong is not None and values.shape[-2:] == data.oblong:
        sheets = values.reshape(-1, *data.oblong).astype(float)
        values = np.stack([resampled(sheet, shape[1:]) for sheet in sheets])
    if np.squeeze(values).shape not in (shape, shape[1:]):
        raise ValueError(
            f"{name} has the shape {size_of(np.squeeze(values).shape)}, and the data "
            f"{size_of(shape[1:])}. Make it the size of the whole picture."
        )
    values = np.nan_to_num(np.squeeze(values).astype(np.float32), nan=-np.inf, neginf=-np.inf)
    drawn = values[np.isfinite(values)]
    # A shape on a transparent sheet counts, whatever its colour.
    stencil = is_file and drawn.size < values.size and np.ptp(drawn) < 0.5
    mask = np.isfinite(values) if stencil else values > drawn.max(initial=0) / 2
    if not mask.any():
        raise ValueError(f"{name} leaves nothing. It must be true, or white, on the pattern.")
    return np.broadcast_to(mask, shape)


def rectangle(region: tuple[int, ...], data: Measurement) -> np.ndarray:
    """As a mask. The `region` is in the pixels of the file."""
    (left, top, right, bottom), shape = region, data.oblong or data.patterns.shape[2:]
    if len(shape) != 2 or bottom > shape[0] or right > shape[1]:
        extent = "not a picture" if len(shape) != 2 else "{1} wide and {0} high".format(*shape)
        raise ValueError(
            f"The region {region} does not lie in {data.name}, which is {extent}. It is "
            "(x0, y0, x1, y1), in pixels from the top left corner."
        )
    inside = np.zeros(shape, bool)
    inside[top:bottom, left:right] = True
    return read_mask(inside, data)
