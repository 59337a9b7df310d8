"""Recognising pictures of one specimen, which a fit must not count as independent."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse.csgraph

from .._files.slices import sampled
from .pixels import resized
from .waves import without_shading

_PIXELS, _PER_WAVELENGTH = 64, 8  # of the middle part of a picture, which is what is compared
_FEWEST_WAVES = 3.0  # Fewer have so few arrangements that independent patterns coincide.
_BAND = 0.4, 1.8  # in waves to a wavelength: without lighting, or the grain of the picture
_REACH = int(_BAND[1] * _PIXELS / _PER_WAVELENGTH)  # the highest mode
_SHIFT = 14  # of those pixels, either way
_CANDIDATES = 8  # for each picture: those whose spectra are most like its own
# Correlations: as they are, and with all modes given an equal weight. Two regular lattices pass the
# first, and two pictures with the same dirt the second.
_OF_THE_PICTURES, _OF_THE_DETAIL = 0.7, 0.52
_BY_CHANCE = 0.08  # what a tenfold number of pairs adds to the best match's Fisher transform
_CLEAR = 0.8  # of the highest contrast
_FEWEST_FRAMES = {3: 12, 4: 5}  # of lines, of which there are often few kinds, and of fields
_GRADUAL = 0.5  # the difference between neighbours, over that between distant ones


class Print(NamedTuple):
    """What a picture is known by, whatever its size, polarity and tone curve.

    Attributes:
        modes: Fourier's, with unit power. Nil if the picture shows too little to be known by.
    """

    modes: np.ndarray
    contrast: float

    @classmethod
    def of(cls, field: np.ndarray, seen: np.ndarray, waves: float) -> "Print":
        """`waves` is the number of wavelengths along the longest side."""
        zoom = _PER_WAVELENGTH * waves / max(field.shape)
        middle = tuple(
            slice(cut := max(0, round((n - _PIXELS / zoom) / 2)), n - cut) for n in field.shape
        )
        shape = tuple(min(_PIXELS, max(3, round(zoom * n))) for n in field[middle].shape)
        level = without_shading(resized((field[middle] / np.ptp(field)).astype("f4"), shape))
        ranks = level.argsort(axis=None).argsort().reshape(shape) / level.size - 0.5
        inside = np.pad(resized(seen[middle].astype("f4"), shape) > 0.5, 1)
        taper = scipy.ndimage.distance_transform_edt(inside)[1:-1, 1:-1].clip(0, 4)
        padding = [((gap := _PIXELS - n) // 2, gap - gap // 2) for n in shape]
        modes = scipy.fft.rfft2(np.pad(ranks * taper, padding)) * _band()
        known = inside.sum() >= (_FEWEST_WAVES * _PER_WAVELENGTH) ** 2
        return cls(_unit(modes).astype(np.complex64) * known, float(level.std() * np.ptp(field)))


def representatives(prints: Sequence[Print]) -> np.ndarray:
    """For each picture, the one that stands for its specimen: the last that has a good contrast."""
    count, modes = len(prints), np.stack([each.modes for each in prints])
    speckle = np.abs([_whitened(each)[_band()] for each in modes])
    speckle = np.stack([_unit(each) for each in speckle - speckle.mean(axis=1, keepdims=True)])
    least = np.tanh(np.arctanh(_OF_THE_DETAIL) + _BY_CHANCE * np.log10(math.comb(count, 2) or 1))
    same = scipy.sparse.lil_array((count, count), dtype=bool)
    for i, own in enumerate(modes):
        others = np.argsort(-speckle @ speckle[i])[: _CANDIDATES + 1]
        cross = own * modes[others := others[others != i]].conj()
        equal = cross / (np.abs(cross) + 1e-30) / _band().sum()
        plain, detail = _at_each_shift(cross), _at_each_shift(equal)
        same[i, others] = ((plain > _OF_THE_PICTURES) & (detail > least)).any(axis=(1, 2))
    labels = scipy.sparse.csgraph.connected_components(same, directed=False)[1]
    contrasts, chosen = np.array([each.contrast for each in prints]), np.arange(count)
    for label in np.unique(labels):
        clear = contrasts >= _CLEAR * contrasts[members := labels == label].max()
        chosen[members] = np.flatnonzero(members & clear)[-1]
    return chosen


def is_a_film(patterns: np.ndarray) -> bool:
    """Whether they change gradually from one to the next, however much they do in all."""
    if len(patterns) < _FEWEST_FRAMES[patterns.ndim]:
        return False
    rows = sampled(patterns)
    rows -= rows.mean(axis=1, keepdims=True)  # since an exposure may drift
    near, far = (np.mean((rows[lag:] - rows[:-lag]) ** 2) for lag in (1, len(rows) // 2))
    return bool(near < _GRADUAL**2 * far)


def _at_each_shift(cross: np.ndarray) -> np.ndarray:
    """The size of the correlations that have these spectra, in steps of half a pixel."""
    waves, shifts = np.arange(-_REACH, _REACH + 1), np.arange(-2 * _SHIFT, 2 * _SHIFT + 1) / 2
    turns = np.exp(2j * np.pi * np.outer(shifts, waves) / _PIXELS).astype(np.complex64)
    return np.abs((turns @ cross[:, waves, : _REACH + 1] @ turns[:, _REACH:].T).real)


def _whitened(modes: np.ndarray) -> np.ndarray:
    return modes / (scipy.ndimage.uniform_filter(np.abs(modes), 3, mode="wrap") + 1e-12)


@functools.cache
def _band() -> np.ndarray:
    waves = np.hypot(*np.ix_(np.fft.fftfreq(_PIXELS), np.fft.rfftfreq(_PIXELS))) * _PER_WAVELENGTH
    return (waves > _BAND[0]) & (waves < _BAND[1])


def _unit(x: np.ndarray) -> np.ndarray:
    return x / (np.linalg.norm(x) + 1e-30)
