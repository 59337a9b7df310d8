"""What the data do not show is hidden in the simulations too."""

from typing import Self

import jax.numpy as jnp
import numpy as np
import scipy.ndimage
from jax import Array

from ..._pictures.pixels import mirror_sources, shrink
from .base import Clues, Effect

_BORDER = 0.03  # of the side


class Mask(Effect):
    """Hidden pixels become mirror images of seen ones, so that any feature can be taken.

    Attributes:
        sources: the flat index of the pixel that each one shows, for each pattern or for all.
    """

    sources: np.ndarray

    @classmethod
    def find(cls, clues: Clues, *, tilted: bool) -> Self | None:
        seen, shape = clues.scene.seen, clues.data.shape[2:]
        seen = seen[:1] if (seen == seen[0]).all() else seen
        if seen.shape[1:] != shape and not seen.all():
            hidden = 1 - shrink(seen.astype(np.float32), shape)
            nearby = scipy.ndimage.gaussian_filter(hidden, 1.0, axes=tuple(range(1, seen.ndim)))
            seen = (hidden < 0.4) & (nearby < max(0.2, 2 * np.median(nearby)))
        elif seen.all():
            seen = np.ones((1, *shape), bool)
        if tilted and clues.walls:
            # A tilted simulation's walls miss the edges, and the data's must not give that away.
            widths = [max(1, round(_BORDER * size)) for size in shape]
            seen = seen & np.pad(np.ones(np.subtract(shape, widths) - widths, bool), np.c_[widths])
        if not seen.reshape(len(seen), -1).any(axis=1).all():
            raise ValueError(f"{clues.scene.source.name}: too little is left by the mask to fit.")
        return None if seen.all() else cls(np.stack([mirror_sources(m) for m in seen], dtype="i4"))

    def of(self, number: Array | int) -> Array:
        """The sources for the data's pattern of this number, counted round and round."""
        return jnp.asarray(self.sources)[number % len(self.sources)]
