"""A Gaussian process of a noisy cost, and the posterior that it implies.

It models the height, the square root of the cost above a floor. A chi-squared cost's noise grows
with the cost, and its root's does not. The process is of the height's departure from a
`MeanFunction`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from .._runtime.precision import full_precision
from ._mean_function import MeanFunction

_FLOOR = 3.0  # below the lowest cost seen
_CEILING = 10.0  # heights are cut off here, where the posterior is negligible
_COARSE = 0.1  # further noise for each unit of height, so that the walls matter less than the floor
_POINTS_PER_UNKNOWN = 128  # the latest that are kept. The arrays' size is fixed, to compile once.
_LEAST = 0.1  # weight in the trend, so that a polynomial's distant zero is not taken for a mode
_NEIGHBOURS = 3
_GUIDE_POWER = 0.7  # a guide's tails must be heavier than the posterior's
_GUIDE_LEAST_SHARE = 0.1


class Surrogate(NamedTuple):
    """Its arrays over points are padded with ones that are far away and weigh nothing."""

    mean_function: MeanFunction
    floor: float
    trend: np.ndarray  # the weights of the mean function's rises in the squared height
    metric: np.ndarray  # takes a point to coordinates in which the kernel's lengths are 1
    signal: float  # the variance of the process
    noise: float  # that of one evaluation
    nodes: np.ndarray  # the points, in those coordinates
    formed: np.ndarray  # whether each one's cost was finite
    weights: np.ndarray
    whitener: np.ndarray  # the inverse Cholesky factor of the heights' covariance

    @classmethod
    def of(cls, points: np.ndarray, costs: np.ndarray, mean_function: MeanFunction) -> "Surrogate":
        """Infinite costs are not modelled; they mark where patterns fail to form."""
        capacity = _POINTS_PER_UNKNOWN * (points.shape[1] + 1)
        order = np.argsort(costs[-capacity:])
        points, costs = points[-capacity:][order], costs[-capacity:][order]
        formed, floor = np.isfinite(costs), costs[0] - _FLOOR
        heights, rises = _height(costs[formed] - floor), mean_function.rises(points[formed])
        trend = scipy.optimize.least_squares(
            lambda weights: _height(rises @ weights) - heights, [6, 1, 1], bounds=(_LEAST, np.inf)
        ).x
        departures = heights - _height(rises @ trend)
        lengths, signal, noise, whitener = _fit(
            points[formed] @ mean_function.to_axes, departures, _coarseness(heights)
        )

        def padded(array: np.ndarray, value: float = 0, axes: int = 1) -> np.ndarray:
            widths = [(0, capacity - len(array))] * axes + [(0, 0)] * (array.ndim - axes)
            return np.pad(array, widths, constant_values=value)

        metric, weights = mean_function.to_axes / lengths, whitener.T @ whitener @ departures
        arrays = padded(points @ metric, 1e9), padded(formed), padded(weights)
        return cls(
            mean_function, floor, trend, metric, signal, noise, *arrays, padded(whitener, axes=2)
        )

    @full_precision()
    def predict(self, x: Array) -> tuple[Array, Array, Array]:
        """The height's mean and variance, and the share of nearby costs that were finite."""
        squares = ((x @ self.metric - self.nodes) ** 2).sum(axis=1)
        covariances = self.signal * _matern(squares)
        trend = _height(self.mean_function.rises(x) @ self.trend)
        variance = jnp.maximum(self.signal - ((self.whitener @ covariances) ** 2).sum(), 0)
        share = jnp.asarray(self.formed)[lax.top_k(-squares, _NEIGHBOURS)[1]].mean()
        return trend + covariances @ self.weights, variance, share

    def log_likelihood(self, x: Array) -> Array:
        """Of the mean of exp(-cost / 2), over the cost's noise and the process's uncertainty.

        The first mean is what an exact pseudo-marginal chain samples. The second widens it.
        """
        mean, variance, share = self.predict(x)
        spread = 1 + self.noise + _coarseness(mean) + variance
        return jnp.log(share) - 0.5 * (mean**2 / spread + jnp.log(spread))

    def guide(self, x: Array) -> Array:
        """A log likelihood for proposals, which rules nothing out."""
        mean, _, share = self.predict(x)
        formed = jnp.maximum(share, _GUIDE_LEAST_SHARE)
        return jnp.log(formed) - 0.5 * _GUIDE_POWER * mean**2 / (1 + self.noise + _coarseness(mean))

    def errors(self, points: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """For evaluations that it has not seen, its errors over the size that it expects."""
        mean, variance, _ = jax.device_get(_predict_each(self, points))
        expected = variance + self.noise + _coarseness(mean)
        return ((_height(costs - self.floor) - mean) / expected**0.5)[np.isfinite(costs)]


_predict_each = jax.jit(jax.vmap(Surrogate.predict, (None, 0)))


def _fit(
    points: np.ndarray, values: np.ndarray, coarseness: np.ndarray
) -> tuple[np.ndarray, float, float, np.ndarray]:
    """The likeliest lengths, signal and noise under a weak prior, and their whitener."""
    size, gaps = points.shape[1], (points[:, None] - points) ** 2
    usual = np.log([3.0] * size + [0.5, 0.2])

    def factorise(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        squares = gaps @ np.exp(-2 * logs[:size])
        kernel = np.exp(logs[size]) * _matern(squares)
        factor = np.linalg.cholesky(kernel + np.diag(np.exp(logs[-1]) + coarseness))
        return squares, kernel, scipy.linalg.lapack.dtrtri(factor, lower=True)[0]

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        squares, kernel, whitener = factorise(logs)
        inverse = whitener.T @ whitener
        weights, r = inverse @ values, (5 * squares) ** 0.5
        value = weights @ values / 2 - np.log(np.diag(whitener)).sum()
        sensitivity = (inverse - np.outer(weights, weights)) / 2
        by_length = sensitivity * np.exp(logs[size] - r) * 5 / 3 * (1 + r)
        gradient = np.r_[
            np.tensordot(by_length, gaps) * np.exp(-2 * logs[:size]),
            (sensitivity * kernel).sum(),
            sensitivity.trace() * np.exp(logs[-1]),
        ]
        return value + ((logs - usual) ** 2).sum() / 2, gradient + logs - usual

    bounds = np.c_[usual - 4, usual + 4]
    logs = scipy.optimize.minimize(objective, usual, jac=True, bounds=bounds, tol=1e-4).x
    return np.exp(logs[:size]), np.exp(logs[size]), np.exp(logs[-1]), factorise(logs)[-1]


def _height(excess: Any) -> Any:
    return excess.clip(0, _CEILING**2) ** 0.5


def _matern(squares: Any) -> Any:
    """Of smoothness 5/2, for NumPy or JAX."""
    r = (5 * squares) ** 0.5
    return (1 + r + r**2 / 3) * squares.__array_namespace__().exp(-r)


def _coarseness(heights: Any) -> Any:
    return (_COARSE * (heights - _FLOOR**0.5).clip(0)) ** 2
