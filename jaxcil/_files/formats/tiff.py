"""TIFF, with the axes, channels and pixel sizes that ImageJ and OME record in it."""

import contextlib
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL import Image, ImageCms

from ..measurement import Unusable, brightness, check_size, masked_by
from ..stored import Pending, Stored, Wanted
from .encoding import ORIENTATION, gamma_of_profile, turns, upright

_AXES = {"X": "x", "Y": "y", "Z": "z", "T": "t", "C": "c", "E": "c", "R": "n", "M": "n"}
_KIND = tifffile.PHOTOMETRIC
_LOSS = re.compile(r"page offset|corrupted|missing \d|failed to reshape|incomplete")
_MOST_PLANES = 1_000_000


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    with _refusing_losses(), tifffile.TiffFile(path) as file:
        _check_declared(file)
        pieces = [piece for each in file.series for piece in _pieces(each)]
        if not (pieces := [piece for piece in pieces if not piece.keyframe.is_reduced]):
            raise Unusable("it is damaged or truncated: it has no pages. Save or copy it again.")
        size = check_size([sum(map(_size, pieces))])
        if len(shapes := {piece.shape for piece in pieces}) > 1:
            raise Unusable(f"its pages have unequal sizes, {sorted(shapes)}. Crop them to one.")
        yield Pending(size, lambda: [_load(file, pieces)])


def _pieces(series: Any) -> list[Any]:
    """The series, or else its pages, if no metadata join them and each may have its own palette."""
    if not all(map(_is_whole, series.pages)):
        check_size([_size(series)])
        raise Unusable("it is truncated. Save or copy it again.")
    unjoined = series.kind in ("generic", "uniform")
    return [page.aspage() for page in series.pages] if unjoined else [series]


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
        raise Unusable("it is truncated, or some of its planes are missing. Save or copy it again.")


def _check_declared(file: tifffile.TiffFile) -> None:
    """tifffile makes a list of all the planes that the metadata speak of."""
    for pixels in _ome_pixels(file):
        check_size(int(pixels.get(f"Size{axis}", 1)) for axis in "XYZT")
        if math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZTC") > _MOST_PLANES:
            raise Unusable(f"it has more planes than the limit, {_MOST_PLANES:,}. Export one.")
    if imagej := file.imagej_metadata:
        page = file.pages.first
        check_size([imagej.get("images", 1), page.imagelength, page.imagewidth])


def _ome_pixels(file: tifffile.TiffFile) -> list[ElementTree.Element]:
    if not file.ome_metadata:
        return []
    return ElementTree.fromstring(file.ome_metadata).findall(".//{*}Pixels")


def _size(piece: Any) -> int:
    samples = piece.keyframe.samplesperpixel
    check_size(piece.keyframe.chunks)
    return piece.size // (samples if samples <= 4 else 1)


def _load(file: tifffile.TiffFile, pieces: list[Any]) -> Stored:
    page, letters = pieces[0].keyframe, pieces[0].axes
    planes, (last, *_) = zip(*(_decoded(_upright(piece), piece.keyframe) for piece in pieces))
    if len({plane.dtype for plane in planes}) > 1:
        planes = tuple(map(brightness, planes))
    pixels = np.ma.stack(planes) if planes[1:] else planes[0][None]
    axes = "?" + "".join(_AXES.get(letter, "?") for letter in letters if letter not in "YXS") + "yx"
    steps, unit = _pixel(file, page)
    swapped, *_ = turns(page.tags.valueof(ORIENTATION))
    steps = (*[None] * (len(axes) - 2), *steps[:: -1 if swapped else 1], None)
    names = [c.get("Name", "") for p in _ome_pixels(file)[:1] for c in p.findall("{*}Channel")]
    gamma = gamma_of_profile(page.iccprofile)
    return Stored(pixels, axes + last, steps, unit, tuple(names), is_image=True, gamma=gamma)


def _upright(piece: Any) -> np.ndarray:
    """As [..., height, width, sample]."""
    pixels, letters = piece.asarray().reshape(piece.shape), piece.axes
    if "S" not in letters:
        pixels, letters = pixels[..., None], letters + "S"
    pixels = np.moveaxis(pixels, [letters.index(letter) for letter in "YXS"], [-3, -2, -1])
    return upright(pixels, piece.keyframe.tags.valueof(ORIENTATION))


