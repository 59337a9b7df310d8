"""Patterns that have been read, with what their files said of them."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

MOST_VALUES = 400_000_000  # pixels or numbers in one input
JPEG_BLOCK = 8  # pixels a side


class Blocks(NamedTuple):
    """How a JPEG was compressed, as seen in the upright picture.

    Attributes:
        table: the quantisation of the luminance.
        lead: the rows and columns of the first block that lie outside the picture.
    """

    table: np.ndarray
    lead: tuple[int, int] = (0, 0)


class Measurement(NamedTuple):
    """The patterns, and their origin.

    Attributes:
        patterns: [n, component, *grid], and NaN where they are masked.
        is_image: its values are brightness, not concentration.
        gamma: the power of the light that the file says its values are.
        colours: for each pattern that is in colour, its RGB.
        pixel: the side of one, with its unit, if the file gives that.
        oblong: the grid as it was stored, if it was resampled to square pixels.
        notes: what was guessed, changed or left out.
        rivalled: a random field is among the models, so mere blotches are worth fitting.
    """

    patterns: np.ndarray
    name: str = "The data"
    is_image: bool = False
    jpeg: Blocks | None = None
    gamma: float | None = None
    colours: tuple[np.ndarray | None, ...] = ()
    pixel: str | None = None
    oblong: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rivalled: bool = False

    @property
    def is_flat(self) -> bool:
        """Whether the patterns are 2-D, and of one component."""
        return self.patterns.ndim == 4 and self.patterns.shape[1] == 1

    def only(self, indices: Sequence[int]) -> "Measurement":
        colours = tuple(self.colours[i] for i in indices) if self.colours else ()
        return self._replace(patterns=self.patterns[list(indices)], colours=colours)


class Unusable(ValueError):
    """A cause and a cure, still to be prefixed with the file's name."""


class TooLarge(Unusable):
    pass


class Blank(Unusable):
    """It shows no pattern, which in a screen is a finding."""


def check_size(shape: Iterable[int]) -> int:
    if (count := math.prod(map(int, shape))) > MOST_VALUES:
        raise TooLarge(
            f"it holds {count:,} values, and the limit is {MOST_VALUES:,}. Crop it, scale it "
            "down, or save only the patterns to fit."
        )
    return count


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
        if has_alpha and (clear := _transparent(page[..., -1])).any():
            field = np.where(clear, np.nan, field)
        fields.append(field)
        colours.append(None if is_grey else samples)
    return Measurement(np.stack(fields)[:, None], is_image=True, colours=tuple(colours))


def _transparent(alpha: np.ndarray) -> np.ndarray:
    """Unless some pixels are wholly clear and some are not, alpha is no mask."""
    return alpha < alpha.max() / 2 if alpha.any() and not alpha.all() else np.zeros((), bool)


def masked_by(pixels: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    """For channels, which unlike colours do not keep their alpha beside them."""
    clear = False if alpha is None else _transparent(alpha)
    return np.ma.array(pixels, mask=np.broadcast_to(clear, pixels.shape))


def luma(colours: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(colours, -1, 0)
    return 0.299 * brightness(red) + 0.587 * brightness(green) + 0.114 * brightness(blue)
