"""How a simulation's nodes become the camera's pixels, and which scales are then compared."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
from jax import Array

from .._grids import series
from .._grids.grid import Grid


class GridView(eqx.Module):
    """For data that were made on the model's grid: nodes are pixels, and every scale counts.

    Attributes:
        window: the nodes that are seen, at the centre of the grid.
        shape: the pixels they are resampled to.
    """

    window: tuple[int, ...] = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    def magnification(self, grid: Grid) -> np.ndarray:
        """The domain's longest side, over that of what is seen."""
        return np.array(grid.intervals / (grid.intervals - (max(grid.shape) - max(self.window))))

    def look(self, fields: Array) -> Array:
        margins = [(size - seen) // 2 for size, seen in zip(fields.shape[1:], self.window)]
        image = fields[:, *(slice(start, start + n) for start, n in zip(margins, self.window))]
        if self.window == self.shape:
            return image
        return jax.image.resize(image, (len(image), *self.shape), "lanczos3", antialias=False)

    def enlarge(self, fields: Array) -> Array:
        return fields

    def resolve(self, image: Array) -> Array:
        return image

    def without_grid(self) -> "GridView":
        return self


class ContinuumView(eqx.Module):
    """For data that show the PDE itself.

    A simulation is read off at the centres of the data's own pixels, and from there on is treated
    as the data were. Its spectrum is cut to the camera's shape, and what the grid does not resolve
    is filtered out.

    Attributes:
        pixels: of the data, along each axis.
        seen: the fraction of each side of the domain that they cover, at its centre.
        side: the domain's longest, over `L`.
        enlarging: for each axis, the matrix from nodes to up to twice as many. Effects that bend
            the field or its values make shorter waves, and need them. None if there are no such.
        sampling: for each axis, the matrix from those, or the nodes, to the camera's pixels.
        filters: for each axis, the matrix that leaves the resolved scales.
    """

    pixels: np.ndarray
    seen: np.ndarray
    side: np.ndarray
    enlarging: tuple[np.ndarray, ...] | None
    sampling: tuple[np.ndarray, ...]
    filters: tuple[np.ndarray, ...]

    @classmethod
    def of(
        cls, grid: Grid, pixels: np.ndarray, seen: np.ndarray, side: float, shape: tuple[int, ...]
    ) -> "ContinuumView":
        filters = tuple(map(series.low_pass, shape, np.round(seen * grid.shape).astype(int)))
        return cls(pixels, seen, np.array(side), None, (), filters).on(grid)

    def on(self, grid: Grid, *, enlarged: bool = False) -> "ContinuumView":
        """The same view, and the same scales, of simulations on another grid."""
        shape, periodic, enlarging = grid.shape, grid._wraps, None
        if enlarged or self.enlarging is not None:
            shape = tuple(2 * n for n in shape)
            enlarging = tuple(
                map(series.interpolation, grid.shape, map(series.centres, shape), periodic)
            )
            periodic = (False,) * len(shape)  # a bent field does not join up
        sampling = []
        for nodes, wraps, pixels, share, kept in zip(
            shape, periodic, self.pixels, self.seen, self.filters
        ):
            places = 0.5 + share * (series.centres(pixels) - 0.5)
            sampling.append(
                series.truncate(series.interpolation(nodes, places, wraps), (len(kept),))
            )
        return dataclasses.replace(self, enlarging=enlarging, sampling=tuple(sampling))

    @property
    def modes(self) -> tuple[int, ...]:
        """How many cosines the filters keep, along each axis."""
        return tuple(int(np.linalg.matrix_rank(matrix)) for matrix in self.filters)

    def enlarge(self, fields: Array) -> Array:
        return fields if self.enlarging is None else series.transform(fields, self.enlarging)

    def magnification(self, grid: Grid) -> np.ndarray:
        return self.side

    def look(self, fields: Array) -> Array:
        return series.transform(fields, self.sampling)

    def resolve(self, image: Array) -> Array:
        return series.transform(image, self.filters)

    def without_grid(self) -> "ContinuumView":
        """Enough to `resolve`, and the same whichever grid is simulated."""
        return dataclasses.replace(self, enlarging=None, sampling=())


View = GridView | ContinuumView
