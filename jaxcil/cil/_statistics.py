"""eCDF vectors of pairs of subsets, and the Gaussian that they follow."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._features.norms import below, ecdf, step_widths

_FEW = 12  # rows, up to which picking them out beats a matrix product
_VARIANCE_FLOOR = 1e-8  # keeps the factorisation and its derivative finite
# Two bins can count exactly the same pairs. The difference between them is then given about the
# scatter of one pair: a pseudo-inverse would ignore it, and a bare floor would blow it up.
_DEPENDENT, _ONE_PAIR = 1e-3, 0.03
_EMPTY = 1e-4
_RARELY = 0.002
_OFF_FOCUS = 0.15  # enough to tell the minimum from a distant point that only looks like it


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
        return jax.vmap(lambda row: jnp.bincount(row, length=size))(picks).astype(distances.dtype)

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


def split_vectors(
    among: Array, radii: Array, picks: Array, sizes: tuple[int, int], smoothing: float
) -> Array:
    """A sample of the eCDF vector between two independent sets of patterns, of these `sizes`.

    Each row of `picks` splits the patterns that are at hand. The picked play the newcomers, and
    the rest play the set that the vector's mean is learnt from, so that the mean's own error is
    in the scatter. That is then scaled from the sizes of the parts to those of the sets.
    """
    total, picked = among.shape[1], picks.shape[1]
    rest = total - picked
    among = jnp.where(np.eye(total, dtype=bool), 1e3 * radii[:, :1, None], among)  # no pair
    rows = total * lax.map(
        lambda row: ecdf(row, radii, smoothing=smoothing).ravel(), among.swapaxes(0, 1)
    )
    everyone = rows.sum(axis=0)
    from_picked = lax.map(lambda chosen: rows[chosen].sum(axis=0), picks)
    in_picked = picked**2 * ecdf_vectors(among, radii, Pairs(picks, picks), smoothing)
    across = (from_picked - in_picked) / (picked * rest)
    in_rest = (everyone - 2 * from_picked + in_picked) / (rest * (rest - 1))
    scale = ((1 / sizes[0] + 1 / sizes[1]) / (1 / picked + 1 / rest)) ** 0.5
    errors = scale * (across - in_rest)
    return everyone / (total * (total - 1)) + errors - errors.mean(axis=0)


def focused_distance(whitened: Any, directions: Any) -> Any:
    """The squared length, with little weight on what lies off the orthonormal `directions`."""
    along = ((whitened @ directions) ** 2).sum(axis=-1)
    return along + _OFF_FOCUS * ((whitened**2).sum(axis=-1) - along)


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
    def of(cls, vectors: Array, shrinkage: float | None) -> "Gaussian":
        count, shrinkage = len(vectors), shrinkage or 0.0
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

    def whiten(self, vectors: Array) -> Array:
        residuals = self.residuals(vectors).T
        return jax.scipy.linalg.solve_triangular(self.factor, residuals, trans="T").T

    def squared_distance(self, vectors: Array) -> Array:
        return (self.whiten(vectors) ** 2).sum(axis=-1)

    def log_determinant(self) -> Array:
        return 2 * jnp.log(jnp.abs(jnp.diag(self.factor)) * self.scale).sum()
