"""What a reader returns, and the limit that all readers share."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

MOST_VALUES = 400_000_000  # pixels or numbers in one input


class Measurement(NamedTuple):
    patterns: np.ndarray  # [n, component, *grid], and NaN where they are masked
    name: str = "The data"
    is_image: bool = False  # so its values are brightness, not concentration
    jpeg: np.ndarray | None = None  # the luminance quantisation table
    gamma: float | None = None  # the power of the light that the file says its values are
    colours: tuple[np.ndarray | None, ...] = ()  # for each pattern that is in colour, its RGB


class Unusable(ValueError):
    """A cause and a cure, still to be prefixed with the file's name."""


def check_size(shape: tuple[int, ...]) -> None:
    if (count := math.prod(shape)) > MOST_VALUES:
        raise Unusable(
            f"it holds {count:,} values, and the limit is {MOST_VALUES:,}. "
            "Crop it or scale it down."
        )


def brightness(pixels: np.ndarray) -> np.ndarray:
    """Unsigned 8- and 16-bit values as fractions of full scale; anything else as it is."""
    if pixels.dtype.kind == "u" and pixels.dtype.itemsize <= 2:
        return pixels / np.float32(np.iinfo(pixels.dtype).max)
    return pixels if pixels.dtype.kind == "f" else pixels.astype(float)


def from_pixels(pages: Iterable[np.ndarray]) -> Measurement:
    """Each page is [height, width, sample], with grey or RGB samples, and perhaps alpha."""
    fields, colours = [], []
    for page in pages:
        has_alpha = page.shape[-1] in (2, 4)
        samples = page[..., :-1] if has_alpha else page
        is_grey = all(np.array_equal(samples[..., 0], s) for s in np.moveaxis(samples, -1, 0)[1:])
        field = brightness(samples[..., 0]) if is_grey else luma(samples)
        if has_alpha and not (alpha := page[..., -1]).all() and alpha.any():
            field = np.where(alpha < alpha.max() / 2, np.nan, field)
        fields.append(field)
        colours.append(None if is_grey else samples)
    return Measurement(np.stack(fields)[:, None], is_image=True, colours=tuple(colours))


def luma(colours: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(colours, -1, 0)
    return 0.299 * brightness(red) + 0.587 * brightness(green) + 0.114 * brightness(blue)
