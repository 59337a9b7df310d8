"""What a reader returns, and the limit that all readers share."""

import math
from typing import NamedTuple

import numpy as np

MOST_VALUES = 400_000_000  # pixels or numbers in one input


class Measurement(NamedTuple):
    patterns: np.ndarray  # as stored, or [n, component, *grid] once arranged
    name: str = "The data"
    is_image: bool = False  # so its values are brightness, not concentration
    jpeg: np.ndarray | None = None  # the luminance quantisation table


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


def grey(pixels: np.ndarray) -> np.ndarray:
    """The brightness of pixels whose last axis holds grey or RGB, and perhaps alpha."""
    if pixels.shape[-1] in (2, 4):
        if (pixels[..., -1] == 0).any() and pixels[..., -1].any():
            raise Unusable("parts of it are fully transparent. Crop it to the pattern.")
        pixels = pixels[..., :-1]
    channels = np.moveaxis(pixels, -1, 0)
    if all(np.array_equal(channel, channels[0]) for channel in channels[1:]):
        return brightness(channels[0])
    red, green, blue = channels
    return 0.299 * brightness(red) + 0.587 * brightness(green) + 0.114 * brightness(blue)
