"""A field on cell centres as a sum of waves: cosines between walls, or a periodic Fourier series.

That sum can be differentiated exactly, and read off anywhere.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array, lax

from .cosine import cosines

_LARGEST_MATRIX = 256  # nodes; beyond this an FFT is quicker

Periodic = bool | Sequence[bool]  # for all axes, or for each


def each_axis(periodic: Periodic, rank: int) -> tuple[bool, ...]:
    return tuple(map(bool, np.broadcast_to(periodic, rank)))


class _Derivative(NamedTuple):
    """Along one axis, for a spacing of 1.

    Attributes:
        mirror: the sign with which a field goes on beyond a wall.
        lean: see `Operators`. The nodes show no slope of the shortest periodic wave, so it is
            differenced to this side.
    """

    order: int
    periodic: bool
    mirror: int = 1
    lean: int = 0

    def by_fft(self, rows: Any) -> Any:
        xp = rows.__array_namespace__()
        period = (
            rows if self.periodic else xp.concat([rows, self.mirror * rows[..., ::-1]], axis=-1)
        )
        angle = 2 * np.pi * np.fft.rfftfreq(size := period.shape[-1])
        gain = -(angle**2) if self.order == 2 else 1j * angle
        if self.order == 1 and size % 2 == 0:
            gain[-1] = -np.pi * self.lean * self.periodic
        return xp.fft.irfft(gain * xp.fft.rfft(period), size)[..., : rows.shape[-1]]

    def __call__(self, field: Array, axis: int) -> Array:
        # A constant has no derivative, but its rounding would.
        if self.periodic or self.mirror == 1:
            field = field - lax.index_in_dim(field, 0, field.ndim + axis)
        if field.shape[axis] > _LARGEST_MATRIX:
            return self.by_fft(field.swapaxes(axis, -1)).swapaxes(axis, -1).astype(field.dtype)
        matrix = _matrix(self, field.shape[axis]).astype(field.dtype)
        factors = (field, matrix) if axis == -1 else (matrix.T, field)
        return jnp.matmul(*factors, precision="highest")


@functools.cache
def _matrix(derivative: _Derivative, size: int) -> np.ndarray:
    return derivative.by_fft(np.eye(size))


def second_derivative(field: Array, axis: int, periodic: bool) -> Array:
    """Along the last axis (-1) or the one before it (-2), for a spacing of 1."""
    return _Derivative(2, periodic)(field, axis)


def first_derivative(field: Array, axis: int, periodic: bool, *, flux: bool, lean: int) -> Array:
    """Likewise. At a wall a `flux` vanishes, and any other field is level."""
    return _Derivative(1, periodic, -1 if flux else 1, lean)(field, axis)


def between_walls(rows: np.ndarray, order: int) -> np.ndarray:
    """The second derivative of fields, or the first of fluxes, in NumPy."""
    return _Derivative(order, False, mirror=1 if order == 2 else -1).by_fft(rows)


def waves(size: int, periodic: bool) -> np.ndarray:
    """Real and orthonormal, one to a row. Either kind of Laplacian only scales each of them."""
    if not periodic:
        return cosines(size, np.dtype(float))
    phases = np.outer(np.arange(size), angles(size, periodic))
    return (np.cos(phases) + np.sin(phases)) / np.sqrt(size)


def angles(size: int, periodic: bool) -> np.ndarray:
    """By how much the phase of each of the `waves` advances from node to node."""
    return 2 * np.pi * np.fft.fftfreq(size) if periodic else np.pi * np.arange(size) / size


def centres(size: int) -> np.ndarray:
    """Of `size` cells, as fractions of the side."""
    return (np.arange(size) + 0.5) / size


def interpolation(
    size: int, places: np.ndarray, periodic: bool, modes: int | None = None
) -> np.ndarray:
    """The matrix [node, place] that reads a field of `size` nodes at fractions of the side.

    Only the waves that a grid of `modes` nodes would hold are kept.
    """
    kept = size if modes is None else min(size, modes)
    half_waves = np.arange(0, kept + 1, 2) if periodic else np.arange(kept)
    weights = np.where((half_waves == 0) | (half_waves == kept), 1, 2) / size
    source, target = (np.pi * np.outer(x, half_waves) for x in (centres(size), places))
    matrix = weights * np.cos(source) @ np.cos(target).T
    return matrix + weights * np.sin(source) @ np.sin(target).T if periodic else matrix


def transform(fields: Array, matrices: Sequence[Any]) -> Array:
    """Apply one matrix [old, new] along each axis of `fields`, shaped [component, *grid]."""
    level = fields.mean(axis=range(1, fields.ndim), keepdims=True)  # kept out of the rounding
    fields = fields - level
    for matrix in matrices:
        fields = jnp.tensordot(fields, matrix.astype(fields.dtype), (1, 0), precision="highest")
    return fields + level


def resample(fields: Array, shape: tuple[int, ...], periodic: Periodic) -> Array:
    """The same fields on other nodes, without the waves that those cannot hold."""
    if fields.shape[1:] == shape:
        return fields
    axes = zip(fields.shape[1:], shape, each_axis(periodic, len(shape)))
    return transform(
        fields, [interpolation(old, centres(new), wraps, new) for old, new, wraps in axes]
    )


def truncate(data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Cut the cosine spectrum of the last axes down to `shape`."""
    for axis, size in enumerate(shape, data.ndim - len(shape)):
        if size < data.shape[axis]:
            modes = scipy.fft.dct(data, axis=axis, norm="forward")
            data = scipy.fft.idct(modes, n=size, axis=axis, norm="forward")
    return data


def low_pass(size: int, modes: int) -> np.ndarray:
    """The matrix that keeps what `modes` nodes hold, blurred by the width of one of them."""
    modes = min(modes, size)
    basis = cosines(size, np.dtype(float))[:modes]
    return basis.T * np.exp(-0.5 * (np.pi * np.arange(modes) / modes) ** 2) @ basis
