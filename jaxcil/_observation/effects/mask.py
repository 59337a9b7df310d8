"""What the data do not show is hidden in the simulations too."""

from typing import Self

import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jax import Array

from ..._pictures.pixels import mirror_sources, shrink
from ..._pictures.waves import wavelength
from .base import Clues, Effect

_TAPER = 0.5  # wavelengths


class Mask(Effect):
    """Hidden pixels become mirror images of seen ones, so that any feature can be taken.

    Attributes:
        sources: the flat index of the pixel that each one shows, for each pattern or for all.
        weights: likewise, how much each counts. They fade out towards the edge of what is seen,
            since where an edge happens to cut the pattern says nothing about the model.
    """

    sources: np.ndarray
    weights: np.ndarray

    @classmethod
    def find(cls, clues: Clues, *, tilted: bool) -> Self | None:
        seen = seen_at(clues.scene.seen, clues.data.shape[2:])
        # A tilted simulation's walls miss the edges, and the data's must not give that away.
        edges_count = clues.walls and not tilted
        if not seen.reshape(len(seen), -1).any(axis=1).all():
            raise ValueError(f"{clues.scene.source.name}: too little is left by the mask to fit.")
        if seen.all() and not tilted:
            return None
        width = _TAPER * wavelength(clues.data)
        weights = np.stack([taper(mask, width, edges_count) for mask in seen])
        return cls(np.stack([mirror_sources(mask) for mask in seen], dtype=np.int32), weights)

    def of(self, number: Array | int) -> Array:
        """The sources for the data's pattern of this number, counted round and round."""
        return jnp.asarray(self.sources)[number % len(self.sources)]


def seen_at(seen: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The masks at another resolution, or one for all if they are the same."""
    seen = seen[:1] if (seen == seen[0]).all() else seen
    if seen.all():
        return np.ones((1, *shape), bool)
    if seen.shape[1:] == shape:
        return seen
    hidden = 1 - shrink(seen.astype(np.float32), shape)
    nearby = scipy.ndimage.gaussian_filter(hidden, 1.0, axes=tuple(range(1, seen.ndim)))
    return (hidden < 0.4) & (nearby < max(0.2, 2 * np.median(nearby)))


def taper(seen: np.ndarray, width: float, edges_count: bool) -> np.ndarray:
    """Smooth, and hardly lowered by a hole that is small beside the `width`."""
    mode = "reflect" if edges_count else "constant"
    share = scipy.ndimage.gaussian_filter(seen.astype(float), width / 2.5, mode=mode)
    weight = np.clip(2 * share / share.max() - 1, 0, 1) ** 2
    return (weight / weight.mean()).astype(np.float32)
