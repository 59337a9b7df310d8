"""Small closed-form regressions, each judged by leaving one point out."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

_HIGHEST_DEGREE = 5
_ROWS_PER_TERM = 5  # of a polynomial, at least
_RIDGE_PENALTIES = np.geomspace(1e-4, 0.3, 8)
_NEWTON_STEPS = 15
_LINEAR_RANGE = 4.0  # standard deviations, beyond which a feature is compressed
_CENTRAL_WIDTH = 3.3  # of a Gaussian's middle 90%, in standard deviations


class Monomials(NamedTuple):
    """Products of whitened coordinates, in order of degree."""

    centre: np.ndarray
    whiten: np.ndarray
    factors: np.ndarray  # [term, factor]: 0 picks the constant 1, and i the i-th coordinate

    @classmethod
    def of(cls, x: np.ndarray, degree: int) -> "Monomials":
        factors = itertools.combinations_with_replacement(range(x.shape[1] + 1), degree)
        table = np.array(sorted(factors, key=np.count_nonzero))
        root = np.linalg.cholesky(second_moment(x - x.mean(axis=0), 1e-18))
        return cls(x.mean(axis=0), np.linalg.inv(root).T, table)

    def affine(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centre) @ self.whiten
        return np.concatenate([np.ones_like(z[..., :1]), z], axis=-1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        affine = np.ascontiguousarray(self.affine(x).T)  # whole rows are quicker to pick
        return functools.reduce(np.multiply, (affine[column] for column in self.factors.T)).T

    def nearest(self, x: np.ndarray, point: np.ndarray, count: int) -> np.ndarray:
        """The indices of the rows of `x` that are closest to `point`."""
        return np.argsort(np.linalg.norm((x - point) @ self.whiten, axis=1))[:count]


def second_moment(rows: np.ndarray, floor: float = 1e-14) -> np.ndarray:
    return rows.T @ rows / len(rows) + floor * np.eye(rows.shape[1])


def robust_spread(features: np.ndarray) -> np.ndarray:
    low, middle, high = np.quantile(features, [0.05, 0.5, 0.95], axis=0)
    spread = np.maximum((high - low) / _CENTRAL_WIDTH, 0.1 * features.std(axis=0))
    return spread + resolution(middle)


def resolution(values: np.ndarray) -> np.ndarray:
    """Of float32."""
    return 1e-6 * np.abs(values) + 1e-12


def compress(z: np.ndarray) -> np.ndarray:
    """Standardised features, with the outliers drawn in."""
    return _bend_outliers(z, np.arcsinh)


def expand(squeezed: np.ndarray) -> np.ndarray:
    """The inverse of `compress`."""
    return _bend_outliers(squeezed, np.sinh)


def _bend_outliers(z: np.ndarray, bend: np.ufunc) -> np.ndarray:
    inner = np.clip(z, -_LINEAR_RANGE, _LINEAR_RANGE)
    excess = z - inner
    return inner + bend(excess, out=excess, where=excess != 0)


def shrunk_covariance(residuals: np.ndarray, count: int | None = None) -> np.ndarray:
    """Of features whose scatter is about 1, with what an estimate from `count` rows needs added."""
    return second_moment(
        residuals, 0.002 + 0.2 * (residuals.shape[1] / (count or len(residuals))) ** 2
    )


def squared_distances(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Mahalanobis's, of each row from zero."""
    return (np.linalg.solve(covariance, rows.T).T * rows).sum(axis=1)


