"""What lies on top of a pattern: scale bars, lettering, bubbles and glare.

A pattern repeats, so most patches a wavelength wide reach the same extremes. A blemish is far
brighter, darker, sharper or more oddly coloured than those.
"""

import numpy as np
import scipy.ndimage

from .panels import convex_hull
from .pixels import filled
from .waves import is_blank, without_shading

_FEWEST_PATCHES = 7
_MOST_HIDDEN = 0.18  # of the panel: more than that is no blemish


def find_blemishes(
    field: np.ndarray, seen: np.ndarray, length: float, odd_colour: np.ndarray | None
) -> np.ndarray:
    """Which pixels to leave out of `field`, whose wavelength is `length` pixels."""
    found, patch = np.zeros_like(seen), max(6, round(1.1 * length))
    if seen.sum() < _FEWEST_PATCHES * patch**2 or not len(_patch_maxima(field, seen, patch)):
        return found

    smooth = scipy.ndimage.gaussian_filter(field, 0.8)
    level = without_shading(smooth)
    sharpness = np.abs(smooth - scipy.ndimage.gaussian_filter(field, 1.4))
    sharpness *= scipy.ndimage.minimum_filter(seen, 5, mode="constant")  # an edge is no mark
    bright, dark, sharp = (_Cue(values, seen, patch) for values in (level, -level, sharpness))
    contrast = bright.usual + dark.usual
    marks = [
        _burnt_out(field, seen, patch),
        sharp.exceeds(0.015 * contrast, share=0.7),
        bright.exceeds(0.45 * contrast) | dark.exceeds(0.45 * contrast),
        *([] if odd_colour is None else [_Cue(odd_colour, seen, patch).exceeds(0.03)]),
    ]
    # A pattern has its own high peaks, so a slight excess counts only where it adjoins a mark.
    skirts = bright.exceeds(0.05 * contrast) | dark.exceeds(0.05 * contrast)
    skirts |= scipy.ndimage.maximum_filter(sharp.exceeds(0.005 * contrast, share=0.15, sds=2), 5)
    for marked in marks:
        reach = skirts | scipy.ndimage.maximum_filter(marked, 5)
        hidden = seen & _widened(scipy.ndimage.binary_propagation(marked, mask=reach), length)
        if hidden.sum() < _MOST_HIDDEN * seen.sum():
            found |= hidden
    # A few spots on a flat field are the pattern, however they stand out.
    if found.any() and _mostly_flat(filled(field, seen & ~found), patch):
        return np.zeros_like(seen)
    return found


class _Cue:
    """A sign of a blemish, and how high the pattern's own patches take it."""

    def __init__(self, values: np.ndarray, seen: np.ndarray, patch: int):
        maxima = _patch_maxima(values, seen, patch)
        self.values, self.seen, self.usual = values, seen, np.median(maxima)
        self.scatter = 1.4826 * np.median(np.abs(maxima - np.median(maxima)))  # sd, if normal

    def exceeds(self, least: float, share: float = 0, sds: float = 4.5) -> np.ndarray:
        margin = max(sds * self.scatter, least, share * self.usual)
        return self.seen & (self.values > self.usual + margin)


def _mostly_flat(field: np.ndarray, patch: int) -> bool:
    spans = scipy.ndimage.morphological_gradient(scipy.ndimage.gaussian_filter(field, 0.8), patch)
    return np.median(spans) <= 0.15 * np.quantile(spans, 0.95) or is_blank(field)


def _patch_maxima(cue: np.ndarray, seen: np.ndarray, patch: int) -> np.ndarray:
    centres = (slice(patch // 2, -(patch // 2), max(1, patch // 4)),) * 2
    maxima = scipy.ndimage.maximum_filter(np.where(seen, cue, -np.inf), patch)[centres]
    return maxima[scipy.ndimage.uniform_filter(np.float32(seen), patch)[centres] > 0.7]


def _burnt_out(field: np.ndarray, seen: np.ndarray, patch: int) -> np.ndarray:
    """Plateaus at the very top of the scale, which the pattern's own peaks do not reach."""
    low, high = field[seen].min(), field[seen].max()
    smooth = (scipy.ndimage.uniform_filter(field, 3) - low) / (high - low + 1e-30)
    if np.median(_patch_maxima(smooth, seen, patch)) > 0.9:
        return np.zeros_like(seen)
    top, shoulders = (seen & (field >= high - depth * (high - low)) for depth in (0.02, 0.08))
    top = scipy.ndimage.grey_opening(top, max(3, patch // 10))
    # Of a rounded peak, the top would be a quarter.
    return top * (top.sum() > 0.4 * scipy.ndimage.binary_propagation(top, mask=shoulders).sum())


def _widened(marks: np.ndarray, length: float) -> np.ndarray:
    """With each outline filled in, and a margin for its soft edge."""
    if not marks.any():
        return marks
    near = scipy.ndimage.distance_transform_edt(~marks) <= max(1, length / 8)
    labels = scipy.ndimage.label(near)[0]
    for number, box in enumerate(scipy.ndimage.find_objects(labels), 1):
        hull = convex_hull(labels[box] == number)
        if hull.sum() < 0.05 * marks.size:  # a long curved line encloses pattern
            near[box] |= hull
    return near
