"""A field on cell centres as a sum of waves: cosines between walls, or a periodic Fourier series.

That sum can be differentiated exactly, and read off anywhere.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array, lax

from .cosine import cosines

_LARGEST_MATRIX = 256  # nodes; beyond this an FFT is quicker


def second_derivative(field: Array, axis: int, periodic: bool) -> Array:
    """Along the last axis (-1) or the one before it (-2), for a spacing of 1."""
    # A constant has no derivative, but its rounding would.
    field = field - lax.index_in_dim(field, 0, field.ndim + axis)
    if field.shape[axis] > _LARGEST_MATRIX:
        return _by_fft(field.swapaxes(axis, -1), periodic).swapaxes(axis, -1).astype(field.dtype)
    matrix = _matrix(field.shape[axis], periodic).astype(field.dtype)
    factors = (field, matrix) if axis == -1 else (matrix, field)
    return jnp.matmul(*factors, precision="highest")


def _by_fft(rows: Any, periodic: bool) -> Any:
    xp = rows.__array_namespace__()
    period = rows if periodic else xp.concat([rows, rows[..., ::-1]], axis=-1)
    gain = -((2 * np.pi * np.fft.rfftfreq(period.shape[-1])) ** 2)
    return xp.fft.irfft(gain * xp.fft.rfft(period), period.shape[-1])[..., : rows.shape[-1]]


@functools.cache
def _matrix(size: int, periodic: bool) -> np.ndarray:
    return _by_fft(np.eye(size), periodic)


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


def reading(size: int, places: np.ndarray, periodic: bool, modes: int | None = None) -> np.ndarray:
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


def resample(fields: Array, shape: tuple[int, ...], periodic: bool) -> Array:
    """The same fields on other nodes, without the waves that those cannot hold."""
    if fields.shape[1:] == shape:
        return fields
    pairs = zip(fields.shape[1:], shape)
    return transform(fields, [reading(old, centres(new), periodic, new) for old, new in pairs])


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
