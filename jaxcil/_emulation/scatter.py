"""A Gaussian mixture whose weights and centres move with the parameters.

One parameter value can give spots in some runs and stripes in others, and the scatter can grow
across a region. A single Gaussian describes neither.
"""

from typing import NamedTuple

import numpy as np

from .._statistics.mixture import log_sum_exp, softmax

MOST_COMPONENTS = 4
_ITERATIONS = 40
_PSEUDO_POINTS = 3.0  # that keep a small component from collapsing


class Scatter(NamedTuple):
    """Takes `affine` = (1, whitened parameters)."""

    gates: np.ndarray  # [affine, component]
    offsets: np.ndarray  # [component, affine, residual]
    whiten: np.ndarray  # [component, residual, residual], inverse Cholesky factors

    @classmethod
    def gaussian(cls, covariance: np.ndarray, terms: int, components: int = 1) -> "Scatter":
        size, whiten = len(covariance), np.linalg.inv(np.linalg.cholesky(covariance))
        gates, offsets = np.zeros((terms, components)), np.zeros((components, terms, size))
        return cls(gates, offsets, np.stack([whiten] * components))

    @classmethod
    def fit(
        cls, affine: np.ndarray, residuals: np.ndarray, components: int, rng: np.random.Generator
    ) -> "Scatter":
        """By expectation-maximisation, from a random split and from a core with a halo."""
        overall = residuals.T @ residuals / len(residuals)
        if components == 1:
            return cls.gaussian(overall, affine.shape[1])
        white = residuals @ np.linalg.inv(np.linalg.cholesky(overall)).T
        seeds = white[rng.choice(len(white), components, replace=False)]
        size = np.linalg.norm(white, axis=1)
        starts = (
            np.linalg.norm(white[:, None] - seeds, axis=2).argmin(axis=1),
            np.digitize(size, np.quantile(size, 1 - 0.4 ** np.arange(1, components))),
        )
        fits = [
            cls._refine(affine, residuals, np.eye(components)[:, start], overall)
            for start in starts
        ]
        return max(fits, key=lambda fit: fit.log_density(affine, residuals).sum())

    @classmethod
    def _refine(
        cls, affine: np.ndarray, residuals: np.ndarray, shares: np.ndarray, overall: np.ndarray
    ) -> "Scatter":
        ridge = _PSEUDO_POINTS * np.eye(affine.shape[1])
        fit = cls.gaussian(overall, len(ridge), len(shares))
        # Boehning's bound on the logistic curvature gives a step that always improves.
        climb = 2 * np.linalg.solve(affine.T @ affine, affine.T)
        for _ in range(_ITERATIONS):
            for _ in range(3):
                fit.gates[:] += climb @ (shares - softmax(fit.gates.T @ affine.T)).T
            weighted = affine.T * shares[:, None]
            fit.offsets[:] = np.linalg.solve(weighted @ affine + ridge, weighted @ residuals)
            rest = residuals - affine @ fit.offsets
            squares = (rest.mT * shares[:, None]) @ rest + _PSEUDO_POINTS * overall
            counts = np.maximum(shares.sum(axis=1) - len(ridge), 0) + _PSEUDO_POINTS
            fit.whiten[:] = np.linalg.inv(np.linalg.cholesky(squares / counts[:, None, None]))
            shares = softmax(fit._log_parts(affine, residuals))
        return fit

    def widened(self, factor: float, extra: np.ndarray) -> "Scatter":
        """With each covariance multiplied by `factor`, and `extra` added."""
        roots = np.linalg.inv(self.whiten)
        covariances = factor * roots @ roots.mT + extra
        return self._replace(whiten=np.linalg.inv(np.linalg.cholesky(covariances)))

    def log_density(self, affine: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return log_sum_exp(self._log_parts(affine, residuals))

    def levels(
        self, affine: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The mass that is denser than each residual. Uniform on (0, 1) if the mixture is right."""
        repeated = np.repeat(affine, 100, axis=0)
        logits = repeated @ self.gates
        k = np.argmax(logits + rng.gumbel(size=logits.shape), axis=1)
        noise = np.matvec(
            np.linalg.inv(self.whiten)[k], rng.normal(size=(len(k), residuals.shape[1]))
        )
        draws = self.log_density(repeated, np.vecmat(repeated, self.offsets[k]) + noise)
        return (draws.reshape(len(affine), -1) > self.log_density(affine, residuals)[:, None]).mean(
            axis=1
        )

    def _log_parts(self, affine: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """As [component, row]."""
        logits = self.gates.T @ affine.T
        white = self.whiten @ (residuals.T - self.offsets.mT @ affine.T)
        volume = np.log(np.linalg.diagonal(self.whiten)).sum(axis=1, keepdims=True)
        return logits - log_sum_exp(logits) + volume - 0.5 * (white**2).sum(axis=1)
