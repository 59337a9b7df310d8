"""Whatever Pillow opens."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pillow_heif
from PIL import Image, PngImagePlugin

from ..measurement import JPEG_BLOCK, MOST_VALUES, Blocks, TooLarge, check_size
from ..stored import Box, Lazy, Stored, Wanted
from .encoding import ORIENTATION, declared_gamma, turns, upright

_NO_PICTURES = {"BUFR", "EPS", "GRIB", "HDF5", "MPEG", "WMF"}  # stubs, or left to other programs
# What the frames are. Any other format's are previews, layers or a phone's maps of depth.
_FRAMES = {"GIF": "t", "PNG": "t", "WEBP": "t", "AVIF": "t", "FLI": "t", "TIFF": "?"}
_LONGEST_METADATA = 2**27  # bytes, since Photoshop's can be very long


@functools.cache
def suffixes() -> dict[str, str]:
    """With the format of each."""
    pillow_heif.register_heif_opener()
    kinds = Image.registered_extensions() | {".mpo": "JPEG"}
    return {k: x for k, x in kinds.items() if x in Image.OPEN and x not in _NO_PICTURES}


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    formats = sorted(set(suffixes().values()), key=Image.ID.index)
    with _our_limits(), Image.open(path, formats=formats) as image:
        check_size(image.size)
        letter = _FRAMES.get(image.format or "", "n")
        count = 1 if letter == "n" else getattr(image, "n_frames", 1)
        outline = np.broadcast_to(False, (count, *image.size[::-1], 1))
        stored = Stored(outline, f"{letter}yxs", is_image=True)
        yield [stored if wanted.glance else _filled_in(stored, image, path)]


@contextlib.contextmanager
def _our_limits() -> Iterator[None]:
    """Pillow's are lower, and global."""
    png: Any = PngImagePlugin
    usual = Image.MAX_IMAGE_PIXELS, png.MAX_TEXT_CHUNK, png.MAX_TEXT_MEMORY
    Image.MAX_IMAGE_PIXELS = MOST_VALUES
    png.MAX_TEXT_CHUNK = png.MAX_TEXT_MEMORY = _LONGEST_METADATA
    try:
        yield
    except Image.DecompressionBombError:
        raise TooLarge(f"it has more pixels than the limit, {MOST_VALUES:,}. Crop it.") from None
    finally:
        Image.MAX_IMAGE_PIXELS, png.MAX_TEXT_CHUNK, png.MAX_TEXT_MEMORY = usual


def _filled_in(stored: Stored, image: Any, path: Path) -> Stored:
    deep = image.format == "PNG" and ";16" in image.tile[0].args
    image.load()  # which may bring more metadata, and turns a TIFF upright
    orientation, info = image.getexif().get(ORIENTATION), image.info
    swapped, *flips = turns(orientation)
    shape, jpeg = image.size[:: 1 if swapped else -1], None
    across, down = info.get("aspect") or info.get("jfif_density") or info.get("dpi") or (0, 0)
    steps = (1 / down, 1 / across) if across > 0 and down > 0 else (None, None)
    if tables := getattr(image, "quantization", None):
        table = np.reshape(tables[min(tables)], (JPEG_BLOCK, JPEG_BLOCK)).astype(float)
        rows, columns = (-length % JPEG_BLOCK * flip for length, flip in zip(shape, flips))
        jpeg = Blocks(table.T if swapped else table, (rows, columns))
    read = functools.partial(_frames, image, path, count := len(stored.values), deep)
    return stored._replace(
        values=Lazy((count, *shape, 1), lambda box: upright(read(box), orientation)),
        steps=(None, *steps[:: -1 if swapped else 1], None),
        gamma=declared_gamma(image),
        jpeg=jpeg,
    )


def _frames(image: Any, path: Path, count: int, deep: bool, box: Box) -> np.ndarray:
    # Pillow drops the low 8 bits of a PNG's colours, and the transparency of its 16-bit grey.
    if deep and count == 1 and (image.mode != "I;16" or image.has_transparency_data):
        import imagecodecs

        return np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))[None]
    frames, numbers = [], range(count)[box[0]]
    for number in numbers:
        if count > 1:
            image.seek(number)
            check_size([len(numbers), *image.size])
        frames.append(np.atleast_3d(_pixels(image, mixed=len(numbers) > 1)))
    return np.stack(frames) if frames[1:] else frames[0][None]


def _pixels(frame: Image.Image, mixed: bool) -> np.ndarray:
    """Frames that may be of `mixed` modes are brought to one."""
    if frame.mode in ("I", "F") or frame.mode.startswith("I;"):
        return np.asarray(frame)
    mode = "RGB" if mixed or frame.mode not in ("1", "L", "LA") else "L"
    mode += "A" * (mixed or frame.has_transparency_data)
    return np.asarray(frame if frame.mode == mode else frame.convert(mode))
