"""The shape of a field's contours, which hardly depends on the camera's tone curve."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

_HEIGHTS = np.linspace(0.06, 0.97, 9)  # as ranks
_WIDTH = 0.06  # of the band of ranks round each
_LEVELS = 48  # at which the field's distribution is tabulated
_MEASURES: tuple[str, ...] = (
    "steepness",
    "unevenness",
    "bending",
    "waviness",
    "sharpness",
    "evenness of ranks",
)
_MEASURES += ("elongation",)  # which shows a tilt


def contours(field: Array, rank: Array, weight: Array) -> Array:
    """Weighted means of each of the `_MEASURES`, at each height. The field has unit variance."""
    y, x, yy, xx, xy = _derivatives(field)
    slope = jnp.sqrt(x * x + y * y + 1e-8)
    bending = (xx * y * y + yy * x * x - 2 * xy * x * y) / slope**2  # curvature times slope
    rank_slope = jnp.hypot(*_derivatives(rank)[:2])
    terms = [jnp.ones_like(slope), slope, slope**2, bending, abs(bending), xx + yy, rank_slope]
    terms += [x * x - y * y, 2 * x * y]
    distance = (rank[1:-1, 1:-1].ravel() - _HEIGHTS[:, None].astype(field.dtype)) / _WIDTH
    bands = jnp.maximum(1 - distance**2 / 4, 0) ** 2 * weight[1:-1, 1:-1].ravel()
    area, length, *sums = jnp.stack(terms).reshape(len(terms), -1) @ bands.T + 1e-6
    squares, bent, wavy, sharp, ranked, upright, diagonal = sums
    means = [length / area, squares * area / length**2, ranked / area]
    steep, uneven, even = map(jnp.log, means)
    long = jnp.sqrt(jnp.hypot(upright, diagonal) / squares)
    return jnp.concatenate([steep, uneven, *jnp.stack([bent, wavy, sharp]) / length, even, long])


def labels() -> list[str]:
    return [
        f"{what} of the contours at percentile {100 * height:.0f}"
        for what, height in itertools.product(_MEASURES, _HEIGHTS)
    ]


def ranks(field: Array, weight: Array) -> Array:
    """The share of the field that is lower than each value. Levels crowd where the values do."""
    squeezed = jnp.arcsinh(4 * (field - field.min()))
    place = squeezed * (_LEVELS - 1.001) / squeezed.max()
    below = jnp.clip(np.arange(_LEVELS, dtype=field.dtype)[:, None] - place.ravel() + 0.5, 0, 1)
    shares, level = below @ weight.ravel() / weight.sum(), place.astype(jnp.int32)
    return shares[level] + (place - level) * (shares[level + 1] - shares[level])


def _derivatives(field: Array) -> tuple[Array, ...]:
    """By central differences, away from the edges."""

    def at(down: int, across: int) -> Array:
        return field[1 + down : len(field) - 1 + down, 1 + across : field.shape[1] - 1 + across]

    return (
        (at(1, 0) - at(-1, 0)) / 2,
        (at(0, 1) - at(0, -1)) / 2,
        at(1, 0) + at(-1, 0) - 2 * at(0, 0),
        at(0, 1) + at(0, -1) - 2 * at(0, 0),
        (at(1, 1) + at(-1, -1) - at(1, -1) - at(-1, 1)) / 4,
    )
