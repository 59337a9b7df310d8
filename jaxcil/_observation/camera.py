"""The measurement, simulated. Whatever happened to the data happens here to the simulations."""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.fft
from jax import Array

from .._quantiles import band_means
from .options import LARGEST_BLUR

_JPEG_BLOCK = 8


class Camera(eqx.Module):
    """A fully specified measurement. A step whose field is None is skipped.

    Attributes:
        components: which of the model's are seen.
        window: the nodes that are seen, at the centre of the grid.
        shape: the pixels they are resampled to.
        invert: None if unknown. Every picture is then turned so that its skewness is positive,
            which makes the likelihood the same for both polarities.
        blur: in pixels.
        noise: per component, as a fraction of its range.
        step: per component, between rounded values; a fraction of the range if `normalise`.
        jpeg: the 8x8 quantisation table.
        saturation: the fractions of pixels that may have been clipped, low and high.
    """

    components: tuple[int, ...] = eqx.field(static=True)
    window: tuple[int, ...] = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)
    normalise: bool = eqx.field(static=True)
    invert: bool | None = eqx.field(static=True)
    flatten_lighting: bool = eqx.field(static=True)
    blur: np.ndarray | None
    noise: np.ndarray | None
    step: np.ndarray | None
    jpeg: np.ndarray | None
    saturation: np.ndarray | None

    def record(self, pattern: Array, key: Array) -> Array:
        """The measurement that a simulated pattern would give."""
        margins = [(size - seen) // 2 for size, seen in zip(pattern.shape[1:], self.window)]
        seen = [slice(start, start + size) for start, size in zip(margins, self.window)]
        image = jnp.stack([pattern[i, *seen] for i in self.components])
        if self.window != self.shape:
            image = jax.image.resize(image, (len(image), *self.shape), "lanczos3", antialias=False)
        if self.blur is not None:
            image = _blur(image, jnp.asarray(self.blur))
        if self.noise is not None:
            spread = _per_component(self.noise, image) * _extent(image)[1]
            image += spread * jax.random.normal(key, image.shape, jnp.float32)
        if self.normalise:
            image = min_max(-image if self.invert else image)
        if self.step is not None:
            step = _per_component(self.step, image)
            levels = jnp.round(image / step)
            image = step * (levels if self.jpeg is None else _compress(levels, self.jpeg))
        return image

    def standardise(self, image: Array) -> tuple[Array, Array]:
        """Remove what says nothing about the model, from a real or a simulated measurement.

        Also returns whether that turned the polarity over.
        """
        turned = jnp.array(False)
        if self.invert is None:
            level = _flatten_lighting(image) if self.flatten_lighting else image
            turned = jnp.mean((level[0] - level[0].mean()) ** 3) < 0
            image = jnp.where(turned, -image, image)
        if self.saturation is not None:
            image = jnp.stack([_clip_tails(field, self.saturation) for field in image])
        if self.flatten_lighting:
            image = _flatten_lighting(image)
        return (min_max(image) if self.normalise else image), turned


def min_max(image: Array) -> Array:
    """Scale each component to span 0 to 1."""
    low, span = _extent(image)
    return (image - low) / (span + (span == 0))


def _extent(image: Array) -> tuple[Array, Array]:
    axes = tuple(range(1, image.ndim))
    low = image.min(axes, keepdims=True)
    return low, image.max(axes, keepdims=True) - low


def _per_component(values: np.ndarray, image: Array) -> Array:
    return jnp.reshape(values, (-1,) + (1,) * (image.ndim - 1)).astype(image.dtype)


def _cosines(size: int, dtype: np.dtype) -> np.ndarray:
    return scipy.fft.dct(np.eye(size), norm="ortho", axis=0).astype(dtype)


def _blur(image: Array, sd: Array) -> Array:
    """Convolve with a sampled Gaussian whose true standard deviation is `sd`; edges reflect."""
    taps = np.arange(-4 * LARGEST_BLUR, 4 * LARGEST_BLUR + 1)
    # Below one pixel, a sampled Gaussian is narrower than its nominal width.
    widths = np.linspace(0.15, LARGEST_BLUR + 0.1, 300)
    kernels = np.exp(-0.5 * (taps / widths[:, None]) ** 2)
    width = jnp.interp(sd, np.sqrt(kernels @ taps**2 / kernels.sum(axis=1)), widths)
    kernel = jax.nn.softmax(-0.5 * (taps / width) ** 2)
    for size in image.shape[1:]:
        gain = (np.cos(np.pi * np.arange(size)[:, None] * taps / size) * kernel).sum(axis=1)
        cosines = _cosines(size, image.dtype)
        modes = jnp.tensordot(image, cosines, (1, 1), precision="highest")
        image = jnp.matmul(modes * gain.astype(image.dtype), cosines, precision="highest")
    return image


def _compress(levels: Array, table: np.ndarray) -> Array:
    """JPEG's lossy step: quantise the cosine transform of each 8x8 block."""
    count, height, width = levels.shape
    padding = ((0, 0), (0, -height % _JPEG_BLOCK), (0, -width % _JPEG_BLOCK))
    padded = jnp.pad(levels, padding, mode="edge")
    blocks = padded.reshape(count, -1, _JPEG_BLOCK, padded.shape[2] // _JPEG_BLOCK, _JPEG_BLOCK)
    cosines = _cosines(_JPEG_BLOCK, levels.dtype)
    modes = jnp.einsum("ki,caibj,lj->cabkl", cosines, blocks, cosines, precision="highest")
    kept = jnp.round(modes / table) * table
    blocks = jnp.einsum("ki,cabkl,lj->caibj", cosines, kept, cosines, precision="highest")
    return jnp.round(blocks.reshape(padded.shape)[:, :height, :width])


def _clip_tails(field: Array, fractions: np.ndarray) -> Array:
    ranks = jnp.array(
        [fractions[0], fractions[0] + 1e-3, 1 - fractions[1] - 1e-3, 1 - fractions[1]]
    )
    low, _, high = band_means(field, ranks)
    return jnp.clip(
        field,
        jnp.where(fractions[0] > 0, low, -jnp.inf),
        jnp.where(fractions[1] > 0, high, jnp.inf),
    )


def _flatten_lighting(image: Array) -> Array:
    """Subtract a quadratic background, then divide by a quadratic fit to the local contrast."""
    basis = _quadratics(image.shape[1:]).astype(image.dtype)

    def trend(rows: Array) -> Array:
        return ((rows[:, None] * basis).sum(axis=-1, keepdims=True) * basis).sum(axis=1)

    rows = image.reshape(len(image), -1)
    rows = rows - trend(rows)
    size = jnp.abs(rows)
    contrast = jnp.maximum(trend(size), 0.3 * size.mean(axis=1, keepdims=True) + 1e-30)
    return (rows / contrast).reshape(image.shape)


@functools.cache
def _quadratics(shape: tuple[int, ...]) -> np.ndarray:
    """An orthonormal basis, one function to a row."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    factors = [np.ones(shape), *axes]
    products = [(a * b).ravel() for a, b in itertools.combinations_with_replacement(factors, 2)]
    return np.linalg.qr(np.stack(products, axis=1))[0].T
