"""Changing a picture's size, and filling its holes."""

import numpy as np
import scipy.ndimage
from PIL import Image

from .._files.measurement import brightness


def shrink(data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Average the last axes over areas, down to `shape`."""
    for axis, size in enumerate(shape, data.ndim - len(shape)):
        if (old := data.shape[axis]) == size:
            continue
        edges = np.linspace(0, old, size + 1)[:, None] - np.arange(old)
        overlap = np.diff(np.clip(edges, 0, 1), axis=0) * size / old
        data = np.moveaxis(np.tensordot(data, overlap.astype(data.dtype), (axis, 1)), -1, axis)
    return data


def at_most(pixels: tuple[int, ...], most: float) -> tuple[int, ...]:
    """The same proportions, with no more than `most` along the longest side."""
    return tuple(max(1, round(size * min(1, most / max(pixels)))) for size in pixels)


def resized(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One field or RGB picture, as brightness. Unlike `shrink`, it is quick for a huge one."""
    if picture.shape[:2] == shape:
        return brightness(picture)
    if picture.ndim == 2:
        picture = np.ascontiguousarray(brightness(picture), np.float32)
    elif picture.dtype != np.uint8:
        return np.dstack([resized(plane, shape) for plane in np.moveaxis(picture, 2, 0)])
    size = shape[1], shape[0]
    image = Image.fromarray(picture).resize(size, Image.Resampling.BILINEAR, reducing_gap=1.8)
    return brightness(np.array(image))


def mirror_sources(seen: np.ndarray) -> np.ndarray:
    """For each pixel, the flat index of itself if it is seen, or else of its mirror image.

    Filled so, a hole has the values and the wavelength of its surroundings, and no step at its rim.
    """
    nearest = scipy.ndimage.distance_transform_edt(
        ~seen, return_distances=False, return_indices=True
    )
    inward = nearest - np.indices(seen.shape, nearest.dtype)
    beyond = np.ravel_multi_index(tuple(nearest + inward - np.sign(inward)), seen.shape, "clip")
    return np.where(seen.flat[beyond], beyond, np.ravel_multi_index(tuple(nearest), seen.shape))


def filled(fields: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """With what is not seen of the last axes replaced by its mirror image."""
    if seen.all():
        return fields
    return fields.reshape(*fields.shape[: -seen.ndim], -1)[..., mirror_sources(seen)]
