"""The one form in which an atlas sees any picture: tiles of a fixed size in wavelengths."""

import dataclasses
import functools
import itertools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

from .._features import contours, order
from .._features.shape import SHAPE_FEATURES
from .._grids.cosine import blur, wavenumbers
from .._observation.effects.base import leans_low, min_max
from .._observation.effects.lighting import Lighting
from .._observation.effects.mask import seen_at, taper
from .._pictures.pixels import mirror_sources
from .._pictures.scene import Scene
from .._pictures.waves import cosine_power, without_shading
from .._runtime import batching

PIXELS = 64  # along a tile's side
PER_WAVELENGTH = 14
FEWEST_WAVES = 2.0  # along a picture's shorter side. With fewer, its walls would matter.
COARSEST = 3.5  # of a tile's pixels, to one of the sensor's

_DITHER = 0.003  # of the range: noise that is added to all, and hides rounding and solver error
_FINEST = 3.3  # waves to a wavelength. Finer detail, such as scales or shrubs, is left out.
_BAND = 0.15  # in the logarithm of the wavenumber
_LEAST_SEEN = 0.6  # of a tile, over the most that is seen of any
_SHAPES = ("values", "gradients", "spectrum", "moments", "profile", "coarse")
FEATURES = (*_SHAPES, "contours", "order")


class Window(NamedTuple):
    """The part of a tile that is seen. See `Mask` for the first two."""

    sources: Any
    weight: Any
    share: Any

    @classmethod
    def of(cls, seen: np.ndarray) -> "Window":
        weight = taper(seen, PER_WAVELENGTH / 2, edges_count=False)
        return cls(mirror_sources(seen).astype(np.int32), weight, np.float32(seen.mean()))


class Measured(NamedTuple):
    """A picture's tiles.

    Attributes:
        rows: the features of each, and then its context; see `Views`.
        turned: most were turned over, to have a positive skewness.
    """

    rows: np.ndarray
    shares: np.ndarray
    turned: bool

    @property
    def mean(self) -> np.ndarray:
        return np.average(self.rows, 0, self.shares)


