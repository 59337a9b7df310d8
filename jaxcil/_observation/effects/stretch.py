"""A tilted view, which shortens one direction and makes the far side smaller."""

import itertools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jax import Array

from ..._grids.grid import Grid
from ..._pictures.pixels import at_most, shrink
from ..._pictures.waves import wavelength
from ..options import Observation
from .base import Clues, MarginalisedNuisance, between, ends_of, in_words

_USUAL = (0.0, 0.1)
_CLEAR = 0.025  # the largest standard error at which the pattern's own shape is believed
_MOST_SHOWN = 0.3  # more than this is the pattern's own direction
_FEWEST_SPOTS = 0.5  # to a square wavelength
_MOST_SQUEEZE = 0.2
_NEAREST = 4.0  # the camera's distance, in sides of the picture
_LEAST_SHIFT = 0.05  # of the side


class Stretch(MarginalisedNuisance):
    """A direction is shortened by an amount between `ends`.

    Attributes:
        squeeze: see `squeeze_of`. Half of the draws take it as the tilt.
        shift: the most by which the view is off centre, as a fraction of its side. A quarter of a
            wavelength puts the walls at any phase. With less, where they lie would betray each
            draw's scale, as it does not in a real picture, and the intervals would be too tight.
        source: where `ends` come from, in words.
    """

    name = "stretch"

    ends: Any
    squeeze: np.ndarray
    shift: np.ndarray
    periodic: tuple[bool, ...] = eqx.field(static=True)
    source: str = eqx.field(static=True)

    @classmethod
    def for_any_picture(cls, given: Observation) -> Self:
        """For a photograph that has not been looked at, of a domain without edges."""
        ends, source = (_USUAL, "") if given.stretch is None else (given.stretch, ", as stated")
        return cls(ends_of(ends), np.zeros(2), np.array(0.0), (True, True), source)

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        ends, source = clues.given.stretch, ", as stated"
        if ends is None and clues.photographed:
            telling = len(clues.scene.whole) == 1 and not clues.directed
            shown = _shown_by(clues.scene.whole[0, 0]) if telling else None
            ends, source = shown or _USUAL, ", going by the pattern" if shown else ""
            source += ", and any more is the model's own direction" * clues.directed
        elif not np.any(ends):
            return None
        elif clues.data.ndim != 4:
            raise ValueError("stretch applies to 2-D data. Leave it out; on a line, fit L instead.")
        squeeze = clues.walls * squeeze_of(clues.scene.whole.shape[2:], clues.grid, clues.given)
        shift = np.array(max(_LEAST_SHIFT, wavelength(clues.data) / max(clues.data.shape[2:]) / 4))
        return cls(ends_of(ends), squeeze, shift, clues.grid._wraps, source)

    def draw(self, image: Array, setting: Array, key: Array) -> tuple[Array, Array]:
        true, numbers = self.places(shape := image.shape[1:], setting)
        return _cubic(image, _centre(shape) + max(shape) * true, self.periodic), numbers

    def places(self, shape: tuple[int, ...], setting: Array) -> tuple[Array, Array]:
        """What each pixel shows, from the centre and in sides of the picture; and the numbers."""
        first, second = jax.random.split(setting)
        coin, turn, share, nearness, *offset = jax.random.uniform(second, (6,), jnp.float32)
        squeezed = (coin < 0.5) & (self.squeeze.max() > 0)
        amount = between(self.ends, first) * jnp.where(squeezed, 0.25, 1)
        widening = jnp.where(squeezed, 1 / (1 - self.squeeze), 1)
        # The stated scale most often belongs to the direction that was not shortened.
        across = (1 - amount) ** share**2
        keystone = jnp.sqrt(2 * amount) * nearness / _NEAREST
        axis = jnp.stack([jnp.cos(2 * np.pi * turn), jnp.sin(2 * np.pi * turn)])[:, None, None]

        seen = (
            widening[:, None, None] * (np.indices(shape, np.float32) - _centre(shape)) / max(shape)
        )
        along = (axis * seen).sum(axis=0)
        true = across * (seen + amount / (1 - amount) * along * axis) / (1 - keystone * along)
        true += self.shift * (2 * jnp.stack(offset)[:, None, None] - 1)
        scale = jnp.log(widening.prod() * across**2 / (1 - amount))
        return true, jnp.stack([scale, amount, keystone])

    def describe(self) -> list[str]:
        note = f"a tilt shortens one direction by {in_words(self.ends, '.0%')}{self.source}"
        if self.squeeze.any():
            note += f", or by {self.squeeze.max():.0%} if the domain has the model's proportions"
        return [f"{note} (integrated out)"]


