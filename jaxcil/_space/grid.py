"""The mesh that a model lives on."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax


class Grid(eqx.Module):
    """Equally spaced nodes on a line or a rectangle, with square cells.

    Args:
        shape: nodes along each axis, one or two of them.
        periodic: whether opposite edges are joined. Otherwise nothing flows through them.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    periodic: bool = eqx.field(static=True)

    def __init__(self, shape: int | Sequence[int], *, periodic: bool = False):
        sizes = tuple(shape) if isinstance(shape, Sequence) else (shape,)
        if len(sizes) not in (1, 2) or any(size != int(size) or size < 4 for size in sizes):
            raise ValueError(
                f"A grid has one or two axes of at least 4 nodes, such as (64, 64); got {shape}."
            )
        self.shape = tuple(int(size) for size in sizes)
        self.periodic = periodic

    @property
    def intervals(self) -> int:
        """How many node spacings make up the longest side."""
        return max(self.shape) - (not self.periodic)

    def neighbours(self, field: Array, axis: int) -> tuple[Array, Array]:
        """The values one node before and after each node. A zero-flux edge repeats itself."""
        first = lax.slice_in_dim(field, 0, 1, axis=axis)
        last = lax.slice_in_dim(field, -1, None, axis=axis)
        before, after = (last, first) if self.periodic else (first, last)
        return (
            jnp.concatenate([before, lax.slice_in_dim(field, 0, -1, axis=axis)], axis),
            jnp.concatenate([lax.slice_in_dim(field, 1, None, axis=axis), after], axis),
        )
