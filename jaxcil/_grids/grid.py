"""The mesh that a model lives on, and its Laplacian."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .series import Periodic, angles, each_axis, second_derivative


class Grid(eqx.Module):
    """Equally spaced nodes on a line or a rectangle, with square cells.

    Args:
        shape: nodes along each axis, one or two of them.
        periodic: whether opposite edges are joined, for all axes or for each. Otherwise nothing
            flows through them, unless the model has `fixed_edges`.
        spectral: whether the nodes are the centres of cells that tile the domain, and the
            Laplacian is exact for every wave that they hold. Otherwise it is the paper's three-
            or five-point stencil.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    periodic: bool | tuple[bool, ...] = eqx.field(static=True)
    spectral: bool = eqx.field(static=True)

    def __init__(
        self, shape: int | Sequence[int], *, periodic: Periodic = False, spectral: bool = False
    ):
        sizes = tuple(shape) if isinstance(shape, Sequence) else (shape,)
        if len(sizes) not in (1, 2) or any(size != int(size) or size < 4 for size in sizes):
            raise ValueError(
                f"A grid has one or two axes of at least 4 nodes, such as (64, 64); got {shape}."
            )
        if not isinstance(spectral, bool | np.bool_):
            raise TypeError(f"spectral is True or False, for all axes; got {spectral!r}.")
        if isinstance(periodic, str) or np.shape(periodic) not in ((), (len(sizes),)):
            raise ValueError(
                f"periodic is True or False, or one of those for each of the grid's {len(sizes)} "
                f"axes; got {periodic!r}."
            )
        wraps = each_axis(periodic, len(sizes))
        self.shape = tuple(int(size) for size in sizes)
        self.periodic = wraps[0] if len(set(wraps)) == 1 else wraps
        self.spectral = bool(spectral)

    @property
    def intervals(self) -> int:
        """How many node spacings make up the longest side."""
        return max(size - on_walls for size, on_walls in zip(self.shape, self._ends_on_walls))

    def neighbours(self, field: Array, axis: int) -> tuple[Array, Array]:
        """The values one node before and after each node. A zero-flux edge repeats itself."""
        first = lax.slice_in_dim(field, 0, 1, axis=axis)
        last = lax.slice_in_dim(field, -1, None, axis=axis)
        before, after = (last, first) if self._wraps_along(axis, field) else (first, last)
        return (
            jnp.concatenate([before, lax.slice_in_dim(field, 0, -1, axis=axis)], axis),
            jnp.concatenate([lax.slice_in_dim(field, 1, None, axis=axis), after], axis),
        )

    @property
    def _wraps(self) -> tuple[bool, ...]:
        return each_axis(self.periodic, len(self.shape))

    def _wraps_along(self, axis: int, field: Array) -> bool:
        if isinstance(self.periodic, bool):
            return self.periodic
        return self.periodic[axis % field.ndim - field.ndim]

    @property
    def _ends_on_walls(self) -> tuple[bool, ...]:
        """For each axis. Otherwise the nodes are the centres of cells."""
        return tuple(not wraps and not self.spectral for wraps in self._wraps)

    @property
    def _positions(self) -> np.ndarray:
        """As [axis, *grid], for a spacing of 1."""
        lines = [
            (np.arange(self.shape[axis]) + 0.5 * (not self._ends_on_walls[axis])) / weight**0.5
            for axis, weight in self._weights.items()
        ]
        return np.stack(np.meshgrid(*lines, indexing="ij"))

    @property
    def _weights(self) -> dict[int, float]:
        """Of each axis in the Laplacian, with axes counted from the end."""
        return dict.fromkeys(range(-len(self.shape), 0), 1.0)

    def _laplacian(self, field: Array) -> Array:
        """Over the last axes of `field`, for a spacing of 1."""
        if not self.spectral:
            return self._differences(field)
        terms = [w * second_derivative(field, i, self._wraps[i]) for i, w in self._weights.items()]
        return sum(terms[1:], terms[0])

    def _differences(self, field: Array) -> Array:
        halo = [(1, 1) if i == -len(self.shape) else (0, 0) for i in range(-field.ndim, 0)]
        return self._stencil(jnp.pad(field, halo))

    def _stencil(self, haloed: Array) -> Array:
        """Second differences of a field that has a spare row at either end.

        Neighbours are whole rows or plain slices of that buffer, and constant masks correct the
        edges, which is the one form that XLA's CPU compiler vectorises.
        """
        rank = len(self.shape)
        centre = lax.slice_in_dim(haloed, 1, -1, axis=-rank)
        shape, flat = centre.shape[-rank:], haloed.reshape(*haloed.shape[:-rank], -1)
        row, nodes, terms = math.prod(shape[1:]), math.prod(shape), []
        for axis, weight in self._weights.items():
            size, later = shape[axis], shape[rank + axis + 1 :]
            node, stride = np.arange(size).reshape(size, *[1] * len(later)), math.prod(later)
            for side, edge in ((-1, 0), (1, size - 1)):
                start, here = row + side * stride, centre.ndim + axis
                neighbour = flat[..., start : start + nodes].reshape(centre.shape)
                if not self._wraps[axis]:
                    mask = (weight * (node != edge)).astype(centre.dtype)
                    terms.append(mask * (neighbour - centre))
                    continue
                if later:
                    rows = (np.arange(size) + side) % size
                    neighbour = jnp.take(centre, rows, here, mode="clip", unique_indices=True)
                else:
                    opposite = lax.index_in_dim(centre, size - 1 - edge, here)
                    jump = opposite - lax.index_in_dim(neighbour, edge, here)
                    neighbour += (node == edge).astype(centre.dtype) * jump
                terms.append(weight * (neighbour - centre))
        return sum(terms[1:], terms[0])

    @property
    def _eigenvalues(self) -> np.ndarray:
        """Of `_laplacian`, for each product of `series.waves` along the axes."""
        each = np.ix_(*map(angles, self.shape, self._wraps))
        squares = [x**2 if self.spectral else 4 * np.sin(x / 2) ** 2 for x in each]
        return -np.asarray(sum(w * squares[axis] for axis, w in self._weights.items()))

    @property
    def _slopes(self) -> np.ndarray:
        """What a slope along each periodic axis multiplies a Fourier mode by, over i."""
        each = np.stack(np.meshgrid(*map(angles, self.shape, self._wraps), indexing="ij"))
        exact = (
            np.where(np.isclose(np.abs(each), np.pi), 0, each) if self.spectral else np.sin(each)
        )
        return np.stack([exact[axis] * w**0.5 for axis, w in self._weights.items()])

    @property
    def _stencil_radius(self) -> float:
        return 4 * sum(self._weights.values())

    @property
    def _radius(self) -> float:
        """A bound on the eigenvalues of `_laplacian`."""
        return self._stencil_radius * (np.pi**2 / 4 if self.spectral else 1)


