"""Values cut off at black or white."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._grids.quantiles import band_means
from .. import evidence
from .base import Clues, Effect, InferredNuisance, between, leans_low


class Saturation(Effect):
    """Where the camera's pixels are the file's, so that data and simulations can be cut alike.

    Attributes:
        fractions: of the pixels that are at the lowest value, and at the highest.
        at_first: the fraction that were at either before compression moved them.
        turning: the polarity is unknown, and the fractions are those for a positive skewness.
    """

    fractions: np.ndarray
    at_first: InferredNuisance | None
    turning: bool = eqx.field(static=True)

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        turning = clues.invert is None
        if not clues.picture or not (seen := evidence.saturation(clues.data, orient=turning)).any():
            return None
        at_first = None
        if clues.jpeg is not None and evidence.rounding_step(clues.data) is not None:
            at_first = InferredNuisance.of("clipping", (0.0, min(0.7, 8 * seen.sum())))
        return cls(seen * min(1.05, 0.99 / seen.sum()), at_first, turning)

    def apply(self, image: Array, key: Array) -> Array:
        if self.at_first is None:
            return image
        ends = self.at_first.value * self.fractions / self.fractions.sum()
        return _clip(image, jnp.where(self.turning & leans_low(image[0]), ends[::-1], ends))

    def equalise(self, image: Array) -> Array:
        return _clip(image, self.fractions)

    def describe(self) -> list[str]:
        return [f"up to {self.fractions.sum():.1%} of the pixels may be saturated"]

    def report(self, name: str, low: float, high: float) -> str:
        return f"{low:.0%} to {high:.0%} of the pixels were saturated at first (integrated out)"


class Overexposure(Effect):
    """The same in a finer picture, whose reduction hides it. It is cut before it is reduced."""

    fractions: np.ndarray
    invert: bool | None = eqx.field(static=True)

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        if not (clues.photographed and clues.continuum and clues.shrinkage < 1):
            return None
        seen = evidence.saturation(clues.scene.whole[:64], orient=clues.invert is None)
        return (
            cls(np.minimum(seen, 0.6) * (seen > 0.01), clues.invert) if seen.max() > 0.01 else None
        )

    def apply(self, image: Array, key: Array) -> Array:
        # Noise and compression move pixels both onto the limit and off it.
        ends = self.fractions * between((0.6, 1.4), key)
        ends = ends * jnp.minimum(1, 0.9 / ends.sum())
        turned = leans_low(image[0]) if self.invert is None else self.invert
        return _clip(image, jnp.where(turned, ends[::-1], ends))

    def describe(self) -> list[str]:
        return [f"about {self.fractions.sum():.0%} of the pixels are cut off at black or white"]


def _clip(image: Array, fractions: Array | np.ndarray) -> Array:
    below, above = fractions
    ranks = jnp.array([below, below + 1e-3, 1 - above - 1e-3, 1 - above])
    fields = []
    for field in image:
        low, _, high = band_means(field, ranks)
        limits = jnp.where(below > 0, low, -jnp.inf), jnp.where(above > 0, high, jnp.inf)
        fields.append(jnp.clip(field, *limits))
    return jnp.stack(fields)
