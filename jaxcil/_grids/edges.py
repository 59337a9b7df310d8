"""Fields that are not level at a wall, since they are held there or flow into it.

The grid's operators let nothing through a wall. Whatever flux keeps the value fixed is added
afterwards, as a multiple of one fixed profile, so the equations need not know of it.
"""

import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .grid import Grid
from .series import between_walls

SIDES = {"left": (-1, 0), "right": (-1, 1), "top": (-2, 0), "bottom": (-2, 1)}  # axis and end
_TO_THE_WALL = np.array([15, -10, 3]) / 8  # a parabola through the three nearest cell centres


def hold(grid: Grid, field: Array, values: Mapping[str, Any]) -> Array:
    """`field`, with as much added at each of these sides as gives it that value on the wall."""
    for axis in range(-field.ndim, 0):
        if sides := [side for side in values if SIDES[side][0] == axis]:
            ends = tuple(SIDES[side][1] for side in sides)
            lines = field.swapaxes(axis, -1)
            reading, profiles = (m.astype(field.dtype) for m in _matrices(grid, axis, ends))
            wanted = jnp.stack([jnp.broadcast_to(values[s], lines.shape[:-1]) for s in sides], -1)
            missing = wanted.astype(field.dtype) - jnp.matmul(lines, reading, precision="highest")
            field = (lines + jnp.matmul(missing, profiles, precision="highest")).swapaxes(axis, -1)
    return field


def stopped_at_walls(flux: Array, axis: int) -> Array:
    """What to add to the spectral outflow of a `flux` that does not vanish at the walls.

    Diffusion cancels it there. Both must jump to zero in the same way, or the error is of first
    order. So its linear part is taken as the slope of a parabola, through the Laplacian.
    """
    size = flux.shape[axis]
    distance = size - (np.arange(size) + 0.5)
    reading = np.pad(_TO_THE_WALL, (0, size - len(_TO_THE_WALL)))
    profile = between_walls(-(distance**2) / 2, 2) / size - between_walls(distance / size, 1)
    matrix = np.outer(reading, profile)
    matrix = (matrix - matrix[::-1, ::-1]).astype(flux.dtype)
    return jnp.matmul(flux.swapaxes(axis, -1), matrix, precision="highest").swapaxes(axis, -1)


@functools.cache
def _matrices(grid: Grid, axis: int, ends: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """From nodes to the walls' values, and from a change in those to the change at the nodes."""
    size = grid.shape[axis]
    profile = reading = np.eye(1, size)[0]
    if not grid._ends_on_walls[axis]:
        reading = np.pad(_TO_THE_WALL, (0, size - len(_TO_THE_WALL)))
    if grid.spectral:  # what the exact Laplacian misses of a parabola that slopes at this wall
        profile = between_walls((np.arange(size) + 0.5 - size) ** 2, 2) - 2
    readings, profiles = (np.stack([x[:: 1 - 2 * end] for end in ends]) for x in (reading, profile))
    return readings.T, np.linalg.solve(profiles @ readings.T, profiles)
