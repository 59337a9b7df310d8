"""PNG, JPEG, BMP, WebP and GIF, told apart by content, since many have another's extension."""

import contextlib
import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    WebPImagePlugin,
)

from ..measurement import JPEG_BLOCK, Blocks, TooLarge, check_size
from ..stored import Pending, Stored, Wanted
from .encoding import ORIENTATION, declared_gamma, turns, upright

# Pillow's own `open` has a lower size limit, which only a global setting could lift.
_KINDS = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"GI": GifImagePlugin.GifImageFile,
    b"RI": WebPImagePlugin.WebPImageFile,
}
_PNG_TEXT = (b"tEXt", b"zTXt", b"iTXt", b"iCCP")


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    with path.open("rb") as file:
        start = file.read(30)
    if start[:2] in (b"II", b"MM"):
        from . import tiff

        with tiff.open_file(path, wanted) as pending:
            yield pending
        return
    kind: Any = _KINDS.get(start[:2], JpegImagePlugin.JpegImageFile)
    source: Path | io.BytesIO = path
    if start[12:16] == b"IHDR":
        check_size(struct.unpack(">II", start[16:24]))
        source = _without_long_text(path.read_bytes())
    elif start[12:16] == b"VP8X":  # WebP's decoder allocates its canvas as it opens
        check_size(1 + int.from_bytes(start[i : i + 3], "little") for i in (24, 27))
    try:
        with kind(source) as image:
            size = check_size((check_size(image.size), getattr(image, "n_frames", 1)))
            yield Pending(size, lambda: [_load(image, source, wanted.axes is not None)])
    except Image.DecompressionBombError as error:
        raise TooLarge(f"it is over the limit for a GIF ({error}). Crop it.") from None


def _without_long_text(content: bytes) -> io.BytesIO:
    """Pillow refuses a whole PNG if its metadata are long, as Photoshop's can be."""
    kept, start, stream = io.BytesIO(), 8, PngImagePlugin.PngStream(io.BytesIO())
    kept.write(content[:start])
    while len(head := content[start : start + 8]) == 8:
        size, kind = struct.unpack(">I4s", head)
        with contextlib.suppress(ValueError):
            if kind in _PNG_TEXT:
                stream.fp = io.BytesIO(content[start + 8 : start + 8 + size])
                stream.call(kind, 0, size)
            kept.write(content[start : start + size + 12])
        start = len(content) if kind == b"IEND" else start + size + 12
    kept.seek(0)
    return kept


def _load(image: Any, source: Path | io.BytesIO, every_frame: bool) -> Stored:
    frames, gamma, tables = [], declared_gamma(image), getattr(image, "quantization", None)
    count = getattr(image, "n_frames", 1)
    for number in range(0 if every_frame else count - 1, count):
        image.seek(number)
        frames.append(np.atleast_3d(_pixels(image, source)))
    if len({frame.shape for frame in frames}) > 1:  # a GIF's first frame may be plainer
        frames = [_with_alpha(frame) for frame in frames]
    orientation = image.getexif().get(ORIENTATION)
    pixels = upright(np.stack(frames) if frames[1:] else frames[0][None], orientation)
    if len(frames) < count:  # the last stands for them all, since no other will be taken
        pixels = np.broadcast_to(pixels, (count, *pixels.shape[1:]))
    steps = _steps(image.info)[:: -1 if turns(orientation)[0] else 1]
    blocks = tables and _blocks(tables[min(tables)], orientation, pixels.shape[1:3])
    return Stored(pixels, "tyxs", (None, *steps, None), is_image=True, gamma=gamma, jpeg=blocks)


def _pixels(frame: Image.Image, source: Path | io.BytesIO) -> np.ndarray:
    frame.load()
    # Pillow drops the low 8 bits of colour, and the transparency of grey.
    deep = isinstance(source, io.BytesIO) and source.getbuffer()[24] == 16
    if deep and not frame.tell() and (frame.mode != "I;16" or frame.has_transparency_data):
        import imagecodecs

        return imagecodecs.png_decode(source.getvalue())  # type: ignore[union-attr]
    if frame.mode in ("LA", "I;16", "RGBA"):
        return np.asarray(frame)
    if frame.has_transparency_data:
        return np.asarray(frame.convert("RGBA"))
    return np.asarray(frame if frame.mode in ("L", "RGB") else frame.convert("RGB"))


def _with_alpha(frame: np.ndarray) -> np.ndarray:
    return np.asarray(Image.fromarray(frame.squeeze()).convert("RGBA"))


def _steps(info: dict[Any, Any]) -> tuple[float | None, ...]:
    """Down and across, in any one unit."""
    across, down = info.get("aspect") or info.get("jfif_density") or info.get("dpi") or (0, 0)
    return (1 / down, 1 / across) if across > 0 and down > 0 else (None, None)


def _blocks(table: list[int], orientation: object, shape: tuple[int, ...]) -> Blocks:
    swapped, *flips = turns(orientation)
    square = np.reshape(table, (JPEG_BLOCK, JPEG_BLOCK)).astype(float)
    rows, columns = (-length % JPEG_BLOCK * flip for length, flip in zip(shape, flips))
    return Blocks(square.T if swapped else square, (rows, columns))
