"""The measurement, simulated. Whatever happened to the data happens here to the simulations."""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._quantiles import band_means
from .._space import cosine
from .view import View

_JPEG_BLOCK = 8


class Camera(eqx.Module):
    """A fully specified measurement. A step whose field is None is skipped.

    Attributes:
        components: which of the model's are seen.
        view: takes them from the grid to pixels.
        invert: None if unknown. Every picture is then turned so that its skewness is positive,
            which makes the likelihood the same for both polarities.
        blur: in pixels.
        noise: per component, as a fraction of its range.
        step: per component, between rounded values; a fraction of the range if `normalise`.
        jpeg: the 8x8 quantisation table.
        saturation: the fractions of pixels that are at the lowest value, and at the highest.
        clipping: the fraction that were at either before compression.
    """

    components: tuple[int, ...] = eqx.field(static=True)
    view: View
    normalise: bool = eqx.field(static=True)
    invert: bool | None = eqx.field(static=True)
    flatten_lighting: bool = eqx.field(static=True)
    blur: np.ndarray | None
    noise: np.ndarray | None
    step: np.ndarray | None
    jpeg: np.ndarray | None
    saturation: np.ndarray | None
    clipping: np.ndarray | None

    def record(self, pattern: Array, key: Array) -> Array:
        """The measurement that a simulated pattern would give."""
        image = self.view.look(jnp.stack([pattern[i] for i in self.components]))
        if self.blur is not None:
            image = jnp.stack([self.view.blur(field, jnp.asarray(self.blur)) for field in image])
        if self.noise is not None:
            spread = _per_component(self.noise, image) * _extent(image)[1]
            image += spread * jax.random.normal(key, image.shape, jnp.float32)
        if self.invert:
            image = -image
        if self.clipping is not None and self.saturation is not None:
            ends = self.clipping * self.saturation / self.saturation.sum()
            if self.invert is None:
                ends = jnp.where(_leans_low(image[0]), ends[::-1], ends)
            image = jnp.stack([_clip_tails(field, ends) for field in image])
        if self.normalise:
            image = min_max(image)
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
            level = _flatten_lighting(image[0]) if self.flatten_lighting else image[0]
            turned = _leans_low(level)
            image = jnp.where(turned, -image, image)
        if self.saturation is not None:
            image = jnp.stack([_clip_tails(field, self.saturation) for field in image])
        if self.flatten_lighting:
            image = jnp.stack([_flatten_lighting(field) for field in image])
        # Last, or the lighting would leave its trace in scales that are otherwise empty.
        image = self.view.resolve(image)
        return (min_max(image) if self.normalise else image), turned


def min_max(image: Array) -> Array:
    """Scale each component to span 0 to 1."""
    low, span = _extent(image)
    return (image - low) / (span + (span == 0))


def _leans_low(field: Array) -> Array:
    return jnp.mean((field - field.mean()) ** 3) < 0


def _extent(image: Array) -> tuple[Array, Array]:
    axes = tuple(range(1, image.ndim))
    low = image.min(axes, keepdims=True)
    return low, image.max(axes, keepdims=True) - low


def _per_component(values: np.ndarray, image: Array) -> Array:
    return jnp.reshape(values, (-1,) + (1,) * (image.ndim - 1)).astype(image.dtype)


def _compress(levels: Array, table: np.ndarray) -> Array:
    """JPEG's lossy step: quantise the cosine transform of each 8x8 block."""
    count, height, width = levels.shape
    padding = ((0, 0), (0, -height % _JPEG_BLOCK), (0, -width % _JPEG_BLOCK))
    padded = jnp.pad(levels, padding, mode="edge")
    blocks = padded.reshape(count, -1, _JPEG_BLOCK, padded.shape[2] // _JPEG_BLOCK, _JPEG_BLOCK)
    cosines = cosine.cosines(_JPEG_BLOCK, levels.dtype)
    modes = jnp.einsum("ki,caibj,lj->cabkl", cosines, blocks, cosines, precision="highest")
    kept = jnp.round(modes / table) * table
    blocks = jnp.einsum("ki,cabkl,lj->caibj", cosines, kept, cosines, precision="highest")
    return jnp.round(blocks.reshape(padded.shape)[:, :height, :width])


def _clip_tails(field: Array, fractions: Array | np.ndarray) -> Array:
    ranks = jnp.array(
        [fractions[0], fractions[0] + 1e-3, 1 - fractions[1] - 1e-3, 1 - fractions[1]]
    )
    low, _, high = band_means(field, ranks)
    return jnp.clip(
        field,
        jnp.where(fractions[0] > 0, low, -jnp.inf),
        jnp.where(fractions[1] > 0, high, jnp.inf),
    )


def _flatten_lighting(field: Array) -> Array:
    """Subtract a quadratic background, then divide by a quadratic fit to the local contrast."""
    basis = _quadratics(field.shape).astype(field.dtype)
    with jax.default_matmul_precision("highest"):
        detail = field.ravel() - basis @ field.ravel() @ basis
        # Weighting by size fits the height of the spots, and leaves their density alone.
        size = jnp.abs(detail) / (jnp.abs(detail).mean() + 1e-30)
        typical, weighted = jnp.mean(size**2) + 1e-30, basis * size
        normal = weighted @ basis.T + 0.1 * jnp.eye(len(basis), dtype=field.dtype)
        contrast = 1 + jnp.linalg.solve(normal, weighted @ (size / typical - 1)) @ basis
    return (detail / jnp.clip(contrast, 0.5, 2)).reshape(field.shape)


@functools.cache
def _quadratics(shape: tuple[int, ...]) -> np.ndarray:
    """An orthonormal basis, one function to a row."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    factors = [np.ones(shape), *axes]
    products = [(a * b).ravel() for a, b in itertools.combinations_with_replacement(factors, 2)]
    return np.linalg.qr(np.stack(products, axis=1))[0].T
