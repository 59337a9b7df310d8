"""The texture on a whole animal, whose outline and shading are far stronger than it is."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._files.measurement import Unusable
from .panels import convex_hull, depth_in
from .waves import cosine_power, is_blank, stands_out, wavelength, without_shading

FEWEST_WAVES = 2.2  # a side. A body, or a whole dish, seems to be fewer.
_CLEARLY_WAVES = 5  # a side, from which a peak that stands out is a pattern
_FINER, _FINEST = 4, 4.5  # times than the strongest wave, at least; and pixels to a wavelength
_BUMP = 2.5  # times the power on either side
_MOST_OF_IT, _SOLID = 0.9, 0.7  # a texture's share of the picture, and of its own convex hull


class Skin(NamedTuple):
    inside: np.ndarray
    length: float  # the wavelength, in pixels


def find_skin(field: np.ndarray, seen: np.ndarray) -> Skin | None:
    """None if the strongest wave is the pattern, and any finer texture is mere detail."""
    power, half_waves = cosine_power(without_shading(field)[None])
    strongest = 2 * max(field.shape) / wavelength(field[None, None])
    if strongest > 2 * _CLEARLY_WAVES and stands_out(power, half_waves, strongest):
        return None
    if is_blank(field):  # where the steps of rounding would pass for a texture
        return None
    low, high = np.log([_FINER * strongest, 2 * max(field.shape) / _FINEST])
    bands = np.exp(np.arange(low, high, 0.1))
    longer, own, shorter = (
        np.array([power[np.abs(half_waves / peak - ratio) < 0.1].mean() for peak in bands])
        for ratio in (0.65, 1, 1.4)
    )
    # An outline's power only falls, however much there is of it.
    if not (peaks := (own > longer) & (own > _BUMP * np.sqrt(longer * shorter))).any():
        return None
    peak = bands[np.argmax(peaks * own * bands**2)]
    inside = _textured(field, seen, length := 2 * max(field.shape) / peak)
    on_a_body = _SOLID * convex_hull(inside).sum() < inside.sum() < _MOST_OF_IT * seen.sum()
    if not (on_a_body or strongest < 2 * FEWEST_WAVES):
        return None
    depth = depth_in(inside)
    if depth.max() < 2 * length:
        if strongest >= 2 * FEWEST_WAVES:
            return None
        raise Unusable(
            "it shows an outline, with a fine texture on too little of it to be found. Give the "
            "part to fit as `region` (--region X0,Y0,X1,Y1), or mark it with `mask`."
        )
    return Skin(depth > length, length)


def without_body(field: np.ndarray, length: float) -> np.ndarray:
    """Less all shading that is more than a few wavelengths wide."""
    return field - scipy.ndimage.gaussian_filter(field, length)


def _textured(field: np.ndarray, seen: np.ndarray, length: float) -> np.ndarray:
    """The largest part that has waves of this length nearly everywhere, as an outline has not."""
    blurs = [scipy.ndimage.gaussian_filter(field, length / share) for share in (6, 4)]
    step = max(1, round(length / 3))
    strength = scipy.ndimage.gaussian_filter(np.abs(blurs[0] - blurs[1]), length / 3)
    strength = scipy.ndimage.median_filter(
        strength[::step, ::step], 2 * round(1.5 * length / step) + 1
    )
    strength = strength.repeat(step, 0).repeat(step, 1)[: len(field), : field.shape[1]]
    labels = scipy.ndimage.label(seen & (strength > 0.4 * np.quantile(strength[seen], 0.98)))[0]
    return labels == 1 + np.bincount(labels.ravel(), minlength=2)[1:].argmax()
