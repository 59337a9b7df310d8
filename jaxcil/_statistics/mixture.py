"""A mixture of Gaussians, which can follow a curved ridge or several modes."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

_MOST_COMPONENTS = 32
_ITERATIONS = 6  # of expectation-maximisation
_PRICE = 2.0  # in log likelihood, of each further number that is fitted
_SHRINKAGE = 0.35  # in the logarithm of an outline's volume. Copying one edge would gain 0.3.
_ROWS_PER_AXIS = 3  # that a component must own


class Mixture(NamedTuple):
    shares: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def standard(cls, size: int) -> "Mixture":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[None])

    @classmethod
    def outline(cls, points: np.ndarray) -> "Mixture":
        """With only the components that modes and bends need, so it spills over sharp edges."""
        points, counts = np.unique(points, axis=0, return_counts=True)
        weights = counts / counts.sum()
        fit = _maximise(np.ones((1, len(points))), points, weights, 1)
        while 2 * len(fit.shares) <= _MOST_COMPONENTS:
            finer = _maximise(fit._halves(points, weights), points, weights, 3 * _ITERATIONS)
            if finer._merit(points, weights) < fit._merit(points, weights) + _SHRINKAGE:
                break
            fit = finer
        return fit

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.sample_from(rng.choice(len(self.shares), count, p=self.shares), rng)

    def sample_from(self, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = rng.normal(size=(len(components), self.means.shape[1]))
        roots = np.linalg.cholesky(self.covariances)
        return self.means[components] + np.matvec(roots[components], noise)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum_exp(self._log_parts(points))

    def marginal(self, axes: slice) -> "Mixture":
        return Mixture(self.shares, self.means[:, axes], self.covariances[:, axes, axes])

    def within(self, axis: int, low: float, high: float) -> tuple["Mixture", float]:
        """With the moments that each component has where one coordinate lies in this range.

        Also the logarithm of the mass that lies there.
        """
        links = self.covariances[:, axis]
        sd = np.sqrt(links[:, axis])
        a, b = (np.clip((end - self.means[:, axis]) / sd, -1e3, 1e3) for end in (low, high))
        side = np.where(a + b > 0, -1, 1)  # the lower tail is the one that does not round off
        ends = np.sort([side * a, side * b], axis=0)
        below, upto = scipy.special.log_ndtr(ends)
        log_mass = upto + np.log1p(-np.exp(below - upto) * (1 - 1e-12))
        heights = np.exp(-(ends**2) / 2 - log_mass) / np.sqrt(2 * np.pi) * [[1], [-1]]
        mean = heights.sum(axis=0)
        cut = np.clip(mean**2 - (ends * heights).sum(axis=0), 0, 1 - 1e-6)
        gains, logs = links / sd[:, None], np.log(self.shares + 1e-300) + log_mass
        covariances = self.covariances - cut[:, None, None] * gains[:, :, None] * gains[:, None]
        means = self.means + gains * (side * mean)[:, None]
        return Mixture(softmax(logs), means, covariances), float(log_sum_exp(logs))

    def with_tails(self) -> "Mixture":
        """With a fifth of each component 1.7 times as wide, which a proposal needs."""
        return Mixture(
            np.outer([0.8, 0.2], self.shares).ravel(),
            np.tile(self.means, (2, 1)),
            np.concatenate([self.covariances, 1.7**2 * self.covariances]),
        )

    def refit(self, points: np.ndarray, weights: np.ndarray) -> "Mixture":
        """Starting from this one. Its components are split in two if that pays."""
        merit = functools.partial(Mixture._merit, points=points, weights=weights)
        fits = [_maximise(np.ones((1, len(points))), points, weights, 1)]
        if len(self.shares) > 1:
            fits.append(_maximise(softmax(self._log_parts(points)), points, weights, _ITERATIONS))
        if 2 * len((best := max(fits, key=merit)).shares) <= _MOST_COMPONENTS:
            fits.append(_maximise(best._halves(points, weights), points, weights, 2 * _ITERATIONS))
        return max(fits, key=merit)

    def _merit(self, points: np.ndarray, weights: np.ndarray) -> float:
        """The mean log density, less what overfitting adds to it."""
        numbers = len(self.shares) * math.comb(points.shape[1] + 2, 2)
        return float(weights @ (self.log_density(points) - _PRICE * numbers * weights))

    def _whitened(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As [component, axis, point], and the logarithm of each component's volume."""
        roots = np.linalg.cholesky(self.covariances)
        white = np.linalg.inv(roots) @ (points.T - self.means[..., None])
        return white, np.log(np.linalg.diagonal(roots) * np.sqrt(2 * np.pi)).sum(axis=1)

    def _log_parts(self, points: np.ndarray) -> np.ndarray:
        white, volumes = self._whitened(points)
        heights = np.log(self.shares + 1e-300) - volumes
        return heights[:, None] - np.einsum("kan,kan->kn", white, white) / 2

    def _halves(self, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each component's points, cut in two where their fourth moments are least Gaussian."""
        owned, (white, _) = softmax(self._log_parts(points)), self._whitened(points)
        local = owned * weights / (owned @ weights)[:, None]
        moments = (white * (local * (white**2).sum(axis=1))[:, None]) @ white.mT
        excess, axes = np.linalg.eigh(moments)
        above = np.vecmat(np.matvec(axes, np.abs(excess - points.shape[1] - 2)), white) > 0
        return np.concatenate([owned * above, owned * ~above])


def _maximise(owned: np.ndarray, points: np.ndarray, weights: np.ndarray, steps: int) -> Mixture:
    """Expectation-maximisation, from the share of each point that each component has `owned`."""
    size, row = points.shape[1], weights @ weights
    for step in range(steps):
        masses = owned @ weights
        kept = masses >= min(masses.max(), _ROWS_PER_AXIS * size * row)
        local = owned[kept] * weights / masses[kept, None]
        means = local @ points
        offsets = points.T - means[..., None]
        covariances = (offsets * local[:, None]) @ offsets.mT + 1e-20 * np.eye(size)
        covariances *= 1 + 1e-10 * np.eye(size)  # which keeps a thin one positive definite
        fit = Mixture(masses[kept] / masses[kept].sum(), means, covariances)
        owned = softmax(fit._log_parts(points)) if step + 1 < steps else owned
    return fit


def log_sum_exp(terms: np.ndarray) -> np.ndarray:
    """Over the first axis. SciPy's takes several times as long on arrays this small."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def softmax(terms: np.ndarray) -> np.ndarray:
    return np.exp(terms - log_sum_exp(terms))
