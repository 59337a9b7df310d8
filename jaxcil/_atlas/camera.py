"""Photographing solves with every camera that a picture may have been taken with."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids import cosine, series
from .._observation.effects.base import between, in_words, min_max
from .._observation.effects.contrast import Contrast
from .._observation.effects.gamma import Gamma
from .._observation.effects.mottling import Mottling
from .._observation.effects.stretch import Stretch
from .._observation.options import Observation
from .._problem.transform import PriorTransform
from .._runtime import batching
from ..priors import LogUniform, Uniform
from . import tiles
from .table import Table
from .tiles import COARSEST, FEWEST_WAVES, PER_WAVELENGTH, PIXELS, Window

VIEWS = 16  # of each solve
# In a tile's pixels, where below 0 is sharpening; and for one of them, as a fraction of the range.
LENS = PriorTransform({"blur": Uniform(-0.3, 1.5), "noise": LogUniform(0.001, 0.15)})
EFFECTS = ("gamma", "tone curve", "stretch", "mottling")  # the order of `Views.settings`

_COMMON = 96  # nodes a side, to which solves on any grid are brought
_ENLARGED = 384  # the same, on which linear interpolation is enough
_EXPOSED = 96  # pixels a side at which the tone curve acts, since it makes shorter waves
_ZOOM = 0.1  # either way, for the error in a picture's own wavelength
_BLACKEST = 0.7  # see Gamma.black
_STEEP, _STEEP_TILTS = 0.1, (0.1, 0.3)  # the share of views that are so tilted
_CLIPPED, _MOST_CLIPPED = 0.12, np.array([0.3, 0.5])  # likewise, and the range lost at each end
_SHARPENED, _UNSHARP = 0.25, np.array([0.3, 2.0])  # likewise, and the mask's radius in pixels
_COARSE = 0.3  # the share of views whose sensor has larger pixels than a tile
_IN_THE_DYE = 0.4
_WINDOWS = 64


class Views(NamedTuple):
    """Photographs, one to a row.

    Attributes:
        context: the logarithms of the share of the tile that is seen, and of the coarseness.
        scale: the logarithm of a pixel's side, in the model's units.
        lens: the normal scores of `LENS`.
        settings: three numbers for each of the `EFFECTS`.
    """

    features: np.ndarray
    context: np.ndarray
    scale: np.ndarray
    lens: np.ndarray
    settings: np.ndarray
    turned: np.ndarray

    @property
    def inputs(self) -> np.ndarray:
        return np.column_stack([self.features, self.context, self.scale])


class Camera(eqx.Module):
    """What an `Observation` says of a photograph, with a prior for all the rest."""

    component: int = eqx.field(static=True)
    invert: bool | None = eqx.field(static=True)
    stretch: Stretch
    steep: np.ndarray
    gamma: Gamma | None
    contrast: Contrast | None
    mottling: Mottling

    @classmethod
    def of(cls, given: Observation, component: int) -> "Camera":
        steep = np.array(_STEEP * (given.stretch is None))
        gamma, mottling = (
            Gamma.for_any_picture(given),
            Mottling.for_any_picture(given, PER_WAVELENGTH),
        )
        stretch, contrast = Stretch.for_any_picture(given), Contrast.for_any_picture(given)
        return cls(component, given.invert, stretch, steep, gamma, contrast, mottling)

    def describe(self) -> list[str]:
        effects = self.stretch, self.gamma, self.contrast, self.mottling
        tilt, *rest = (note for effect in effects if effect for note in effect.describe())
        rarely = f", or rarely {in_words(np.array(_STEEP_TILTS), '.0%')} ("
        return [tilt.replace(" (", rarely) if self.steep else tilt, *rest]

    def photograph(
        self, table: Table, advance: batching.Advance, shown: int = 1
    ) -> tuple[Views, np.ndarray]:
        """`VIEWS` of each pattern in turn, and the first few of each as pictures."""
        fields, sides = table.fields[:, self.component], table.side[table.formed]
        common = series.interpolation(fields.shape[-1], series.centres(_COMMON), True, _COMMON)
        fields = common.T.astype(fields.dtype) @ fields @ common.astype(fields.dtype)
        items = fields, np.log(sides), table.key[table.formed]
        views, pictures = batching.map_items(
            _photograph,
            (self, _windows(), shown),
            items,
            item_size=_ENLARGED**2 // 4,
            advance=advance,
        )
        return Views._make(x.reshape(-1, *x.shape[2:]) for x in views), pictures.reshape(
            -1, PIXELS, PIXELS
        )

    def exposed(self, field: Array, key: Array) -> tuple[Array, Array]:
        """Through the gamma of this key; and its settings."""
        if self.gamma is None:
            return field, jnp.zeros(3, jnp.float32)
        black, coin = jax.random.uniform(jax.random.fold_in(key, 1), (2,), jnp.float32)
        gamma = dataclasses.replace(self.gamma, black=_BLACKEST * black)
        return gamma.bend(field, coin < 0.5 if self.invert is None else self.invert, key)

    def curved(self, image: Array, key: Array, wanted: Any = True) -> tuple[Array, Array]:
        """Through the further curve of this key, if that is `wanted` here; and its settings."""
        if (contrast := self.contrast) is None:
            return image, jnp.zeros(3, jnp.float32)
        contrast = dataclasses.replace(contrast, share=contrast.share * wanted)
        return contrast.draw(image, jax.random.fold_in(key, 2), key)

    def take(self, field: Array, pixel: Array, tone: Array, key: Array) -> tuple[Array, ...]:
        """A tile whose `pixel` is that share of the field; its coarseness, lens and settings."""
        choices, place, tilt, *blotches, sensor, grain = jax.random.split(key, 7)
        steep, dye, clipped, coarse, sharp, radius, *cuts = jax.random.uniform(choices, (8,), "f4")
        ends = jnp.where(steep < self.steep, np.array(_STEEP_TILTS), self.stretch.ends)
        places, tilted = dataclasses.replace(self.stretch, ends=ends).places((_EXPOSED,) * 2, tilt)
        image, bends = self.exposed(_sample(field, PIXELS * pixel * places, place)[None], tone)
        image = series.transform(image, [series.truncate(np.eye(_EXPOSED), (PIXELS,))] * 2)

        # The further curve is that of the specimen's dye, or else it acts on all that was recorded.
        image, early = self.curved(image, tone, dye < _IN_THE_DYE)
        lens = jax.random.normal(sensor, (len(LENS),), jnp.float32)
        blur, noise = LENS.values(jax.scipy.special.erf(lens / 2**0.5))
        image, mottled = self.mottling.draw(cosine.defocus(image[0], blur)[None], *blotches)
        image = min_max(image) + noise * jax.random.normal(grain, image.shape, jnp.float32)
        image, late = self.curved(image, tone, dye >= _IN_THE_DYE)
        lost = _MOST_CLIPPED * jnp.maximum(1.5 * jnp.stack(cuts) - 0.5, 0) * (clipped < _CLIPPED)
        image = jnp.clip(min_max(image), lost[0], 1 - lost[1])[0]

        coarseness, k = (
            COARSEST ** jnp.maximum(1 - coarse / _COARSE, 0),
            cosine.wavenumbers(image.shape),
        )
        held = jnp.arange(PIXELS) * coarseness < PIXELS
        amount = 1.5 * jnp.maximum(1 - sharp / _SHARPENED, 0) * (self.contrast is not None)
        unsharp = 1 - amount * jnp.expm1(
            -((k * jnp.interp(radius, np.arange(2), _UNSHARP)) ** 2) / 2
        )
        image = cosine.shaped(image, jnp.outer(held, held) * unsharp * tiles.kept(k))
        settings = jnp.vstack([bends, early + late, tilted, mottled])
        return -image if self.invert else image, coarseness, lens, settings


def _photograph(shared: tuple[Camera, Window, int], item: tuple[Array, ...]) -> tuple[Views, Array]:
    (camera, windows, shown), (field, log_side, key) = shared, item
    enlarge = series.interpolation(_COMMON, series.centres(_ENLARGED), True)
    enlarged = series.transform(field[None], [enlarge] * 2)[0]

    def view(turn: tuple[Array, Array]) -> tuple[Views, Array]:
        zoom, choice, tone, rest = jax.random.split(turn[1], 4)
        # A picture's wavelength is measured after its tone curve, so this one is too.
        length = 1 / _waves_in(
            camera.curved(camera.exposed(field[None, ::2, ::2], tone)[0], tone)[0][0]
        )
        pixel = length / PER_WAVELENGTH * jnp.exp(between((-_ZOOM, _ZOOM), zoom))
        # The first is seen whole, since it may be shown.
        number = (turn[0] > 0) * jax.random.randint(choice, (), 0, _WINDOWS)
        window = jax.tree.map(lambda x: jnp.asarray(x)[number], windows)
        image, coarseness, lens, settings = camera.take(enlarged, pixel, tone, rest)
        features, tile, turned = tiles.describe(image, window, camera.invert is None)
        context = jnp.log(jnp.stack([window.share, coarseness]))
        found = features, context, log_side + jnp.log(pixel), lens, settings, turned
        return Views._make(found), jnp.round(255 * tile).astype(jnp.uint8)

    keys = jax.random.split(jax.random.split(key)[1], VIEWS)
    views, pictures = jax.lax.map(view, (jnp.arange(VIEWS), keys))
    return views, pictures[:shown]


def _waves_in(field: Array) -> Array:
    basis, half_waves = cosine.cosines(len(field), field.dtype), np.hypot(*np.indices(field.shape))
    return tiles.waves_in(jnp.square(basis @ field @ basis.T).ravel(), half_waves.ravel())


def _sample(field: Array, places: Array, key: Array) -> Array:
    """Of a periodic field, at `places` that are first turned and moved at random."""
    turn, *offset = jax.random.uniform(key, (3,), jnp.float32)
    cos, sin = jnp.cos(2 * np.pi * turn), jnp.sin(2 * np.pi * turn)
    turned = cos * places[0] - sin * places[1], sin * places[0] + cos * places[1]
    nodes = [(x + shift) % 1 * len(field) for x, shift in zip(turned, offset)]
    return jax.scipy.ndimage.map_coordinates(jnp.pad(field, (0, 1), "wrap"), nodes, 1, "nearest")


@functools.cache
def _windows() -> Window:
    """A third are whole. The others are rectangles and ellipses, some with holes."""
    rng, masks = np.random.default_rng(0), []
    y, x = np.abs(places := np.indices((PIXELS, PIXELS)) - (PIXELS - 1) / 2)
    for number in range(_WINDOWS):
        sides = rng.uniform(FEWEST_WAVES * PER_WAVELENGTH, 1.2 * PIXELS) * rng.uniform(1, 1.2, 2)
        power = rng.choice([2, 40], p=[0.25, 0.75])
        seen = (2 * y / sides[0]) ** power + (2 * x / sides[1]) ** power <= 1
        for centre in rng.uniform(-0.5, 0.5, (rng.poisson(0.5), 2, 1, 1)) * PIXELS:
            seen &= np.hypot(*(places - centre)) > rng.uniform(0.1, 0.6) * PER_WAVELENGTH
        masks.append(seen | (3 * number < _WINDOWS))
    return Window._make(map(np.stack, zip(*map(Window.of, masks))))