def bootstrap_means(
    rows: np.ndarray, size: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """`count` means, each of `size` rows that are drawn with replacement."""
    return rng.multinomial(size, np.full(len(rows), 1 / len(rows)), count) @ rows / size


class Polynomial(NamedTuple):
    terms: Monomials
    coefficients: np.ndarray  # [term, output]
    orthonormal: np.ndarray  # turns the terms into an orthonormal basis on the fitted points

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.terms(x) @ self.coefficients

    def leverage(self, x: np.ndarray) -> np.ndarray:
        """The variance of the fitted value, as a fraction of the noise's."""
        return np.square(self.terms(x) @ self.orthonormal).sum(axis=-1)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """As [point, output, coordinate]."""
        steps = 1e-7 * np.eye(x.shape[1])
        return np.stack([self(x + step) - self(x - step) for step in steps], axis=-1) / 2e-7


def fit_polynomial(x: np.ndarray, y: np.ndarray) -> tuple[Polynomial, np.ndarray]:
    """Least squares of the degree that predicts best, and its leave-one-out residuals."""
    count, size = x.shape
    lengths = [math.comb(size + degree, degree) for degree in range(1, _HIGHEST_DEGREE + 1)]
    lengths = lengths[:1] + [length for length in lengths[1:] if _ROWS_PER_TERM * length <= count]
    terms = Monomials.of(x, len(lengths))
    # By QR and with hardly any penalty, since on a thin ridge the terms nearly cancel.
    basis, triangle = np.linalg.qr(np.vstack([terms(x), 1e-5 * np.eye(lengths[-1])]))
    basis, loadings = basis[:count], basis[:count].T @ y

    def held_out(n: int) -> np.ndarray:
        return (y - basis[:, :n] @ loadings[:n]) / (1 - np.square(basis[:, :n]).sum(axis=1))[
            :, None
        ]

    best = min(lengths, key=lambda n: np.log(held_out(n).var(axis=0) + 1e-12).sum())
    inverse = scipy.linalg.solve_triangular(triangle[:best, :best], np.eye(best))
    terms = terms._replace(factors=terms.factors[:best, -1 - lengths.index(best) :])
    return Polynomial(terms, inverse @ loadings[:best], inverse), held_out(best)


def effective_parameters(x: np.ndarray, y: np.ndarray, noise: np.ndarray | float = 0) -> Polynomial:
    """The functions of `x` that `y` tells best, as many as `x` has columns, with unit variance.

    They are principal fitted components (Cook and Forzani 2008). Where y depends only on a product
    of two columns, or on a square, they hold that, and a regression of `x` itself finds nothing.

    Args:
        noise: extra variance in each column of `y`.
    """
    mean, residuals = fit_polynomial(x, y)
    unit = residuals.std(axis=0) + 1e-6
    scatter = shrunk_covariance(residuals / unit) + np.diag(noise / unit**2)
    fitted = (mean(x) - y.mean(axis=0)) / unit
    signal, axes = scipy.linalg.eigh(second_moment(fitted), scatter)
    kept = slice(-x.shape[1], None)
    weights = axes[:, kept] / np.sqrt(np.maximum(signal[kept], 1e-14)) / unit[:, None]
    coefficients = mean.coefficients @ weights
    coefficients[0] -= y.mean(axis=0) @ weights
    return mean._replace(coefficients=coefficients)


def gains(slopes: np.ndarray, covariance: np.ndarray, prior_sd: np.ndarray) -> np.ndarray:
    """For each of `Polynomial.slopes`, the matrix from changes in the data to the estimate's."""
    weighted = slopes.mT @ np.linalg.inv(covariance)
    return np.linalg.solve(weighted @ slopes + np.diag(prior_sd**-2.0), weighted)


def fit_ridge(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights from centred `x` to centred `y`, and leave-one-out predictions.

    The fit allows for each column of `x` carrying extra noise of variance `noise`.
    """
    fits = []
    for penalty in _RIDGE_PENALTIES:
        inverse = np.linalg.inv(x.T @ x + len(x) * np.diag(penalty + noise))
        weights = inverse @ (x.T @ y)
        # Centring fitted a constant. Without its share, wide `x` would seem to predict perfectly.
        leverage = 1 / len(x) + (x @ inverse * x).sum(axis=1)
        residuals = (y - x @ weights) / (1 - leverage)[:, None]
        fits.append((np.log(residuals.var(axis=0)).sum(), weights, y - residuals))
    return min(fits, key=lambda fit: fit[0])[1:]


def quadratic_terms(numbers: np.ndarray) -> np.ndarray:
    """The columns and their products, centred and scaled."""
    z = (numbers - numbers.mean(axis=0)) / (numbers.std(axis=0) + 1e-6)
    first, second = np.triu_indices(z.shape[1])
    terms = np.hstack([z, z[:, first] * z[:, second]])
    return (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-6)


def gains_from_knowing(
    known: Mapping[str, np.ndarray], features: np.ndarray, x: np.ndarray
) -> dict[str, float]:
    """For each of the `known`, the fraction that it cuts from the features' errors in `x`."""
    blocks = [x - x.mean(axis=0), *map(quadratic_terms, known.values())]
    features, y = features - features.mean(axis=0), np.hstack(blocks)
    left = y - features @ np.linalg.solve(second_moment(features, 1e-3), features.T @ y / len(y))
    errors, *doubts = np.split(left, np.cumsum([block.shape[1] for block in blocks[:-1]]), axis=1)

    def gain(doubt: np.ndarray) -> float:
        rest = errors - doubt @ np.linalg.solve(
            second_moment(doubt, 1e-6), doubt.T @ errors / len(y)
        )
        chance = doubt.shape[1] / max(len(y) - features.shape[1], len(y) / 2) / 2
        return max(0.0, -np.expm1(np.log(rest.std(axis=0) / errors.std(axis=0)).mean() + chance))

    return dict(zip(known, map(gain, doubts)))


class Classifier(NamedTuple):
    """The chance that a pattern forms, by logistic regression."""

    terms: Monomials
    weights: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, formed: np.ndarray) -> "Classifier":
        terms = Monomials.of(x, 2)
        design = terms(x)
        weights = np.zeros(design.shape[1])
        ridge = np.diag(np.r_[1e-6, np.full(len(weights) - 1, 0.02)])
        for _ in range(_NEWTON_STEPS):
            chance = scipy.special.expit(design @ weights)
            curvature = (design.T * chance * (1 - chance)) @ design + ridge
            weights += np.linalg.solve(curvature, design.T @ (formed - chance) - ridge @ weights)
        return cls(terms, weights)

    def log_chance(self, x: np.ndarray) -> np.ndarray:
        return -np.logaddexp(0.0, -self.terms(x) @ self.weights)
