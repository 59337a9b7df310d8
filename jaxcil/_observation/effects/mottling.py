"""Blotches, grain and uneven light that are no part of the pattern."""

from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._grids import cosine
from ..._pictures.waves import cosine_power, wavelength
from .. import evidence
from ..options import Observation
from .base import Clues, MarginalisedNuisance, between, ends_of, extent, in_words, min_max

_USUAL = 0.04  # the most, for blotches. Finer grain averages out, and may be stronger.
_STRONGEST = 0.2
_FINEST = 0.4  # pixels
_SIZES = 8
_SLACK = 1.8  # times the data's power, for its scatter


class Mottling(MarginalisedNuisance):
    """Blurred white noise, added to the picture and in part multiplying it.

    Attributes:
        sizes: the widths of that blur, in pixels, between which one is drawn.
        highest: for each, the largest standard deviation, as a fraction of the range.
    """

    name = "mottling"

    sizes: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    source: str = eqx.field(static=True)

    @classmethod
    def for_any_picture(cls, given: Observation, length: float) -> Self:
        """For a photograph that has not been looked at, with a wavelength of so many pixels."""
        sizes = np.geomspace(_FINEST, max(length / 3, 2 * _FINEST), _SIZES)
        if given.mottling is not None:
            low, high = ends_of(given.mottling)
            return cls(sizes, np.array(low), np.full(_SIZES, high), ", as stated")
        usual = np.clip(_USUAL * length / (8 * sizes), _USUAL, _STRONGEST)
        return cls(sizes, np.array(0.0), usual, "")

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        given = clues.given.mottling
        if not (clues.photographed if given is None else np.any(given)):
            return None
        found = cls.for_any_picture(clues.given, wavelength(clues.data))
        if given is not None:
            return found
        highest = np.minimum(found.highest, _room_in_the_spectrum(clues.data, found.sizes))
        return replace(found, highest=highest, source=", as the spectrum allows")

    def draw(self, image: Array, setting: Array, key: Array) -> tuple[Array, Array]:
        first, second = jax.random.split(setting)
        rank, gain = jax.random.uniform(first, (2,), jnp.float32)
        ranks, gain = np.linspace(0, 1, _SIZES), 2 * gain - 1
        size = jnp.interp(rank, ranks, self.sizes)
        amount = between((self.lowest, jnp.interp(rank, ranks, self.highest)), second)
        white = jax.random.normal(key, image.shape, jnp.float32).astype(image.dtype)
        blotches = jnp.stack([cosine.defocus(field, size) for field in white])
        blotches *= 1 + gain * (2 * min_max(image) - 1)
        mottled = image + amount * extent(image)[1] * blotches / blotches.std()
        return mottled.astype(image.dtype), amount * jnp.stack([1, rank - 0.5, gain])

    def describe(self) -> list[str]:
        amount = in_words(np.array([self.lowest, self.highest.max()]), ".1%")
        return [f"the mottling is {amount} of the range{self.source} (integrated out)"]


def _room_in_the_spectrum(data: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each size, the most mottling that has nowhere more power than the data have."""
    fields = data[:64, 0] / evidence.ranges(data[:64])[:, 0].reshape(-1, *[1] * (data.ndim - 2))
    power, half_waves = cosine_power(fields)
    gains = np.exp(-((np.pi * np.outer(sizes, half_waves) / max(data.shape[2:])) ** 2))
    order = np.argsort(half_waves)[1:]
    rings = np.split(order, [n for n in 30 * 2 ** np.arange(12) if 1.5 * n < len(order)])
    room = [power[ring].mean() / (gains[:, ring].mean(axis=1) + 1e-300) for ring in rings]
    return np.sqrt(_SLACK * np.min(room, axis=0) * gains.mean(axis=1))
