"""TIFF, with the axes, channels, pixel sizes and gaps that ImageJ, OME and GIS record in it."""

import contextlib
import functools
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL.TiffImagePlugin import PREFIXES

from ..measurement import TooLarge, Unusable, brightness, check_size, is_no_data, luma, masked_by
from ..stored import Box, Lazy, Stored, Wanted, on_the_ground
from . import images
from .encoding import ORIENTATION, gamma_of_profile, turns, upright

_AXES = {"Z": "z", "T": "t", "C": "c", "E": "c", "R": "n", "M": "n"}
_KIND, _CODEC = tifffile.PHOTOMETRIC, tifffile.COMPRESSION
_GREY = (_KIND.MINISBLACK, _KIND.MINISWHITE, _KIND.PALETTE)
_OLD_CODECS = (2, 3, 4, 6)  # the faxes' and old JPEG, whose names in tifffile have changed
_SCALE, _TIES, _TRANSFORM, _NODATA = 33550, 33922, 34264, 42113  # GeoTIFF's tags, and GDAL's
_GEOGRAPHIC = 2
_LOSS = re.compile(r"page offset|corrupted|missing \d|failed to reshape|incomplete")
_MOST_PLANES = 1_000_000
_TRUNCATED = "it is truncated, or some of its planes are missing. Save or copy it again."


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    """Pillow gets those that were made to be looked at, and other pictures of this suffix."""
    with contextlib.ExitStack() as held:
        if held.enter_context(path.open("rb")).read(4) in PREFIXES:
            held.enter_context(_refusing_losses())
            series = _series(file := held.enter_context(tifffile.TiffFile(path)))
            if _holds_values(file, series[0].keyframe):
                yield [_stored(file, series)]
                return
        yield held.enter_context(images.open_file(path, wanted))


@contextlib.contextmanager
def _refusing_losses() -> Iterator[None]:
    """Where pages are missing, tifffile only logs it, and gives the rest."""
    losses = []

    def note(record: logging.LogRecord) -> bool:
        losses.extend(_LOSS.findall(record.getMessage()))
        return False

    (logger := logging.getLogger("tifffile")).addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if losses:
        raise Unusable(_TRUNCATED)


def _series(file: tifffile.TiffFile) -> list[Any]:
    # tifffile makes a list of all the planes that the metadata speak of.
    planes = [math.prod(int(x.get(f"Size{k}", 1)) for k in "ZTC") for x in _ome_pixels(file)]
    if max(sum(planes), (file.imagej_metadata or {}).get("images", 1)) > _MOST_PLANES:
        raise TooLarge(f"it has more planes than the limit, {_MOST_PLANES:,}. Export the last.")
    found = [x for x in file.series if not (x.keyframe.is_reduced or x.keyframe.is_mask)]
    for series in found:
        check_size(series.keyframe.chunks)
        for page in series.pages:
            ends = np.add(page.dataoffsets, page.databytecounts) if page else [np.inf]
            if page is None or max(ends) > page.parent.filehandle.size:
                raise Unusable(_TRUNCATED)
    if not found:
        raise Unusable(_TRUNCATED)
    return found


def _ome_pixels(file: tifffile.TiffFile) -> list[ElementTree.Element]:
    return ElementTree.fromstring(file.ome_metadata or "<none/>").findall(".//{*}Pixels")


def _holds_values(file: tifffile.TiffFile, page: Any) -> bool:
    if page.photometric == _KIND.PALETTE:
        return file.is_imagej or file.is_ome or file.is_geotiff or _NODATA in page.tags
    as_rgb = page.photometric == _KIND.YCBCR and page.compression == _CODEC.JPEG
    return (
        page.photometric in (*_GREY, _KIND.RGB) or as_rgb
    ) and page.compression not in _OLD_CODECS


def _stored(file: tifffile.TiffFile, series: list[Any]) -> Stored:
    page, letters, shape = series[0].keyframe, series[0].axes, series[0].shape
    if len(shapes := {each.shape for each in series}) > 1:
        raise Unusable(f"its pages have unequal sizes, {sorted(shapes)}. Crop them to one.")
    outer = [axis for axis, letter in enumerate(letters) if letter not in "YXS"]
    samples = page.samplesperpixel - sum(map(bool, page.extrasamples))
    last = "c" if page.photometric in _GREY and samples > 1 else "s"
    axes = "?" + "".join(_AXES.get(letters[axis], "?") for axis in outer) + "yx" + last
    order = -1 if turns(page.tags.valueof(ORIENTATION))[0] else 1
    sides = (page.imagelength, page.imagewidth)[::order]

    def read(box: Box) -> np.ndarray:
        within = tuple(dict(zip(outer, box[1:])).get(i, slice(None)) for i in range(len(shape)))
        first, *rest = parts = [_pixels(file, each, within) for each in series[box[0]]]
        alike = all(each.dtype == first.dtype for each in rest)
        return (
            np.ma.stack(parts if alike else list(map(brightness, parts))) if rest else first[None]
        )

    lengths = (len(series), *(shape[axis] for axis in outer), *sides, samples)
    steps, unit, latitude = _pixel(file, page)
    stored = Stored(
        Lazy(lengths, read),
        axes,
        (*[None] * (len(axes) - 3), *steps[::order], None),
        unit,
        names=tuple(
            c.get("Name", "") for x in _ome_pixels(file)[:1] for c in x.findall("{*}Channel")
        ),
        is_image=True,
        gamma=gamma_of_profile(page.iccprofile),
    )
    return stored if latitude is None else on_the_ground(stored, latitude)


