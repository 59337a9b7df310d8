"""Making pixels square, as the simulations' are, and of one size in all the files."""

import numpy as np

from .measurement import Measurement, Pixel, brightness

SAME = 0.005  # the difference between two sides that is left alone
_MOST_OBLONG = 10  # beyond which the sides are more likely in different units, or nonsense


def with_square_pixels(
    found: Measurement, height: float | None, width: float | None, unit: str | None
) -> Measurement:
    """The finer axis is reduced. Enlarging the other would pass smoothness off as data."""
    if found.patterns.ndim != 4 or not (height and width and height > 0 and width > 0):
        return found
    side = max(height, width)
    ratio = side / min(height, width)
    oblong = f"{ratio:.3g} times as {'high as wide' if height > width else 'wide as high'}"
    if ratio > _MOST_OBLONG:
        note = f"its pixels are said to be {oblong}, but were taken as square"
        return found._replace(notes=(*found.notes, note))
    found = found._replace(pixel=None if unit is None else Pixel(side, unit))
    if (square := reduced(found, height / side, width / side)) is found:
        return found
    size = "{}x{}".format(*square.patterns.shape[2:])
    note = (
        f"its pixels are {oblong}, so it was resampled to {size} square ones, of their longer side"
    )
    return square._replace(notes=(*found.notes, note))


def reduced(found: Measurement, down: float, across: float) -> Measurement:
    """To these shares of its rows and of its columns."""
    stored = found.patterns.shape[-2:]
    shape = max(1, round(stored[0] * down)), max(1, round(stored[1] * across))
    if min(down, across) > 1 - SAME or shape == stored:
        return found
    return found._replace(
        patterns=np.array([[resampled(field, shape) for field in each] for each in found.patterns]),
        colours=tuple(rgb if rgb is None else _colours(rgb, shape) for rgb in found.colours),
        oblong=found.oblong or stored,
    )


def resampled(field: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """By Lanczos's filter, which keeps the waves that the new pixels resolve."""
    from PIL import Image

    def resize(values: np.ndarray, how: Image.Resampling) -> np.ndarray:
        return np.asarray(Image.fromarray(values.astype(np.float32)).resize(shape[::-1], how))

    hidden = np.isnan(field)
    level = 0 if hidden.all() else np.nanmean(field)
    values = level + resize(np.where(hidden, 0, field - level), Image.Resampling.LANCZOS)
    return np.where(resize(hidden, Image.Resampling.BILINEAR) > 0, np.nan, values)


def _colours(rgb: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    planes = np.moveaxis(brightness(rgb), -1, 0)
    return np.dstack([resampled(plane, shape) for plane in planes]).clip(planes.min(), planes.max())
