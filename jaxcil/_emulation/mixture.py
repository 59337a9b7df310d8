"""A Gaussian mixture whose weights and centres move with the parameters.

One parameter value can give spots in some runs and stripes in others, and the scatter can grow
across a region. A single Gaussian describes neither.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.special

MOST_COMPONENTS = 4
_ITERATIONS = 40
_PSEUDO_POINTS = 3.0  # that keep a small component from collapsing


class Mixture(NamedTuple):
    """Takes `affine` = (1, whitened parameters), as NumPy or JAX arrays.

    Unused components have no weight, so that shapes and compiled code never change.
    """

    gates: np.ndarray  # [affine, component]
    offsets: np.ndarray  # [component, affine, residual]
    whiten: np.ndarray  # [component, residual, residual], inverse Cholesky factors

    @classmethod
    def gaussian(cls, covariance: np.ndarray) -> "Mixture":
        size = len(covariance)
        gates = np.zeros((size + 1, MOST_COMPONENTS))
        gates[0, 1:] = -1e4
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        return cls(
            gates, np.zeros((MOST_COMPONENTS, size + 1, size)), np.stack([whiten] * MOST_COMPONENTS)
        )

    @classmethod
    def fit(
        cls, affine: np.ndarray, residuals: np.ndarray, components: int, rng: np.random.Generator
    ) -> "Mixture":
        """By expectation-maximisation, from a random split and from a core with a halo."""
        overall = residuals.T @ residuals / len(residuals)
        if components == 1:
            return cls.gaussian(overall)
        white = residuals @ np.linalg.inv(np.linalg.cholesky(overall)).T
        seeds = white[rng.choice(len(white), components, replace=False)]
        size = np.linalg.norm(white, axis=1)
        starts = (
            np.linalg.norm(white[:, None] - seeds, axis=2).argmin(axis=1),
            np.digitize(size, np.quantile(size, 1 - 0.4 ** np.arange(1, components))),
        )
        fits = [
            cls._refine(affine, residuals, np.eye(components)[start], overall) for start in starts
        ]
        return max(fits, key=lambda fit: fit.log_density(affine, residuals).sum())

    @classmethod
    def _refine(
        cls, affine: np.ndarray, residuals: np.ndarray, shares: np.ndarray, overall: np.ndarray
    ) -> "Mixture":
        used, ridge = shares.shape[1], _PSEUDO_POINTS * np.eye(affine.shape[1])
        fit = cls.gaussian(overall)
        fit.gates[0, :used] = 0
        # Boehning's bound on the logistic curvature gives a step that always improves.
        climb = 2 * np.linalg.inv(affine.T @ affine)
        for _ in range(_ITERATIONS):
            for _ in range(3):
                weights = scipy.special.softmax(affine @ fit.gates[:, :used], axis=1)
                fit.gates[:, :used] += climb @ affine.T @ (shares - weights)
            for k, share in enumerate(shares.T):
                weighted = affine.T * share
                fit.offsets[k] = np.linalg.solve(weighted @ affine + ridge, weighted @ residuals)
                rest = residuals - affine @ fit.offsets[k]
                squares = (rest.T * share) @ rest + _PSEUDO_POINTS * overall
                covariance = squares / (max(share.sum() - len(ridge), 0) + _PSEUDO_POINTS)
                fit.whiten[k] = np.linalg.inv(np.linalg.cholesky(covariance))
            shares = scipy.special.softmax(fit._log_parts(affine, residuals)[:, :used], axis=1)
        return fit

    def widened(self, factor: float, extra: np.ndarray) -> "Mixture":
        """With each covariance multiplied by `factor`, and `extra` added."""
        roots = np.linalg.inv(self.whiten)
        covariances = factor * roots @ roots.mT + extra
        return self._replace(whiten=np.linalg.inv(np.linalg.cholesky(covariances)))

    def log_density(self, affine: Any, residuals: Any) -> Any:
        return _log_sum_exp(self._log_parts(affine, residuals))

    def levels(
        self, affine: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The mass that is denser than each residual. Uniform on (0, 1) if the mixture is right."""
        repeated = np.repeat(affine, 100, axis=0)
        k = np.argmax(
            repeated @ self.gates + rng.gumbel(size=(len(repeated), MOST_COMPONENTS)), axis=1
        )
        noise = np.matvec(
            np.linalg.inv(self.whiten)[k], rng.normal(size=(len(k), residuals.shape[1]))
        )
        draws = self.log_density(repeated, np.vecmat(repeated, self.offsets[k]) + noise)
        return (draws.reshape(len(affine), -1) > self.log_density(affine, residuals)[:, None]).mean(
            axis=1
        )

    def _log_parts(self, affine: Any, residuals: Any) -> Any:
        xp = affine.__array_namespace__()
        logits = affine @ self.gates
        white = (residuals - affine @ self.offsets) @ self.whiten.mT
        volume = xp.log(xp.linalg.diagonal(self.whiten)).sum(axis=-1)
        return logits - _log_sum_exp(logits)[:, None] + volume - 0.5 * (white**2).sum(axis=-1).T


def _log_sum_exp(terms: Any) -> Any:
    xp, top = terms.__array_namespace__(), terms.max(axis=-1)
    return top + xp.log(xp.exp(terms - top[:, None]).sum(axis=-1))