def _centre(shape: tuple[int, ...]) -> np.ndarray:
    return (np.array(shape, np.float32)[:, None, None] - 1) / 2


def squeeze_of(pixels: tuple[int, ...], grid: Grid, given: Observation) -> np.ndarray:
    """How much shorter each axis is than in the model's domain, if a tilt could explain that."""
    most = _MOST_SQUEEZE if given.stretch is None else 1.2 * ends_of(given.stretch)[1]
    shares = np.divide(pixels, grid.shape)
    squeeze = 1 - shares / shares.max()
    stays = squeeze[np.argmax(pixels)] == 0  # L is the longest side, so that one keeps its length
    return squeeze * (stays and 0.01 < squeeze.max() <= most)


def _cubic(image: Array, places: Array, periodic: tuple[bool, ...]) -> Array:
    """Lagrange interpolation. Beyond its edges the image goes on as the domain would."""
    taps = []
    for place, size, wraps in zip(places, image.shape[1:], periodic):
        node = jnp.floor(place)
        t, nodes = place - node, node.astype(jnp.int32) + np.arange(-1, 3)[:, None, None]
        mirrored = jnp.where(nodes < 0, -1 - nodes, jnp.minimum(nodes, 2 * size - 1 - nodes))
        a, b, c, d = t + 1, t, t - 1, t - 2
        weights = -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6
        taps.append(list(zip(nodes % size if wraps else mirrored, weights)))
    flat, width = image.reshape(len(image), -1), image.shape[2]
    terms = [
        u * v * jnp.take(flat, row * width + column, axis=1, mode="clip")
        for (row, u), (column, v) in itertools.product(*taps)
    ]
    return sum(terms[1:], terms[0]).astype(image.dtype)


def _shown_by(field: np.ndarray) -> tuple[float, float] | None:
    """The range that spots allow, if they are round but for it. Blocks give the standard error.

    Stripes cannot show it, since they may have a direction of their own, as on a slope.
    """
    field = shrink(field, at_most(field.shape, 768))
    length = wavelength(field[None, None])
    blocks = tuple(int(size / (1.3 * length)) for size in field.shape)
    smooth = scipy.ndimage.gaussian_filter(field, max(length / 24, 0.7))
    patches = max(scipy.ndimage.label(side * (smooth - smooth.mean()) > 0)[1] for side in (1, -1))
    if min(blocks) < 3 or patches < _FEWEST_SPOTS * field.size / length**2:
        return None
    y, x = np.gradient(smooth)
    squares = np.stack([x * x + y * y, x * x - y * y, 2 * x * y])
    # Blocks with soft edges, since a hard one would cut spots in two.
    soft = scipy.ndimage.gaussian_filter(squares, length / 4, axes=(1, 2))
    total, *parts = shrink(soft, blocks).reshape(3, -1)
    ratios = np.sum(parts, axis=1) / total.sum()
    scatter = np.sqrt(np.mean(np.square(parts - np.outer(ratios, total)))) / total.mean()
    error = 1.5 * scatter / np.sqrt(len(total))  # for the likeness of neighbouring blocks
    elongation = np.hypot(*ratios)
    amount = 1 - np.sqrt((1 - elongation) / (1 + elongation))
    if not (error < _CLEAR and amount < _MOST_SHOWN):
        return None
    doubt = 3 * error + 0.01
    return max(0, amount - doubt), 1.15 * amount + doubt  # blur and noise make spots look rounder
