"""PNG, JPEG and TIFF. Each reader returns [page, 1, height, width]."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import ImageSequence, JpegImagePlugin, PngImagePlugin

from .measurement import Measurement, Unusable, check_size, grey

_ORIENTATION = 274  # the tag's number, in EXIF and in TIFF


def read_image(path: Path) -> Measurement:
    """By content, since pictures are often saved under another format's extension."""
    with path.open("rb") as file:
        start = file.read(26)
    if start[:2] in (b"II", b"MM"):
        return _read_tiff(path)
    is_png = start.startswith(b"\x89PNG")
    # Pillow's own `open` has a lower size limit, which only a global setting could lift.
    with (PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile)(path) as image:
        check_size((getattr(image, "n_frames", 1), *image.size))
        tables = getattr(image, "quantization", None)
        pages = []
        for frame in ImageSequence.Iterator(image):
            frame.load()
            if is_png and start[24] == 16 and frame.mode != "I;16":
                pixels = imagecodecs.png_decode(path.read_bytes())  # Pillow would drop 8 bits
            elif frame.mode in ("L", "LA", "I;16", "RGB", "RGBA"):
                pixels = np.asarray(frame)
            else:
                pixels = np.asarray(frame.convert("RGBA" if frame.mode == "PA" else "RGB"))
            pages.append(_upright(grey(np.atleast_3d(pixels)), image.getexif().get(_ORIENTATION)))
    table = None if tables is None else np.array(tables[min(tables)], float).reshape(8, 8)
    return Measurement(np.stack(pages)[:, None], is_image=True, jpeg=table)


def _read_tiff(path: Path) -> Measurement:
    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced]
        if not pages:
            raise Unusable("it is damaged or truncated: it has no pages. Save or copy it again.")
        check_size((sum(page.imagelength * page.imagewidth * page.imagedepth for page in pages),))
        if len(sizes := {page.shape for page in pages}) > 1:
            raise Unusable(f"its pages have unequal sizes, {sorted(sizes)}. Crop them to one.")
        stack = np.concatenate([_read_page(page) for page in pages])
    return Measurement(stack[:, None], is_image=True)


def _read_page(page: tifffile.TiffPage) -> np.ndarray:
    ends = np.add(page.dataoffsets, page.databytecounts)
    if ends.max() > page.parent.filehandle.size:
        raise Unusable("it is truncated. Save or copy it again.")
    pixels = page.asarray().reshape(page.shaped)  # [plane, depth, height, width, sample]
    pixels = np.concatenate(list(pixels), axis=-1)
    kind = tifffile.PHOTOMETRIC
    if page.photometric == kind.PALETTE and page.colormap is not None:
        colours = page.colormap
        if not (colours % 256).any():  # 8-bit entries, shifted instead of stretched
            colours = (colours >> 8).astype(np.uint8)
        pixels = colours.T[pixels[..., 0].astype(np.uint16)]
    elif page.photometric == kind.SEPARATED:
        raise Unusable("it is in CMYK. Save it as greyscale or RGB.")
    fields = grey(pixels)
    if page.photometric == kind.MINISWHITE:
        fields = 1 - fields
    return np.stack([_upright(field, page.tags.valueof(_ORIENTATION)) for field in fields])


def _upright(field: np.ndarray, orientation: int | None) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        field = field.T
    if orientation in (2, 3, 6, 7):
        field = field[:, ::-1]
    return field[::-1] if orientation in (3, 4, 7, 8) else field