def _planes(series: Any, box: Box) -> np.ndarray:
    """Only the pages that reach into the box are read."""
    page, shape = series.keyframe, series.shape
    lead = next(i for i in range(len(shape)) if math.prod(shape[i:]) == page.size)
    numbers = np.arange(series.size // page.size).reshape(shape[:lead])[box[:lead]]
    planes = np.empty((numbers.size, page.size), series.dtype)
    for plane, number in zip(planes, np.ravel(numbers).tolist()):
        if series.dataoffset is None:
            plane[:] = series[number].asarray().ravel()
        else:  # ImageJ may have written no page but the first
            kind = series.parent.byteorder + series.dtype.char
            start = series.dataoffset + number * page.nbytes
            series.parent.filehandle.read_array(kind, page.size, start, out=plane)
    return planes.reshape(*numbers.shape, *shape[lead:])[(slice(None),) * lead + box[lead:]]


def _pixels(file: tifffile.TiffFile, series: Any, box: Box) -> np.ndarray:
    """As [..., y, x, sample]: channels, or else grey or RGB and perhaps alpha."""
    page, letters, pixels = series.keyframe, series.axes, _planes(series, box)
    if "S" not in letters:
        pixels, letters = pixels[..., None], letters + "S"
    pixels = np.moveaxis(pixels, [letters.index(letter) for letter in "YXS"], [-3, -2, -1])
    meanings = [0] * (pixels.shape[-1] - len(page.extrasamples)) + list(page.extrasamples)
    alpha = next((pixels[..., i, None] for i, meaning in enumerate(meanings) if meaning), None)
    if page.photometric not in _GREY:
        pixels = pixels[..., :3]
    elif alpha is not None:
        pixels = pixels[..., np.equal(meanings, 0)]
    hidden = _hidden(file, page, pixels)
    if page.photometric == _KIND.PALETTE and page.colormap is not None:
        pixels = _values_or_colours(pixels, page.colormap)
    elif page.photometric == _KIND.MINISWHITE and not file.is_imagej:  # whose LUT is inverted
        pixels = 1 - brightness(pixels)
    return upright(masked_by(pixels, alpha, hidden), page.tags.valueof(ORIENTATION))


def _hidden(file: tifffile.TiffFile, page: Any, pixels: np.ndarray) -> Any:
    """By GDAL's value for no data, and by its masks, in the file or beside it."""
    hidden: Any = False
    if _NODATA in page.tags:
        hidden = is_no_data(pixels, float(page.tags.valueof(_NODATA).replace(",", ".")))
        hidden = hidden if page.photometric in _GREY else hidden.all(axis=-1, keepdims=True)
    masks = [x.keyframe.asarray for x in file.series if x.keyframe.is_mask]
    if (beside := Path(f"{file.filehandle.path}.msk")).is_file():
        masks = [functools.partial(tifffile.imread, beside, key=0)]
    return hidden | (masks[0]() == 0)[..., None] if masks else hidden


def _values_or_colours(indices: np.ndarray, colormap: np.ndarray) -> np.ndarray:
    """The table only displays the values, unless they jump about, as a photograph's indices do."""

    def roughness(values: np.ndarray) -> float:
        return float(np.mean(np.diff(values) ** 2) / (values.var() + 1e-30))

    table, rows = (colormap.T >> 8).astype(np.uint8), indices.reshape(-1, indices.shape[-2])
    rows = rows[:: 1 + len(rows) // 64].astype(np.intp)
    jumbled = roughness(rows) > 2 * roughness(luma(table[rows]))
    return table[indices[..., 0].astype(np.uint16)] if jumbled else indices


def _pixel(file: tifffile.TiffFile, page: Any) -> tuple[tuple[Any, ...], str | None, float | None]:
    """Its height and width, their unit, and the latitude if that is degrees. See `Stored`."""
    for pixels in _ome_pixels(file)[:1]:
        sides = [pixels.get(f"PhysicalSize{axis}") for axis in "YX"]
        units = {pixels.get(f"PhysicalSize{axis}Unit", "\N{MICRO SIGN}m") for axis in "YX"}
        if all(sides) and len(units) == 1:
            return tuple(float(side or 0) for side in sides), units.pop(), None
    tags, keys = page.tags, file.geotiff_metadata or {}
    if _SCALE in tags or _TRANSFORM in tags:
        (dx, dy, *_), ties = tags.valueof(_SCALE, (1, 1)), tags.valueof(_TIES, (0,) * 6)
        scaled = [dx, 0, 0, 0, 0, -dy, 0, ties[4] + dy * ties[1]]
        x, y = np.ravel(tags.valueof(_TRANSFORM, scaled))[:8].reshape(2, 4)
        middle = y @ [page.imagewidth / 2, page.imagelength / 2, 0, 1]
        latitude = middle if keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC else None
        unit = "m" if keys.get("ProjLinearUnitsGeoKey") == 9001 else ""
        return tuple(np.hypot(x, y)[1::-1].tolist()), unit, latitude
    ratios = [tags.valueof(f"{axis}Resolution") for axis in "YX"]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return (None, None), None, None
    unit = str((file.imagej_metadata or {}).get("unit", "pixel")).replace(
        "\\u00B5", "\N{MICRO SIGN}"
    )
    return tuple(below / above for above, below in ratios), None if "pixel" in unit else unit, None
