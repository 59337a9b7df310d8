"""A lens that is out of focus, or a camera that sharpens."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._grids import cosine
from .base import Clues, Effect, InferredNuisance

_MOST = 1.5  # pixels
# Were no blur at all the edge of the prior, sharp data would always be fitted with too much.
_SHARPENING = 0.3


class Blur(Effect):
    """A Gaussian of `width` pixels, acting on the continuous field or on the grid's samples."""

    width: InferredNuisance
    continuum: bool = eqx.field(static=True)

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        if clues.given.blur is not None:
            width = InferredNuisance.of("blur", _shrunk(clues.given.blur, clues))
        elif clues.continuum:  # even a clean pixel may be a point, or the mean over its area
            width = InferredNuisance.of("blur", (-_SHARPENING, _MOST))
            if not clues.grainy:  # for a cost that is called without it
                width = dataclasses.replace(width, value=np.array(0.0))
        else:
            rough = (clues.grainy or clues.resampled) and clues.data.ndim == 4
            width = InferredNuisance.of("blur", (0.0, _MOST) if rough else 0.0)
        return None if width.is_nothing else cls(width, clues.continuum)

    def apply(self, image: Array, key: Array) -> Array:
        blur = cosine.defocus if self.continuum else cosine.blur
        return jnp.stack([blur(field, jnp.asarray(self.width.value)) for field in image])

    def report(self, name: str, low: float, high: float) -> str:
        return self.in_words(low, high)

    @staticmethod
    def in_words(low: float, high: float) -> str:
        sign = "; below 0 is sharpening" * bool(low < 0)
        return f"the blur is {low:.2f} to {high:.2f} pixels (integrated out{sign})"


def _shrunk(blur: Any, clues: Clues) -> np.ndarray:
    # Averaging over a pixel blurs too, with variance 1/12.
    shrinkage, averaged = clues.shrinkage, not clues.continuum
    shrunk = np.sqrt(np.square(np.multiply(blur, shrinkage)) + averaged * (1 - shrinkage**2) / 12)
    if shrunk.max() > cosine.LARGEST_BLUR:
        raise ValueError(
            f"A blur of {blur} pixels is more than the {cosine.LARGEST_BLUR / shrinkage:.3g} that "
            "this grid supports. Give the model a coarser grid."
        )
    return shrunk
