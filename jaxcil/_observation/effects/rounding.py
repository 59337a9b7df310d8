"""Values stored with few digits, and JPEG's compression of them."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._files.measurement import JPEG_BLOCK
from ..._grids import cosine
from .. import evidence
from .base import Clues, Effect, per_component


class Rounding(Effect):
    """To multiples of `step`, for each component.

    Attributes:
        relative: `step` is a fraction of the range.
        jpeg: the 8x8 quantisation table.
        lead: see `Blocks`.
    """

    step: np.ndarray
    relative: bool = eqx.field(static=True)
    jpeg: np.ndarray | None = None
    lead: tuple[int, int] = eqx.field(static=True, default=(0, 0))

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        spans, relative = evidence.ranges(clues.data), clues.normalise
        if (bits := clues.given.bits) is not None and clues.shrinkage == 1:
            step = np.median(spans / spans if relative else spans, axis=0) / (2**bits - 1)
        elif (steps := evidence.rounding_step(clues.data)) is not None:
            step = np.median(steps / spans[: len(steps)] if relative else steps, axis=0)
        else:
            return None
        if (blocks := clues.jpeg) is None:
            return cls(step, relative)
        return cls(step, relative, blocks.table, blocks.lead)

    def apply(self, image: Array, key: Array) -> Array:
        step = per_component(self.step, image)
        levels = jnp.round(image / step)
        return step * (levels if self.jpeg is None else compress(levels, self.jpeg, self.lead))

    def describe(self) -> list[str]:
        step = self.step[0]
        lattice = f"{1 / step + 1:.0f} grey levels" if self.relative else f"steps of {step:.3g}"
        return [f"rounded to {lattice}" + ", then JPEG-compressed" * (self.jpeg is not None)]


def compress(levels: Array, table: np.ndarray, lead: tuple[int, int] = (0, 0)) -> Array:
    """JPEG's lossy step: quantise the cosine transform of each 8x8 block."""
    count, height, width = levels.shape
    top, left = lead
    padding = (0, 0), (top, -(top + height) % JPEG_BLOCK), (left, -(left + width) % JPEG_BLOCK)
    padded = jnp.pad(levels, padding, mode="edge")
    blocks = padded.reshape(count, -1, JPEG_BLOCK, padded.shape[2] // JPEG_BLOCK, JPEG_BLOCK)
    cosines = cosine.cosines(JPEG_BLOCK, levels.dtype)
    modes = jnp.einsum("ki,caibj,lj->cabkl", cosines, blocks, cosines, precision="highest")
    kept = jnp.round(modes / table) * table
    blocks = jnp.einsum("ki,cabkl,lj->caibj", cosines, kept, cosines, precision="highest")
    return jnp.round(blocks.reshape(padded.shape)[:, top : top + height, left : left + width])