@dataclasses.dataclass(frozen=True)
class Pictures:
    """A scene's, at the tiles' resolution.

    Attributes:
        zoom: their pixels, to one of the file's.
        coarseness: the same for the scene's pixels, and at least 1.
    """

    fields: np.ndarray
    seen: np.ndarray
    zoom: float
    coarseness: float
    _measured: dict[bool, Measured] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, scene: Scene) -> "Pictures":
        patterns, pixels = scene.mended(), scene.patterns.shape[2:]
        level = np.stack([without_shading(field) for field in patterns[:8, 0]])
        power, half_waves = cosine_power(level)
        rings = np.bincount(np.round(4 * half_waves).astype(int), power)
        ratio = PER_WAVELENGTH * float(waves_in(rings, np.arange(len(rings)) / 4)) / max(pixels)
        shape = tuple(max(1, round(ratio * size)) for size in pixels)
        modes = scipy.fft.dctn(patterns[:, 0], axes=(1, 2), norm="forward")
        modes = modes[:, : shape[0], : shape[1]]
        gain = kept(wavenumbers(shape))[: modes.shape[1], : modes.shape[2]].astype(modes.dtype)
        fields = scipy.fft.idctn(modes * gain, s=shape, axes=(1, 2), norm="forward")
        seen = np.broadcast_to(seen_at(scene.seen, shape), fields.shape)
        return cls(fields, seen, max(shape) / scene.side, max(1.0, ratio))

    @property
    def side(self) -> int:
        """The pixels that make up `L`."""
        return max(self.fields.shape[1:])

    @property
    def are_covered(self) -> bool:
        """Whether an atlas has seen their like, in extent and in resolution."""
        least = FEWEST_WAVES * PER_WAVELENGTH
        large = min(self.fields.shape[1:]) >= least and self.seen[0].sum() >= 0.75 * least**2
        return bool(large and self.coarseness <= COARSEST and self.seen.any(axis=(1, 2)).all())

    def measure(self, turning: bool) -> Measured:
        """Once for all the models of a comparison."""
        if turning not in self._measured:
            self._measured[turning] = self._measure(turning)
        return self._measured[turning]

    def tiles(self) -> tuple[np.ndarray, Window]:
        lacking = np.maximum(np.array([0, PIXELS, PIXELS]) - self.fields.shape, 0)
        padding = np.c_[lacking // 2, lacking - lacking // 2]
        fields, seen = np.pad(self.fields, padding), np.pad(self.seen, padding)
        boxes = list(itertools.product(range(len(fields)), *map(_spans, fields.shape[1:])))
        shares = np.array([seen[box].mean() for box in boxes])
        boxes = list(itertools.compress(boxes, shares >= _LEAST_SEEN * shares.max()))
        windows = Window._make(map(np.stack, zip(*(Window.of(seen[box]) for box in boxes))))
        return np.stack([fields[box] for box in boxes]), windows

    def _measure(self, turning: bool) -> Measured:
        images, windows = self.tiles()
        features, _, turned = batching.map_items(
            _describe, turning, (images, windows), item_size=PIXELS**2, light=True
        )
        context = np.log(np.c_[windows.share, np.full(len(images), self.coarseness)])
        return Measured(np.c_[features, context], windows.share, bool(turned.mean() > 0.5))


def waves_in(power: Any, half_waves: np.ndarray) -> Any:
    """Along a picture's side, from the power of its modes: a mean over the strongest bands.

    Unlike the highest peak, that changes smoothly, and is much the same for any size of picture.
    """
    xp, centres = power.__array_namespace__(), np.arange(1, np.log(half_waves.max()), _BAND)
    apart = (np.log(np.maximum(half_waves, 1)) - centres[:, None]) / _BAND
    bands = (np.exp(-(apart**2) / 2 - centres[:, None]) * (half_waves > 2.5)).astype(power.dtype)
    density = bands @ power
    weights = (density / (density.max() + 1e-30)) ** 4 + 1e-30
    return xp.exp((weights * centres).sum() / weights.sum()) / 2


def kept(wavenumber: np.ndarray) -> np.ndarray:
    """The share of a wave that a tile keeps, by its radians a pixel."""
    return np.exp(-((wavenumber * PER_WAVELENGTH / (2 * np.pi * _FINEST)) ** 6))


def describe(tile: Array, window: Window, turning: bool) -> tuple[Array, Array, Array]:
    """Its features, the tile as they saw it, and whether that is the other way up.

    Args:
        turning: the polarity is unknown, so every tile is turned to have a positive skewness.
    """
    tile = Lighting().remove(min_max(tile.ravel()[window.sources][None])[0], window.sources)
    turned = turning & leans_low(tile)
    tile = min_max(jnp.where(turned, -tile, tile)[None])[0]
    field, weight = blur(tile + _DITHER * _grain(), 0.8), window.weight
    field = field - (field * weight).mean()
    field = field / jnp.sqrt((field**2 * weight).mean())
    shapes = [SHAPE_FEATURES[name].measure(field, weight) for name in _SHAPES]
    rank = contours.ranks(field := blur(field, 1.0), weight)
    outlines = contours.contours(field, rank, weight)
    features = jnp.concatenate(
        [*shapes, outlines, order.order(field, rank, weight, PER_WAVELENGTH)]
    )
    return features[_informative()], tile, turned


def labels() -> list[str]:
    return np.array(_all_labels())[_informative()].tolist()


@functools.cache
def is_arrangement() -> np.ndarray:
    """Which features tell how the spots or stripes are placed, and not what shape each has."""
    return np.isin(labels(), order.labels(nearest=0.75))


def _all_labels() -> list[str]:
    shapes = [SHAPE_FEATURES[name].labels((PIXELS, PIXELS)) for name in _SHAPES]
    labels = [label.replace("per side", "per tile") for label in itertools.chain(*shapes)]
    return labels + contours.labels() + order.labels()


def _informative() -> np.ndarray:
    """All but the contrast, which is 1."""
    return np.flatnonzero(np.array(_all_labels()) != "contrast")


def _describe(turning: bool, item: tuple[Array, Window]) -> tuple[Array, Array, Array]:
    return describe(*item, turning)


def _spans(size: int) -> list[slice]:
    """Tiles overlap by a wavelength or more, since their edges count for little."""
    count = max(1, math.ceil((size - 1.5 * PER_WAVELENGTH) / (PIXELS - PER_WAVELENGTH)))
    starts = np.linspace(0, size - PIXELS, count) if count > 1 else [(size - PIXELS) / 2]
    return [slice(round(start), round(start) + PIXELS) for start in starts]


@functools.cache
def _grain() -> np.ndarray:
    """By NumPy's legacy generator, whose stream never changes."""
    return np.random.RandomState(0).normal(size=(PIXELS, PIXELS)).astype(np.float32)
