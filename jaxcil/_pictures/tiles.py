"""Cutting a wide view into pieces that a grid resolves."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from .._files.stored import Box
from .pixels import at_most, shrink
from .waves import wavelength, without_shading

_LOOKED_AT = 1024  # pixels a side
_FEWEST_PIXELS = 4  # per wavelength; with fewer the picture is refused, whole
_NODES_PER_DETAIL = 10
_LEAST_SEEN = 0.35  # of a tile, to be of use


def tile_shape(field: np.ndarray, nodes: int, most: float) -> tuple[int, ...]:
    """For a grid of `nodes` a side. Up to `most` tiles' worth of detail is left whole."""
    small = shrink(field, at_most(field.shape, _LOOKED_AT))
    scale, length = len(field) / len(small), wavelength(small[None, None])
    side = scale * _detail(without_shading(small), length) * nodes / _NODES_PER_DETAIL
    if max(field.shape) <= most * side or scale * length < _FEWEST_PIXELS:
        return field.shape
    return tuple(size // max(1, math.ceil(size / side - 0.15)) for size in field.shape)


def cut(seen: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], Box]]:
    """The row and column of each tile of which enough is seen, and its pixels."""
    counts, spare = np.divmod(seen.shape, shape)
    places = list(itertools.product(*map(range, counts)))
    starts = np.multiply(places, shape) + spare // 2
    boxes = [tuple(map(slice, start, start + shape)) for start in starts]
    shares = np.array([seen[box].mean() for box in boxes])
    return itertools.compress(zip(places, boxes), shares >= min(_LEAST_SEEN, shares.max()))


def _detail(field: np.ndarray, length: float) -> float:
    """The wavelength, or less if the spots are small for their spacing."""
    smooth = scipy.ndimage.gaussian_filter(field, length / 20)
    wavenumber = math.sqrt(np.var(np.gradient(smooth), axis=(1, 2)).sum() / (smooth.var() + 1e-300))
    return float(np.clip(2 * np.pi / (wavenumber + 1e-300), 0.6 * length, length))
