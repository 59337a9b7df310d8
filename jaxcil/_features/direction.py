"""Features that change when a pattern is turned or mirrored."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.cosine import blur
from .._grids.series import centres

_BLURS = (0.0, 2.0)  # pixels
_TRENDS = ("trend", "bulge")
_AXES = {1: ("x",), 2: ("y", "x")}


def direction(z: Array, weight: Array | None) -> Array:
    """Of a field with zero mean and unit variance.

    Its slopes along each axis and their lopsidedness, and how its level and contrast change from
    one side to the other.
    """
    inner = (slice(1, -1),) * z.ndim
    weight = jnp.ones_like(z) if weight is None else weight

    def mean(field: Array) -> Array:
        return (field * weight)[inner].mean()

    found = []
    for width in _BLURS:
        smooth = blur(z, width) if width else z
        slopes = [jnp.roll(smooth, -1, i) - jnp.roll(smooth, 1, i) for i in range(z.ndim)]
        total = sum(mean(slope**2) for slope in slopes) + 1e-15
        found += [mean(slope**3) / total**1.5 for slope in slopes]
        if z.ndim == 2:
            down, across = slopes
            found += [mean(across**2 - down**2) / total, mean(2 * across * down) / total]
    places = np.ix_(*map(centres, z.shape))
    for x, field, half_waves in itertools.product(places, (z, z**2 - 1), (1, 2)):
        found.append((field * weight * np.cos(np.pi * half_waves * x).astype(z.dtype)).mean())
    return jnp.stack(found)


def labels(shape: tuple[int, ...]) -> list[str]:
    axes = _AXES[len(shape)]
    of_slopes = [f"lopsidedness along {axis}" for axis in axes]
    of_slopes += ["slope along x against y", "slope along the diagonals"] * (len(shape) == 2)
    trends = itertools.product(axes, ("level", "contrast"), _TRENDS)
    return [f"{'blurred ' * bool(width)}{label}" for width in _BLURS for label in of_slopes] + [
        f"{trend} of the {what} along {axis}" for axis, what, trend in trends
    ]
