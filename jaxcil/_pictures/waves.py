"""A pattern's wavelength: what it is, whether there is one, and whether it drifts."""

import enum

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from .moments import excess_kurtosis, skewness
from .pixels import at_most, shrink

_SAMPLE = 64  # patterns looked at
_LIGHTING = 2.5  # half waves a side, up to which a mode is lighting and not pattern
_PROMINENT = 2.5  # a peak's power, over that of longer waves
FAINT = 8  # grey levels of noise, below which JPEG leaves it far from Gaussian
_NOTICEABLE_DRIFT = 0.08


class Content(enum.Enum):
    """What a picture shows. The values finish the sentence "It shows ..."."""

    PATTERN = "a pattern"
    CLOUDS = "only random blotches, with no wavelength that stands out"
    BLANK = "only noise or smooth shading"


def cosine_power(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's mean power over `fields`, and its half waves along the longest side."""
    shape = fields.shape[1:]
    modes = scipy.fft.dctn(fields.astype(float), axes=range(1, fields.ndim), norm="ortho")
    axes = np.ix_(*(np.arange(n) * max(shape) / n for n in shape))
    return (modes**2).mean(axis=0).ravel(), np.sqrt(sum(axis**2 for axis in axes)).ravel()


def wavelength(data: np.ndarray) -> float:
    """The dominant one of [n, component, *grid], in pixels."""
    power, half_waves = cosine_power(data[:_SAMPLE, 0])
    power = np.where(half_waves > _LIGHTING, power, 0)
    rings = np.bincount(half_waves.round().astype(int), power)
    peak = np.argmax(scipy.ndimage.gaussian_filter1d(rings, 1.0))
    near = np.abs(half_waves - peak) <= max(1.5, 0.3 * peak)
    return 2 * max(data.shape[2:]) / np.average(half_waves[near], weights=power[near] + 1e-300)


def waves_per_side(data: np.ndarray, most: int = 512) -> float:
    """Along the longest side. A huge picture is looked at with `most` pixels along it."""
    shape = at_most(data.shape[2:], most)
    sample = shrink(data[:8], shape)
    return max(shape) / wavelength(sample)


def without_shading(field: np.ndarray, degree: int = 2) -> np.ndarray:
    """Less the polynomial of that degree along each axis which fits it best."""
    rows, columns = (
        np.linalg.qr(np.vander(np.linspace(-1, 1, size), degree + 1))[0] for size in field.shape
    )
    return field - rows @ (rows.T @ field @ columns) @ columns.T


def content(field: np.ndarray, level: float = 0.0) -> Content:
    """`level` is the step between grey levels, if they are few."""
    if is_blank(field):
        return Content.BLANK
    detail = without_shading(field)
    power, half_waves = cosine_power(detail[None])
    peak = 2 * max(field.shape) / wavelength(detail[None, None])
    if len(_longer(power, half_waves, peak)) < 4:  # too few waves to tell, or a rest of the shading
        return Content.PATTERN if detail.std() > FAINT / 4 * level else Content.BLANK
    if stands_out(power, half_waves, peak):
        return Content.PATTERN
    random = detail.std() < FAINT * level or _may_be_gaussian(detail, peak)
    return Content.CLOUDS if random else Content.PATTERN


def stands_out(power: np.ndarray, half_waves: np.ndarray, peak: float) -> bool:
    """Whether the modes near a `peak`, in half waves, are far stronger than longer ones."""
    usual = np.median(_longer(power, half_waves, peak)) / scipy.special.chdtri(1, 0.5)
    return bool(power[np.abs(half_waves / peak - 1) < 0.15].mean() > _PROMINENT * usual)


def _longer(power: np.ndarray, half_waves: np.ndarray, peak: float) -> np.ndarray:
    return power[(half_waves > _LIGHTING) & (half_waves < 0.65 * peak)]


def _may_be_gaussian(detail: np.ndarray, half_waves: float) -> bool:
    """Spots are too skewed for that, and a labyrinth is too near to having only two levels."""
    skew, kurtosis = skewness(detail), excess_kurtosis(detail)
    doubt = 2 / half_waves  # about the standard error of a skewness, with so many blotches
    # Pearson's bound: this is -2 for any two levels, whatever share of the picture each has.
    two_levels = kurtosis - skew**2 < -(0.3 + doubt)
    return bool(abs(skew) < 0.05 + 2.5 * doubt and kurtosis < 0.1 + 5 * doubt and not two_levels)


def is_blank(field: np.ndarray) -> bool:
    detail = without_shading(field, degree=4)
    power, half_waves = cosine_power(detail[None])
    noise = np.mean(power[half_waves > max(field.shape) / 2])
    bands = (np.log(np.maximum(half_waves, 4) / 4) / np.log(1.25)).astype(int)
    counts = np.maximum(np.bincount(bands), 1)
    # Noise alone would raise no band so far, nor leave so much once the shading is gone.
    chance = noise * np.maximum(scipy.special.chdtri(counts, 1e-5) / counts, 1.5)
    excess = np.maximum(np.bincount(bands, power) - counts * chance, 0).sum() / field.size
    return excess <= 0.003 * field.var() and detail.var() < 2 * noise + 0.003 * field.var()


def drift(field: np.ndarray, seen: np.ndarray, length: float) -> float:
    """By what fraction the wavelength changes across the view. Zero unless that is beyond doubt."""
    smooth = scipy.ndimage.gaussian_filter(field, length / 8)
    waves = smooth - scipy.ndimage.gaussian_filter(smooth, length / 2)
    blocks = tuple(max(1, int(size / (1.8 * length))) for size in field.shape)
    slopes = np.square(np.gradient(waves)).sum(axis=0)
    share, height, slope = shrink(np.stack([seen, seen * waves**2, seen * slopes]), blocks)
    kept = (share > 0.7) & (slope > 0)
    y, x = (np.linspace(-1, 1, n)[i] for n, i in zip(blocks, np.nonzero(kept)))
    trend = np.column_stack([np.ones_like(x), x, y, x**2 + y**2])
    if (spare := len(trend) - (rank := np.linalg.matrix_rank(trend) if len(x) else 0)) < 3:
        return 0.0
    logs = 0.5 * np.log(height[kept] / slope[kept])
    fitted = trend @ np.linalg.lstsq(trend, logs)[0]
    ratio = fitted.var() / (rank - 1) / (np.var(logs - fitted) / spare + 1e-30)
    change = float(np.expm1(np.ptp(fitted)))
    chance = scipy.special.fdtrc(rank - 1, spare, ratio)
    return change * (change > _NOTICEABLE_DRIFT and chance < 0.01)