def size_of(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape))


class Tiling(Grid):
    """Cell centres on a rectangle of given proportions, whose cells are square only nearly.

    A whole number of square cells would miss the shorter side by up to a percent, and a fit can
    be far more precise than that.
    """

    cell: tuple[float, ...] = eqx.field(static=True)

    def __init__(
        self, sides: Sequence[float] | np.ndarray, nodes: int, *, periodic: Periodic, spectral: bool
    ):
        """`nodes` lie along the longest of the `sides`."""
        wanted = [float(nodes * side / max(sides)) for side in sides]
        super().__init__([max(4, round(n)) for n in wanted], periodic=periodic, spectral=spectral)
        self.cell = tuple(round(n / size, 12) for n, size in zip(wanted, self.shape))

    @property
    def _ends_on_walls(self) -> tuple[bool, ...]:
        return (False,) * len(self.shape)

    @property
    def _weights(self) -> dict[int, float]:
        return {axis: self.cell[axis] ** -2 for axis in super()._weights}

    def with_nodes(self, nodes: int) -> "Tiling":
        """The same rectangle, with this many nodes along its longest side."""
        sides = [size * width for size, width in zip(self.shape, self.cell)]
        return Tiling(sides, nodes, periodic=self.periodic, spectral=self.spectral)