def _is_whole(page: Any) -> bool:
    if page is None:
        return False
    return max(np.add(page.dataoffsets, page.databytecounts)) <= page.parent.filehandle.size


def _decoded(pixels: np.ndarray, page: Any) -> tuple[np.ndarray, str]:
    """With "s" if the last axis is grey or RGB and perhaps alpha, or "c" if it has channels."""
    kind, extra = page.photometric, list(page.extrasamples)
    first = pixels.shape[-1] - len(extra)
    alpha = [pixels[..., i, None] for i, meaning in enumerate(extra, first) if meaning][:1]
    if kind in (_KIND.MINISBLACK, _KIND.MINISWHITE):
        grey = [i for i in range(pixels.shape[-1]) if i < first or not extra[i - first]]
        pixels = pixels[..., grey] if alpha else pixels
        if kind == _KIND.MINISWHITE:
            pixels = 1 - brightness(pixels)
        if len(grey) > 1:
            return masked_by(pixels, alpha[0] if alpha else None), "c"
    else:
        pixels = _rgb(pixels, page)
    if alpha and alpha[0].dtype != pixels.dtype:
        pixels, alpha = brightness(pixels), [brightness(alpha[0])]
    return np.concatenate([pixels, *alpha], axis=-1) if alpha else pixels, "s"


def _rgb(pixels: np.ndarray, page: Any) -> np.ndarray:
    kind = page.photometric
    if kind == _KIND.PALETTE and (colours := page.colormap) is not None:
        if not (colours % 256).any():  # 8-bit entries, shifted instead of stretched
            colours = (colours >> 8).astype(np.uint8)
        return colours.T[pixels[..., 0].astype(np.uint16)]
    unpacked = page.compression in (6, 7, 33007, 34892) and page.planarconfig == 1  # as a JPEG
    if kind == _KIND.RGB or (kind == _KIND.YCBCR and unpacked):
        return pixels[..., :3]
    if kind in (_KIND.YCBCR, _KIND.CIELAB, _KIND.ICCLAB) and pixels.shape[-1] == 1:
        return pixels
    if kind in (_KIND.YCBCR, _KIND.CIELAB, _KIND.ICCLAB) and pixels.dtype == np.uint8:
        rows = pixels[..., :3].reshape(-1, pixels.shape[-2], 3)
        return _converted(rows, kind).reshape(*pixels.shape[:-1], 3)
    name = f"{page.bitspersample}-bit {getattr(kind, 'name', kind)}".replace("SEPARATED", "CMYK")
    raise Unusable(f"it is in {name}. Save it as greyscale or RGB.")


def _converted(rows: np.ndarray, kind: int) -> np.ndarray:
    size = rows.shape[1], len(rows)
    if kind == _KIND.YCBCR:
        return np.asarray(Image.frombytes("YCbCr", size, rows.tobytes()).convert("RGB"))
    signed = rows ^ np.array([0, 128, 128], np.uint8) if kind == _KIND.ICCLAB else rows
    profiles = ImageCms.createProfile("LAB"), ImageCms.createProfile("sRGB")
    transform = ImageCms.buildTransform(*profiles, "LAB", "RGB")
    return np.asarray(transform.apply(Image.frombytes("LAB", size, signed.tobytes())))


def _pixel(file: tifffile.TiffFile, page: Any) -> tuple[tuple[float | None, ...], str]:
    """Its height and width, and their unit if it is a measure of the specimen."""
    for pixels in _ome_pixels(file)[:1]:
        sides = [pixels.get(f"PhysicalSize{axis}") for axis in "YX"]
        units = {pixels.get(f"PhysicalSize{axis}Unit", "\N{MICRO SIGN}m") for axis in "YX"}
        if all(sides) and len(units) == 1:
            return tuple(float(side or 0) for side in sides), units.pop()
    ratios = [page.tags.valueof(f"{axis}Resolution") for axis in "YX"]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return (None, None), ""
    unit = str((file.imagej_metadata or {}).get("unit", "")).replace("\\u00B5", "\N{MICRO SIGN}")
    return tuple(below / above for above, below in ratios), "" if "pixel" in unit else unit
