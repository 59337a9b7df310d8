"""eCDF vectors of pairs of subsets, and the Gaussian that they follow."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._features.norms import below, step_widths

_FEW = 12  # rows, up to which picking them out beats a matrix product
_VARIANCE_FLOOR = 1e-8  # keeps the factorisation and its derivative finite
# Two bins can count exactly the same pairs. The difference between them is then given about the
# scatter of one pair: a pseudo-inverse would ignore it, and a bare floor would blow it up.
_DEPENDENT, _ONE_PAIR = 1e-3, 0.03
_EMPTY = 1e-4
_RARELY = 0.002


class Pairs(NamedTuple):
    """Pairs of subsets, each a row of indices into a distance matrix. Repeats are allowed."""

    first: Array
    second: Array


def spaced_radii(distances: Array, counted: np.ndarray, bins: int, spacing: str) -> Array:
    """From just below the largest of the `counted` distances down to the smallest, per norm."""
    largest = jnp.where(counted, distances, 0).max(axis=(1, 2))[:, None]
    smallest = jnp.where(counted, distances, jnp.inf).min(axis=(1, 2))[:, None]
    smallest = jnp.maximum(smallest, 1e-6 * largest)  # identical patterns would give log 0
    remaining = (1 - np.arange(1, bins + 1) / bins).astype(distances.dtype)
    if spacing == "linear":
        return smallest + remaining * (largest - smallest)
    return smallest * (largest / smallest) ** remaining


def ecdf_vectors(distances: Array, radii: Array, pairs: Pairs, smoothing: float) -> Array:
    """One vector for each pair of subsets, as [pair, norm * bin], from one distance matrix."""

    def counts(picks: Array, size: int) -> Array:
        return jax.vmap(lambda row: jnp.zeros(size, distances.dtype).at[row].add(1))(picks)

    first, second = (
        counts(pairs.first, distances.shape[1]),
        counts(pairs.second, distances.shape[2]),
    )

    def one_bin(which: tuple[Array, Array, Array]) -> Array:
        norm, radius, width = which
        inside = below(distances[norm], radius, width, smoothing)
        if pairs.first.shape[1] <= _FEW:
            rows = sum(inside[picks] for picks in pairs.first.T)
        else:
            rows = jnp.matmul(first, inside, precision="highest")
        return (rows * second).sum(axis=1)

    norm = np.repeat(np.arange(len(radii)), radii.shape[1])
    totals = lax.map(one_bin, (norm, radii.ravel(), step_widths(radii, smoothing).ravel()))
    return totals.T / (pairs.first.shape[1] * pairs.second.shape[1])


class Gaussian(NamedTuple):
    """The law of an eCDF vector.

    A bin that reaches 0 or 1 rests on a few distances and is far from Gaussian. Such bins are
    masked out, which keeps shapes fixed.
    """

    mean: Array
    scale: Array
    varies: Array
    factor: Array  # upper triangular root of the correlation matrix

    @classmethod
    def of(cls, vectors: Array, shrinkage: float) -> "Gaussian":
        count = len(vectors)
        saturated = (jnp.minimum(vectors, 1 - vectors) < _EMPTY).mean(axis=0) > _RARELY
        varies = ~saturated & (jnp.ptp(vectors, axis=0) > 1e-6)
        mean = vectors.mean(axis=0)
        scale = jnp.sqrt(jnp.where(varies, vectors.var(axis=0, ddof=1), 1))
        standard = varies * (vectors - mean) / scale * ((1 - shrinkage) / (count - 1)) ** 0.5
        ridge = jnp.diag(jnp.where(varies, max(shrinkage, _VARIANCE_FLOOR) ** 0.5, 1))
        # The norms are nearly collinear, and QR keeps the digits that a covariance would lose.
        factor = jnp.linalg.qr(jnp.concatenate([standard, ridge.astype(vectors.dtype)]))[1]
        pivots = jnp.diag(factor)
        factor += jnp.diag(jnp.where(jnp.abs(pivots) < _DEPENDENT, _ONE_PAIR - pivots, 0))
        return cls(mean, scale, varies, factor)

    def residuals(self, vectors: Array) -> Array:
        return self.varies * (vectors - self.mean) / self.scale

    def squared_distance(self, vectors: Array) -> Array:
        white = jax.scipy.linalg.solve_triangular(self.factor, self.residuals(vectors).T, trans="T")
        return (white**2).sum(axis=0)

    def log_determinant(self) -> Array:
        return 2 * jnp.log(jnp.abs(jnp.diag(self.factor)) * self.scale).sum()
