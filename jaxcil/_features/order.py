"""How regular a pattern is, from the autocorrelations of its field, its ranks and its strength."""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.cosine import blur, squared_slope

_LAGS = np.array([0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0, 2.5])  # wavelengths
_RING = 0.25  # wavelengths either side of a lag
_FOLDS = (2, 4, 6)  # of the symmetries that stripes, squares and hexagons have
_SYMMETRIC = (3, 7)  # which of the lags those are measured at
_FIELDS = ("values", "ranks", "slopes")


def order(field: Array, rank: Array, weight: Array, length: float) -> Array:
    """Of a square field with a wavelength of `length` pixels, and of its ranks."""
    slope = blur(jnp.sqrt(squared_slope(field)), length / 10)
    fields, weight = jnp.stack([field, rank, slope])[:, ::2, ::2], weight[::2, ::2]  # is enough
    fields -= (fields * weight).sum(axis=(1, 2), keepdims=True) / weight.sum()
    reach = math.ceil((_LAGS[-1] + _RING) * length / 2)
    sums = _autocorrelations(jnp.concatenate([weight[None], fields * weight]), reach)
    alike = sums[1:] / (sums[0] + 0.05 * sums[0, 0, 0])
    alike = (alike / (alike[:, :1, :1] + 1e-12)).reshape(len(alike), -1)

    rings, harmonics = _weights(reach, length / 2)
    means = alike @ rings.T
    uneven = jnp.sqrt(jnp.maximum(alike**2 @ rings.T - means**2, 1e-6))
    symmetry = jnp.sqrt(jnp.square(jnp.einsum("fn,hpn->fhp", alike, harmonics)).sum(axis=2) + 1e-8)
    return jnp.hstack([means, uneven, symmetry]).ravel()


def _lags(reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Along the rows and the columns of half a plane, from zero."""
    return np.arange(reach), np.r_[:reach, 1 - reach : 0]


def _autocorrelations(fields: Array, reach: int) -> Array:
    """By Hartley's transform as matrices, which beats an FFT at this size."""
    pixels, waves = np.arange(fields.shape[-1]), np.arange(fields.shape[-1] + reach)

    def cosine_and_sine(products: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi / len(waves) * products
        return np.array([np.cos(angles), np.sin(angles)], fields.dtype)

    c, s = cosine_and_sine(np.outer(waves, pixels))
    squares = ((c + s) @ fields @ c.T + (c - s) @ fields @ s.T) ** 2
    # Only their even part is the power, so the way back is by cosines alone.
    (c, s), (cos, sin) = (cosine_and_sine(np.outer(lags, waves)) for lags in _lags(reach))
    return c @ squares @ cos.T - s @ squares @ sin.T


def labels(nearest: float = 0.0) -> list[str]:
    """Of all, or of those whose lag is at least so many wavelengths."""
    kinds = [(what, lag) for what in ("correlation", "lattice order") for lag in _LAGS]
    kinds += [(f"{n}-fold order", _LAGS[i]) for i, n in itertools.product(_SYMMETRIC, _FOLDS)]
    return [
        f"{what} of the {name} at {lag:g} wavelengths"
        for name, (what, lag) in itertools.product(_FIELDS, kinds)
        if lag >= nearest
    ]


@functools.cache
def _weights(reach: int, length: float) -> tuple[np.ndarray, np.ndarray]:
    """For means round each ring of lags, and for their cosines and sines of the angle."""
    y, x = np.meshgrid(*_lags(reach), indexing="ij")
    distance, angle = np.hypot(y, x).ravel() / length, np.arctan2(y, x).ravel()
    rings = np.maximum(1 - np.abs(distance - _LAGS[:, None]) / _RING, 0) * np.where(y.ravel(), 2, 1)
    rings /= rings.sum(axis=1, keepdims=True)
    harmonics = [
        [rings[i] * np.cos(n * angle), rings[i] * np.sin(n * angle)]
        for i, n in itertools.product(_SYMMETRIC, _FOLDS)
    ]
    return rings.astype(np.float32), np.array(harmonics, np.float32)
