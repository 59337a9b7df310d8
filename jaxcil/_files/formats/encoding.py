"""What a picture says of how its values are to be shown: which way up, and with which gamma."""

import io
import math

import numpy as np
from PIL import Image, ImageCms

ORIENTATION = 274  # the tag's number, in EXIF and in TIFF
_EXIF, _COLOUR_SPACE = 0x8769, 0xA001
_SRGB = 1 / 2.2


def turns(orientation: object) -> tuple[bool, bool, bool]:
    """Whether the axes are to be swapped, and then the rows and the columns reversed."""
    return orientation in (5, 6, 7, 8), orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7)


def upright(pixels: np.ndarray, orientation: object) -> np.ndarray:
    """For [..., height, width, sample]."""
    swapped, *flips = turns(orientation)
    pixels = pixels.swapaxes(-3, -2) if swapped else pixels
    return np.flip(pixels, tuple(axis for axis, flip in zip((-3, -2), flips) if flip))


def declared_gamma(image: Image.Image) -> float | None:
    if (gamma := gamma_of_profile(image.info.get("icc_profile"))) is not None:
        return gamma
    if "srgb" in image.info or image.getexif().get_ifd(_EXIF).get(_COLOUR_SPACE) == 1:
        return _SRGB
    return image.info["gamma"] if 0.2 <= image.info.get("gamma", 0) <= 3 else None


def gamma_of_profile(profile: bytes | None) -> float | None:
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
