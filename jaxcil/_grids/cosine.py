"""The cosine transform as a matrix, which at these sizes beats an FFT, and blurring with it."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

LARGEST_BLUR = 3.0  # pixels


def cosines(size: int, dtype: np.dtype) -> np.ndarray:
    """Orthonormal, with one mode to a row."""
    return scipy.fft.dct(np.eye(size), norm="ortho", axis=0).astype(dtype)


def blur(field: Array, sd: Array | float) -> Array:
    """Convolve with a sampled Gaussian whose true standard deviation is `sd`; edges reflect."""
    taps = np.arange(-4 * LARGEST_BLUR, 4 * LARGEST_BLUR + 1)
    # Below one pixel, a sampled Gaussian is narrower than its nominal width.
    widths = np.linspace(0.15, LARGEST_BLUR + 0.1, 300)
    kernels = np.exp(-0.5 * (taps / widths[:, None]) ** 2)
    interpolate = np.interp if isinstance(sd, float) else jnp.interp
    width = interpolate(sd, np.sqrt(kernels @ taps**2 / kernels.sum(axis=1)), widths)
    kernel = jax.nn.softmax(-0.5 * (taps / width) ** 2)
    waves = (np.cos(np.pi * np.arange(size)[:, None] * taps / size) for size in field.shape)
    return filtered(field, [jnp.matmul(wave, kernel, precision="highest") for wave in waves])


def defocus(field: Array, sd: Array) -> Array:
    """As if the Gaussian had acted on the continuous field, before that was sampled.

    A negative `sd` sharpens.
    """
    angles = (np.pi * np.arange(size) / size for size in field.shape)
    return filtered(field, [jnp.exp(-0.5 * sd * jnp.abs(sd) * angle**2) for angle in angles])


def shaped(field: Array, gain: Array) -> Array:
    """A square field, with each of its modes multiplied by its gain."""
    basis = cosines(len(field), field.dtype)
    with jax.default_matmul_precision("highest"):
        return basis.T @ (basis @ field @ basis.T * gain.astype(field.dtype)) @ basis


def squared_slope(field: Array) -> Array:
    """By central differences. As products with matrices, they vectorise on a CPU."""
    down, across = (np.array(np.gradient(np.eye(n), axis=0), field.dtype) for n in field.shape)
    return (down @ field) ** 2 + (field @ across.T) ** 2


def wavenumbers(shape: tuple[int, ...]) -> np.ndarray:
    """Of each mode of a picture, in radians a pixel."""
    return np.hypot(*np.ix_(*(np.pi * np.arange(size) / size for size in shape)))


def filtered(field: Array, gains: list[Array]) -> Array:
    """With each cosine along each axis multiplied by its gain."""
    for gain in gains:
        basis = cosines(len(gain), field.dtype)
        modes = jnp.tensordot(field, basis, (0, 1), precision="highest")
        field = jnp.matmul(modes * gain.astype(field.dtype), basis, precision="highest")
    return field
