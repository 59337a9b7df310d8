"""Features of one field by itself: its values, slopes, spectrum and moments.

Each takes a `weight` for every pixel, whose mean is 1, or None if they all count alike.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.cosine import blur, cosines
from .._grids.quantiles import band_means
from . import direction

_LEVELS = np.array([0.003, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.997])
_RINGS = 16
_HEIGHTS = np.linspace(0, 1, 8)
_MOMENTS = ["contrast", "skewness", "kurtosis", "mean wavenumber"]
# Relative to the variance. Weaker signals are rounding and solver error, which data do not share.
_POWER_FLOOR = 1e-6
# Below this, not even a trace may remain: many patterns would tell float32 from float64 by it.
_SILENCE = 1e-8


Weight = Array | None


def values(field: Array, weight: Weight = None) -> Array:
    return band_means(field, _LEVELS, weight)


def gradients(field: Array, weight: Weight = None) -> Array:
    inner = tuple(slice(size - 1) for size in field.shape)
    squares = [jnp.diff(field, axis=axis)[inner] ** 2 for axis in range(field.ndim)]
    weight = None if weight is None else weight[inner]
    return band_means(jnp.sqrt(sum(squares[1:], squares[0])), _LEVELS, weight)


def spectrum(field: Array, weight: Weight = None) -> Array:
    """The log power in overlapping rings of the cosine spectrum."""
    rings = _rings(field.shape).astype(field.dtype)
    power = jnp.matmul(rings, _relative_power(field, weight).ravel(), precision="highest")
    return jnp.log(jnp.maximum(power, _SILENCE) + _POWER_FLOOR)


def moments(field: Array, weight: Weight = None) -> Array:
    power, spread = _relative_power(field, weight), _spread(field, weight)
    z = (field - _mean(field, weight)) / spread
    waves = (power * waves_per_side(field.shape).astype(field.dtype)).mean()
    return jnp.stack(
        [jnp.log(spread), _mean(z**3, weight), jnp.log(_mean(z**4, weight) + 1), waves]
    )


def profile(field: Array, weight: Weight = None) -> Array:
    """The mean curvature and slope at each height: the shape of a typical spot or ridge."""
    low, _, high = band_means(field := blur(field, 1.0), np.array([0, 0.02, 0.98, 1]), weight)
    height = (field - low) / (high - low + 1e-15)
    padded, curvature, slope = jnp.pad(height, 1, mode="edge"), 0 * height, 0 * height
    inner = (slice(1, -1),) * field.ndim
    for axis in range(field.ndim):
        before, after = (jnp.roll(padded, shift, axis)[inner] for shift in (1, -1))
        curvature, slope = curvature + before + after - 2 * height, slope + (after - before) ** 2
    nearness = jnp.exp(-50 * (height.ravel() - _HEIGHTS[:, None].astype(field.dtype)) ** 2)
    columns = jnp.stack([curvature, jnp.sqrt(slope), jnp.ones_like(slope)])
    sums = jnp.matmul(_weighted(columns, weight).reshape(3, -1), nearness.T, precision="highest")
    return (sums[:2] / (sums[2] + 1e-6)).ravel()


def coarse(field: Array, weight: Weight = None) -> Array:
    """Values and moments after a wide blur, which show how evenly the pattern is spaced."""
    field = blur(field, 3.0)
    return jnp.concatenate([values(field / _spread(field, weight), weight), moments(field, weight)])


def oriented(field: Array, weight: Weight = None) -> Array:
    return direction.direction((field - _mean(field, weight)) / _spread(field, weight), weight)


def _weighted(field: Array, weight: Weight) -> Array:
    return field if weight is None else field * weight


def _mean(field: Array, weight: Weight) -> Array:
    return _weighted(field, weight).mean()


def _spread(field: Array, weight: Weight) -> Array:
    return jnp.sqrt(_mean((field - _mean(field, weight)) ** 2, weight)) + 1e-15


def _relative_power(field: Array, weight: Weight) -> Array:
    coefficients = (field - _mean(field, weight)) / _spread(field, weight)
    coefficients = _weighted(coefficients, None if weight is None else jnp.sqrt(weight))
    for size in field.shape:
        basis = cosines(size, field.dtype)
        coefficients = jnp.tensordot(coefficients, basis, (0, 1), precision="highest")
    return coefficients**2


def waves_per_side(shape: tuple[int, ...]) -> np.ndarray:
    """For each cosine mode, how many of its wavelengths fit along the longest side."""
    axes = np.meshgrid(*(np.arange(n) * max(shape) / (2 * n) for n in shape), indexing="ij")
    return np.sqrt(sum(axis**2 for axis in axes))


def _ring_centres(shape: tuple[int, ...]) -> np.ndarray:
    offset = 1.5  # keeps the inner rings wide enough to hold a mode
    return np.geomspace(0.5 + offset, 0.9 * waves_per_side(shape).max() + offset, _RINGS) - offset


@functools.cache
def _rings(shape: tuple[int, ...]) -> np.ndarray:
    waves, centres = waves_per_side(shape).ravel(), _ring_centres(shape)
    weights = np.stack([np.interp(waves, centres, peak) for peak in np.eye(_RINGS)]) * (waves > 0)
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)


def _bands(what: str) -> Callable[[tuple[int, ...]], list[str]]:
    percent = [f"{100 * level:.0f}" for level in _LEVELS]
    return lambda shape: [f"{what} at percentiles {a}-{b}" for a, b in itertools.pairwise(percent)]


class ShapeFeature(NamedTuple):
    measure: Callable[..., Array]  # of a field and its `weight`
    labels: Callable[[tuple[int, ...]], list[str]]


SHAPE_FEATURES = {
    "values": ShapeFeature(values, _bands("value")),
    "gradients": ShapeFeature(gradients, _bands("slope")),
    "spectrum": ShapeFeature(
        spectrum, lambda shape: [f"power at {k:.1f} waves per side" for k in _ring_centres(shape)]
    ),
    "moments": ShapeFeature(moments, lambda shape: _MOMENTS),
    "profile": ShapeFeature(
        profile,
        lambda shape: [
            f"{what} at {h:.0%} height" for what in ("curvature", "slope") for h in _HEIGHTS
        ],
    ),
    "coarse": ShapeFeature(
        coarse, lambda shape: [f"blurred {label}" for label in _bands("value")(shape) + _MOMENTS]
    ),
    "direction": ShapeFeature(oriented, direction.labels),
}


def default_features(
    shape: tuple[int, ...], *, scaled: bool = False, directed: bool = False
) -> tuple[str, ...]:
    """For patterns of this shape. A lone or a scaled picture says less, so more is asked of it."""
    basic = ("values", "gradients", "spectrum", "moments")
    says_less = len(shape) == 3 and (shape[0] == 1 or scaled)
    return basic + ("profile", "coarse") * says_less + ("direction",) * directed
