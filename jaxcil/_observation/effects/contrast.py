"""An S-shaped tone curve, from a gentle one to a hard threshold."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._grids.cosine import squared_slope
from ..options import Observation
from .base import Clues, MarginalisedNuisance, min_max

_CURVED, _HARD = 0.55, 0.25
_GENTLEST, _STEEPEST, _THRESHOLD = 3.0, 30.0, 1e3  # a logistic curve's rate, over the whole range
_OFF_CENTRE = 0.42  # of the range
_WAVY = 0.7  # the most by which the slope wavers, so that the curve may have any shape


class Contrast(MarginalisedNuisance):
    """A `share` of the draws have such a curve, and in a share of those it is `hard`."""

    name = "tone curve"

    share: np.ndarray
    hard: np.ndarray

    @classmethod
    def for_any_picture(cls, given: Observation) -> Self | None:
        """A stated gamma is the whole curve."""
        return cls(np.array(_CURVED), np.array(_HARD)) if given.gamma is None else None

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        """A threshold would show as saturation, which is measured."""
        found = cls.for_any_picture(clues.given) if clues.photographed else None
        return found and dataclasses.replace(found, hard=np.array(0.0))

    def draw(self, image: Array, setting: Array, key: Array) -> tuple[Array, Array]:
        curved, hard, slope, centre, edge, waver, phase, waves = jax.random.uniform(
            setting, (8,), jnp.float32
        )
        slope = jnp.where(
            hard < self.hard, _THRESHOLD, _GENTLEST * (_STEEPEST / _GENTLEST) ** slope
        )
        centre, turns = (2 * centre - 1) * _OFF_CENTRE, 2 * np.pi * (0.5 + 1.5 * waves)

        def bend(image: Array) -> tuple[Array, Array]:
            values = min_max(image) - 0.5
            soft = slope**-2 + (0.1 + 0.25 * edge) ** 2 * squared_slope(values[0])  # within a pixel
            bent = min_max(jax.nn.sigmoid((values - centre) / jnp.sqrt(soft)))
            bent += _WAVY * waver * jnp.sin(turns * bent + 2 * np.pi * phase) / turns
            steepness = jnp.log(jnp.minimum(slope, 2 * _STEEPEST) / 2)
            return bent.astype(image.dtype), jnp.stack([steepness, centre, waver]).astype("f4")

        return jax.lax.cond(curved < self.share, bend, lambda x: (x, jnp.zeros(3, "f4")), image)

    def describe(self) -> list[str]:
        return ["any further tone curve, from an S to a hard threshold, was integrated out"]
