"""The patterns that are fitted, and where they lie in their pictures."""

import dataclasses

import numpy as np
import scipy.ndimage

from .._files.measurement import Measurement
from .._files.stored import Box
from .._grids.series import centres
from .pixels import at_most
from .region import Picture, within
from .repeats import Print
from .waves import waves_per_side

_SHOWN = 640  # pixels a side, of the picture that a fit keeps


@dataclasses.dataclass(frozen=True)
class Scene:
    """The patterns in a measurement.

    Attributes:
        whole: before any were cut into tiles, as [n, component, *grid].
        patterns: after that. In both, what is not seen is a mirror image of what is.
        seen_whole, seen: which of their pixels are data, as [n, *grid].
        places: for each tile, its picture, row and column. None if there are no tiles.
        box: where the first of `whole` lies in its picture.
        tiles: where that one's tiles lie in it.
        colormap: the one that was undone.
        blank: the pictures that were left out as such, by their indices among those given.
    """

    source: Measurement
    whole: np.ndarray
    seen_whole: np.ndarray
    patterns: np.ndarray
    seen: np.ndarray
    box: Box
    tiles: list[Box]
    places: np.ndarray | None = None
    colormap: str | None = None
    blank: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def side(self) -> int:
        """The file's pixels that make up `L`."""
        return max(side.stop - side.start for side in self.box)

    @property
    def share(self) -> float:
        """A tile's side, over `L`."""
        return max(self.patterns.shape[2:]) / max(self.whole.shape[2:])

    @property
    def zoom(self) -> float:
        """Pixels of `patterns`, to one of the file's."""
        return max(self.whole.shape[2:]) / self.side

    @property
    def as_stored(self) -> bool:
        same = self.patterns.shape == self.source.patterns.shape
        return same and self.colormap is None and bool(self.seen.all())

    @property
    def fills_its_frame(self) -> bool:
        """Whether it is a rectangle, whose edges could be the domain's."""
        seen = self.seen_whole
        inner = seen[:, *(slice(n // 40, n - n // 40) for n in seen.shape[1:])]
        rim = ~scipy.ndimage.binary_erosion(np.ones(inner.shape[1:], bool))
        return bool(inner[:, rim].mean() > 0.6)

    def mended(self) -> np.ndarray:
        """The patterns, with small holes smoothed over, so that they may be averaged down."""
        patterns, axes = self.patterns, tuple(range(2, self.patterns.ndim))
        for _ in range(4 * (not self.seen.all())):
            smooth = scipy.ndimage.uniform_filter(patterns, 3, axes=axes)
            patterns = np.where(self.seen[:, None], patterns, smooth)
        return patterns

    def part(self, index: int, box: Box | None = None) -> "Scene":
        """One of the `whole` patterns, or what lies in a box of it."""
        one, shape = slice(index, index + 1), self.whole.shape[2:]
        box = box or tuple(slice(0, size) for size in shape)
        values, seen = self.whole[one, :, *box], self.seen_whole[one, *box]
        everything = tuple(slice(0, size) for size in seen.shape[1:])
        return Scene(
            self.source, values, seen, values, seen, within(self.box, box, shape), [everything]
        )

    def prints(self) -> list[Print]:
        """Of each whole picture."""
        waves = waves_per_side(self.whole)
        return [Print.of(x[0], seen, waves) for x, seen in zip(self.whole, self.seen_whole)]

    def overview(self) -> np.ndarray | None:
        """The first picture, small: red, green, blue, and the number of the tile or else 0."""
        if self.patterns.ndim != 4:
            return None
        picture = picture_of(self.source, 0)
        labels = np.zeros(self.whole.shape[2:], np.uint16)
        for number, (box, seen) in enumerate(zip(self.tiles, self.seen), 1):
            labels[box] = number * seen
        rgb = thumbnail(picture)
        nearest = []
        for axis, (side, kept) in enumerate(zip(self.box, np.array(labels.shape))):
            in_the_file = centres(rgb.shape[axis]) * picture.field.shape[axis]
            inside = np.floor((in_the_file - side.start) * kept / (side.stop - side.start))
            nearest.append(np.clip(inside + 1, 0, kept + 1).astype(int))
        return np.dstack([rgb, np.pad(labels, 1)[np.ix_(*nearest)]])


def thumbnail(picture: Picture) -> np.ndarray:
    every = slice(None, None, max(1, max(picture.field.shape) // (2 * _SHOWN)))
    small = picture[every, every].resized(at_most(picture.field.shape, _SHOWN))
    low, high = np.nanmin(small.field), np.nanmax(small.field)
    grey = (small.field[..., None] - low) / (high - low + 1e-30) * np.ones(3)
    rgb = grey if small.colours is None else small.colours
    return np.round(255 * np.where(np.isnan(grey), 1, rgb).clip(0, 1)).astype(np.uint8)


def picture_of(measurement: Measurement, index: int) -> Picture:
    colours = measurement.colours[index] if measurement.colours else None
    return Picture(measurement.patterns[index, 0], colours)
