"""The sensor's white noise."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import evidence
from .base import Clues, Effect, InferredNuisance, extent, per_component


class Noise(Effect):
    """For each component, a standard deviation as a fraction of its range."""

    levels: tuple[InferredNuisance, ...]

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        given, shrinkage = clues.given.noise, clues.shrinkage
        patched = shrinkage < 1 and not clues.scene.seen.all()  # its holes were interpolated
        if given is None and (clues.grainy or patched or (clues.resampled and not clues.continuum)):
            # A sharp picture hides how little noise it has, and JPEG how much it had.
            lost = 0.05 * shrinkage**clues.continuum * (clues.scene.source.jpeg is not None)
            bounds = 1.5 * evidence.noise_bound(clues.data) + max(0.002, lost)
            ranges: list = [(0.0, most) for most in bounds]
        else:
            averaged = shrinkage ** ((clues.data.ndim - 2) / 2)
            ranges = [np.multiply(given or 0.0, averaged)] * len(clues.names)
        levels = tuple(
            InferredNuisance.of(f"noise.{name}", r) for name, r in zip(clues.names, ranges)
        )
        return None if levels[0].is_nothing else cls(levels)

    def apply(self, image: Array, key: Array) -> Array:
        levels = per_component(jnp.stack([level.value for level in self.levels]), image)
        return image + levels * extent(image)[1] * jax.random.normal(key, image.shape, jnp.float32)

    def report(self, name: str, low: float, high: float) -> str:
        return self.in_words(low, high, f" in {name.split('.', 2)[2]}" * (len(self.levels) > 1))

    @staticmethod
    def in_words(low: float, high: float, field: str = "") -> str:
        return f"the noise{field} is {low:.2%} to {high:.2%} of the range (integrated out)"
