"""Small closed-form regressions, each judged by leaving one point out."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

from .region import covariance_root

_HIGHEST_DEGREE = 5
_ROWS_PER_TERM = 5  # of a polynomial, at least
_RIDGE_PENALTIES = np.geomspace(1e-4, 0.3, 8)
_NEWTON_STEPS = 15


class Monomials(NamedTuple):
    """Products of whitened coordinates, in order of degree."""

    centre: np.ndarray
    whiten: np.ndarray
    factors: np.ndarray  # [term, factor]: 0 picks the constant 1, and i the i-th coordinate

    @classmethod
    def of(cls, x: np.ndarray, degree: int) -> "Monomials":
        factors = itertools.combinations_with_replacement(range(x.shape[1] + 1), degree)
        table = np.array(sorted(factors, key=np.count_nonzero))
        return cls(x.mean(axis=0), np.linalg.inv(covariance_root(x)).T, table)

    def affine(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centre) @ self.whiten
        return np.concatenate([np.ones_like(z[..., :1]), z], axis=-1)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        affine = np.ascontiguousarray(self.affine(x).T)  # whole rows are quicker to pick
        return functools.reduce(np.multiply, (affine[column] for column in self.factors.T)).T

    def nearest(self, x: np.ndarray, point: np.ndarray, count: int) -> np.ndarray:
        """The indices of the rows of `x` that are closest to `point`."""
        return np.argsort(np.linalg.norm((x - point) @ self.whiten, axis=1))[:count]


def whitened(x: np.ndarray) -> np.ndarray:
    """The rows, with no mean and a unit covariance."""
    return Monomials.of(x, 1).affine(x)[:, 1:]


def second_moment(rows: np.ndarray) -> np.ndarray:
    return rows.T @ rows / len(rows) + 1e-14 * np.eye(rows.shape[1])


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
    coefficients: np.ndarray  # [term, output], zero above the chosen degree
    uncertainty: np.ndarray  # of those, for unit noise

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.terms(x) @ self.coefficients

    def leverage(self, x: np.ndarray) -> np.ndarray:
        """The variance of the fitted value, as a fraction of the noise's."""
        terms = self.terms(x)
        return ((terms @ self.uncertainty) * terms).sum(axis=-1)


def fit_polynomial(x: np.ndarray, y: np.ndarray) -> tuple[Polynomial, np.ndarray]:
    """Least squares of the degree that predicts best, and its leave-one-out residuals."""
    count, size = x.shape
    lengths = [math.comb(size + degree, degree) for degree in range(1, _HIGHEST_DEGREE + 1)]
    lengths = lengths[:1] + [length for length in lengths[1:] if _ROWS_PER_TERM * length <= count]
    terms = Monomials.of(x, len(lengths))
    design = terms(x)
    fits = []
    for length in lengths:
        used, unused = design[:, :length], design.shape[1] - length
        inverse = np.linalg.inv(used.T @ used + 1e-3 * np.eye(length))
        coefficients = inverse @ (used.T @ y)
        residuals = (y - used @ coefficients) / (1 - (used @ inverse * used).sum(axis=1))[:, None]
        polynomial = Polynomial(
            terms, np.pad(coefficients, ((0, unused), (0, 0))), np.pad(inverse, (0, unused))
        )
        fits.append((np.log(residuals.var(axis=0) + 1e-12).sum(), polynomial, residuals))
    return min(fits, key=lambda fit: fit[0])[1:]


def fit_ridge(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights from centred `x` to centred `y`, and leave-one-out predictions.

    The fit allows for each column of `x` carrying extra noise of variance `noise`.
    """
    fits = []
    for penalty in _RIDGE_PENALTIES:
        inverse = np.linalg.inv(x.T @ x + len(x) * np.diag(penalty + noise))
        weights = inverse @ (x.T @ y)
        residuals = (y - x @ weights) / (1 - (x @ inverse * x).sum(axis=1))[:, None]
        fits.append((np.log(residuals.var(axis=0)).sum(), weights, y - residuals))
    return min(fits, key=lambda fit: fit[0])[1:]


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
