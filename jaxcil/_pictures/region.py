"""From one picture to the values of its pattern, and where they are."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from .._files.measurement import Unusable
from .._files.reading import bounds
from .._files.stored import Box
from . import colours as false_colour
from .blemishes import find_blemishes
from .panels import Panel, find_panels
from .pixels import at_most, filled, resized
from .skin import FEWEST_WAVES, find_skin, without_body
from .waves import FAINT, Content, content, wavelength, without_shading

_OVERVIEW = 1024  # pixels a side, at which a picture is searched
_PER_WAVELENGTH = 20  # pixels that are kept of a larger one
_FOLDED = 0.3  # hue that brightness does not account for, over the spread of brightness


@dataclasses.dataclass(frozen=True)
class Picture:
    field: np.ndarray  # brightness, and NaN where it is masked
    colours: np.ndarray | None

    def __getitem__(self, box: Box) -> "Picture":
        if self.field[box].shape == self.field.shape:
            return self  # with its overview
        colours = None if self.colours is None else self.colours[box]
        return Picture(self.field[box], colours)

    def resized(self, shape: tuple[int, ...]) -> "Picture":
        colours = None if self.colours is None else resized(self.colours, shape)
        return Picture(resized(self.field, shape), colours)

    @functools.cached_property
    def level(self) -> float:
        """The step in brightness if it has 8 bits, and otherwise 0."""
        sample = 255 * np.nan_to_num(self.field[:: 1 + len(self.field) // 16])
        whole = np.allclose(sample, sample.round(), atol=1e-3)
        return (whole if self.colours is None else self.colours.dtype == np.uint8) / 255

    @functools.cached_property
    def overview(self) -> "Picture":
        return self.resized(at_most(self.field.shape, _OVERVIEW))


class Region(NamedTuple):
    """A pattern in a picture.

    Attributes:
        inside: which pixels of the box are the panel's, at the overview's resolution.
        seen: those of them that no blemish hides.
        colormap: the one to undo.
        waves: wavelengths along the box's longest side.
        skin: the pattern is the texture of a body, whose shading is to be removed.
    """

    box: Box
    inside: np.ndarray
    seen: np.ndarray
    colormap: str | None
    waves: float
    content: Content
    warnings: list[str]
    skin: bool

    @property
    def pixels(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)

    @property
    def enough_pixels(self) -> float:
        """Along the longest side, to lose nothing that a fit could use."""
        return max(_OVERVIEW, _PER_WAVELENGTH * self.waves)

    def values(self, picture: Picture, shape: tuple[int, ...]) -> np.ndarray:
        """At this size, and NaN where they are not seen."""
        part = picture[self.box].resized(shape)
        field = part.field
        if self.colormap is not None and part.colours is not None:
            field = field * 0 + false_colour.undo(self.colormap, part.colours)[0]
        seen = (resized(self.seen.astype(np.float32), shape) > 0.999) & ~np.isnan(field)
        if self.skin:
            field = without_body(filled(field, seen), max(shape) / self.waves)
        return np.where(seen, field, np.nan)


def regions_of(picture: Picture, colormap: str | None) -> list[Region]:
    """Every panel that shows more than noise, or else the largest."""
    small = picture.overview
    channels = np.atleast_3d(small.field if small.colours is None else small.colours)
    # What is masked becomes a background like any other, in a colour of its own.
    backdrop = 2 * np.nanmax(channels) - np.nanmin(channels)
    channels = np.where(np.isnan(small.field)[..., None], backdrop, channels).astype(np.float32)
    scales = np.divide(picture.field.shape, small.field.shape)
    regions = []
    for box, inside in find_panels(channels):
        if inside.all() and inside.shape != small.field.shape and min(inside.shape) > 100:
            inside = np.pad(inside[2:-2, 2:-2], 2)  # an axis leaves its trace in these
        box = tuple(slice(round(b.start * s), round(b.stop * s)) for b, s in zip(box, scales))
        if not np.isnan(picture.field[box]).all():
            regions.append(_examine(picture, Panel(box, inside), colormap, tidy=True))
    patterned = [region for region in regions if region.content != Content.BLANK]
    return patterned or regions[:1] or [masked_region(picture, colormap, tidy=False)]


def masked_region(picture: Picture, colormap: str | None, *, tidy: bool) -> Region:
    """All that is not masked. Unless it is to be made `tidy`, it is taken as it is."""
    box = bounds(~np.isnan(picture.field))
    return _examine(picture, Panel(box, np.ones((1, 1), bool)), colormap, tidy=tidy)


def _examine(
    picture: Picture, panel: Panel, colormap: str | None, *, tidy: bool, skin: float | None = None
) -> Region:
    """If the panel is a body's `skin`, that has so many wavelengths along its longest side."""
    small = picture[panel.box].overview
    field, colours = small.field, small.colours
    inside = resized(panel.inside.astype(np.float32), field.shape) > 0.999
    if (seen := inside & ~np.isnan(field)).sum() < 16:
        raise Unusable("nearly all of it is masked. A mask is true, or white, on the pattern.")
    warnings, odd_colour, given = [], None, colormap
    if colours is None or (colormap is not None and false_colour.is_grey(colormap)):
        colormap = colours = None
    elif colormap is None:
        colormap = false_colour.recognise(colours[seen])
    elif not false_colour.matches(colormap, colours[seen]):
        warnings.append(
            f"The picture's colours are not those of {colormap}, so its values may be wrong. Check "
            "the name, or leave `colormap` out to have it recognised."
        )
    if colours is not None and colormap is not None:
        field, odd_colour = false_colour.undo(colormap, colours)
    field = filled(field, seen)
    if skin is not None:
        field = without_body(field, max(field.shape) / skin)
    elif tidy and (found := find_skin(field, seen)) is not None:
        part = bounds(found.inside)
        box = within(panel.box, part, field.shape)
        waves = max(found.inside[part].shape) / found.length
        return _examine(picture, Panel(box, found.inside[part]), given, tidy=True, skin=waves)
    length = _robust_wavelength(field)
    if colours is not None and colormap is None:
        odd_colour = false_colour.beyond_luma(colours, seen, length)
        if np.quantile(odd_colour[seen], 0.75) > _FOLDED * without_shading(field)[seen].std():
            warnings.append(
                "The picture's colours are in no known map, and different colours in it are "
                "equally bright. Its brightness was used, which folds them together. Name the map "
                "with `colormap`, or give the values or the one channel that shows them."
            )
    kept = inside & ~find_blemishes(field, seen, length, odd_colour) if tidy else inside
    field = filled(field, seen & kept)
    waves = max(field.shape) / wavelength(field[None, None])
    if tidy and waves < FEWEST_WAVES:
        warnings.append(
            f"The picture seems to show only {waves:.1f} wavelengths. If it shows more, the "
            "pattern was not found: look at `jaxcil inspect`, and give a `region` or a `mask`."
        )
    planes: Any = [] if colours is None else filled(np.moveaxis(colours, 2, 0), seen & kept)
    in_colour = any(without_shading(plane).std() > FAINT * picture.level for plane in planes)
    shows = content(field, 0 if in_colour else picture.level)
    return Region(panel.box, inside, kept, colormap, waves, shows, warnings, skin is not None)


def within(outer: Box, inner: Box, shape: tuple[int, ...]) -> Box:
    """Where a box lies in the picture, if it was found in the `outer` one at this size."""
    return tuple(
        slice(*(a.start + round(end * (a.stop - a.start) / size) for end in (b.start, b.stop)))
        for a, b, size in zip(outer, inner, shape)
    )


def _robust_wavelength(field: np.ndarray) -> float:
    """Which one bright patch of glare cannot decide."""
    detail = without_shading(field)
    return wavelength(detail.clip(*np.quantile(detail, [0.04, 0.96]))[None, None])
