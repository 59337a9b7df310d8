"""PNG, JPEG and TIFF, with what they say of their own encoding."""

import io
import math
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image, ImageCms, ImageSequence, JpegImagePlugin, PngImagePlugin

from .measurement import Measurement, Unusable, brightness, check_size, from_pixels

_ORIENTATION = 274  # the tag's number, in EXIF and in TIFF
_EXIF, _COLOUR_SPACE = 0x8769, 0xA001
_SRGB = 1 / 2.2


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
        gamma, pages = _declared_gamma(image), []
        for frame in ImageSequence.Iterator(image):
            frame.load()
            if is_png and start[24] == 16 and frame.mode != "I;16":
                pixels = imagecodecs.png_decode(path.read_bytes())  # Pillow would drop 8 bits
            elif frame.mode in ("LA", "I;16", "RGBA"):
                pixels = np.asarray(frame)
            elif frame.has_transparency_data:
                pixels = np.asarray(frame.convert("RGBA"))
            else:
                pixels = np.asarray(frame if frame.mode in ("L", "RGB") else frame.convert("RGB"))
            pages.append(_upright(np.atleast_3d(pixels), image.getexif().get(_ORIENTATION)))
    table = None if tables is None else np.array(tables[min(tables)], float).reshape(8, 8)
    return from_pixels(pages)._replace(jpeg=table, gamma=gamma)


def _declared_gamma(image: Image.Image) -> float | None:
    if (gamma := _gamma_of_profile(image.info.get("icc_profile"))) is not None:
        return gamma
    if "srgb" in image.info or image.getexif().get_ifd(_EXIF).get(_COLOUR_SPACE) == 1:
        return _SRGB
    return image.info["gamma"] if 0.2 <= image.info.get("gamma", 0) <= 3 else None


def _gamma_of_profile(profile: bytes | None) -> float | None:
    """From the light that an ICC profile gives to middle grey. A damaged one says nothing."""
    if not profile:
        return None
    grey = Image.new("L", (1, 1), 128).convert("L" if profile[16:20] == b"GRAY" else "RGB")
    try:
        source, srgb = ImageCms.getOpenProfile(io.BytesIO(profile)), ImageCms.createProfile("sRGB")
        shown = np.mean(np.asarray(ImageCms.profileToProfile(grey, source, srgb, outputMode="RGB")))
    except ImageCms.PyCMSError:
        return None
    return _SRGB * math.log(128 / 255) / math.log(shown / 255) if 40 < shown < 220 else None


def _read_tiff(path: Path) -> Measurement:
    with tifffile.TiffFile(path) as file:
        pages = [page.aspage() for page in file.pages]
        pages = [page for page in pages if not page.is_reduced]
        if not pages:
            raise Unusable("it is damaged or truncated: it has no pages. Save or copy it again.")
        check_size((sum(page.imagelength * page.imagewidth * page.imagedepth for page in pages),))
        if len(sizes := {page.shape for page in pages}) > 1:
            raise Unusable(f"its pages have unequal sizes, {sorted(sizes)}. Crop them to one.")
        planes = [plane for page in pages for plane in _read_page(page)]
        gamma = _gamma_of_profile(pages[0].iccprofile)
    return from_pixels(planes)._replace(gamma=gamma)


def _read_page(page: tifffile.TiffPage) -> list[np.ndarray]:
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
    elif pixels.shape[-1] in (2, 4) and not any(page.extrasamples):  # so it is not alpha
        pixels = pixels[..., :-1]
    if page.photometric == kind.MINISWHITE:
        pixels = np.concatenate([1 - brightness(pixels[..., :1]), pixels[..., 1:]], axis=-1)
    return [_upright(plane, page.tags.valueof(_ORIENTATION)) for plane in pixels]


def _upright(field: np.ndarray, orientation: int | None) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        field = field.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        field = field[:, ::-1]
    return field[::-1] if orientation in (3, 4, 7, 8) else field
