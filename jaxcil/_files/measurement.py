"""Patterns that have been read, with what their files said of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

MOST_VALUES = 400_000_000  # pixels or numbers that are held at once
MOST_PATTERNS = 20_000
JPEG_BLOCK = 8  # pixels a side

_METRES = {"km": 1e3, "m": 1, "meter": 1, "metre": 1, "inch": 0.0254, "cm": 1e-2, "mm": 1e-3}
_METRES |= dict.fromkeys(["um", "micron", "\N{MICRO SIGN}m", "\u03bcm"], 1e-6) | {"nm": 1e-9}


class Blocks(NamedTuple):
    """How a JPEG was compressed, as seen in the upright picture.

    Attributes:
        table: the quantisation of the luminance.
        lead: the rows and columns of the first block that lie outside the picture.
    """

    table: np.ndarray
    lead: tuple[int, int] = (0, 0)


class Pixel(NamedTuple):
    """The side of one, as its file gives it. The unit may be unnamed."""

    side: float
    unit: str

    def __str__(self) -> str:
        return f"{self.side:.4g} {self.unit}".strip()

    def over(self, other: "Pixel") -> float | None:
        """None if their units cannot be compared."""
        own, others = (_METRES.get(each.unit.lower().rstrip("s")) for each in (self, other))
        if own and others:
            return self.side * own / (other.side * others)
        return self.side / other.side if self.unit == other.unit else None


class Measurement(NamedTuple):
    """The patterns, and their origin.

    Attributes:
        patterns: [n, component, *grid], and NaN where they are masked.
        is_image: its values are brightness, not concentration.
        gamma: the power of the light that the file says its values are.
        colours: for each pattern that is in colour, its RGB.
        oblong: the grid as it was stored, if it was resampled to square or to larger pixels.
        files: the name of each pattern's, if there were several.
        unread: for pictures that are too large or too unlike to be held together, how to read
            each. Only the first is then in `patterns`.
        notes: what was guessed, changed or left out.
        rivalled: a random field is among the models, so mere blotches are worth fitting.
    """

    patterns: np.ndarray
    name: str = "The data"
    is_image: bool = False
    jpeg: Blocks | None = None
    gamma: float | None = None
    colours: tuple[np.ndarray | None, ...] = ()
    pixel: Pixel | None = None
    oblong: tuple[int, ...] | None = None
    files: tuple[str, ...] = ()
    unread: tuple[Callable[[], "Measurement"], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    rivalled: bool = False

    @property
    def is_flat(self) -> bool:
        """Whether the patterns are 2-D, and of one component."""
        return self.patterns.ndim == 4 and self.patterns.shape[1] == 1

    @property
    def length(self) -> int:
        return len(self.unread or self.patterns)

    def only(self, indices: Sequence[int]) -> "Measurement":
        def taken(items: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(items[i] for i in indices) if items else ()

        if unread := taken(self.unread):
            first = unread[0]()
            own = self._replace(patterns=first.patterns, colours=first.colours, oblong=first.oblong)
        else:
            own = self._replace(patterns=self.patterns[list(indices)], colours=taken(self.colours))
        name = name_of_all(files) if (files := taken(self.files)) else self.name
        return own._replace(name=name, files=files, unread=unread * (len(unread) > 1))


def name_of_all(files: Sequence[str]) -> str:
    first, *others = dict.fromkeys(files)
    return f"{first} (and {len(others)} more)" if others else first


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


def is_no_data(values: np.ndarray, stated: float) -> np.ndarray:
    """The lowest float, which GIS programs favour, is often stated with too few digits."""
    return np.sign(stated) * values > 1e38 if abs(stated) > 1e38 else values == stated


def masked_by(pixels: np.ndarray, alpha: np.ndarray | None, hidden: Any = False) -> np.ndarray:
    """Unless some pixels are wholly clear and some are not, alpha is no mask."""
    if alpha is not None and alpha.any() and not alpha.all():
        hidden = hidden | (alpha < alpha.max() / 2)
    if not np.any(hidden):
        return pixels
    return np.ma.array(pixels, mask=np.broadcast_to(hidden, pixels.shape))


def luma(colours: np.ndarray) -> np.ndarray:
    red, green, blue = np.moveaxis(colours, -1, 0)
    return 0.299 * brightness(red) + 0.587 * brightness(green) + 0.114 * brightness(blue)
