"""The emulated likelihood, of one regression summary for each parameter.

A long feature vector is far from Gaussian. A few linear summaries of it keep nearly all its
information, and have a law that a thousand simulations can learn and check.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .held_out import HeldOut, check_mean_of, fit_mixture
from .mixture import Mixture
from .regression import Classifier, Polynomial, fit_polynomial, fit_ridge, second_moment, whitened
from .sharing import Sharing, camera_emphasis
from .surrogate import Shifts, Surrogate

_FEWEST_LOCAL = 100  # simulations near the data, to measure the scatter by
_FEWEST_CLOSE = 30  # the same for the polynomial's bias
_SIGNIFICANCE = 0.05  # of that bias
_ROUNDING = 2e-5  # in the box: how far float32 may shift a parameter, if that is not measured


class Likelihood(NamedTuple):
    target: np.ndarray
    mean: Polynomial
    scatter: Mixture
    classifier: Classifier

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The log likelihood at each row of `x`."""
        density = self.scatter.log_density(self.mean.terms.affine(x), self.target - self.mean(x))
        return density + self.classifier.log_chance(x)


class Emulator(NamedTuple):
    likelihood: Likelihood
    single: Likelihood  # as if the data were one pattern, which sets the region's size
    held_out: HeldOut
    bias: np.ndarray  # of the summaries, from the grid and the solver
    covariance: np.ndarray  # of the data's summaries, apart from what is left of that bias
    misfit: np.ndarray  # the part of that which the discrepancy adds
    overfit: float  # the share of the summaries' variance that more simulations would remove

    @property
    def solver_bias(self) -> float:
        """In standard deviations."""
        return float(np.sqrt(self.bias @ np.linalg.solve(self.covariance, self.bias)))


def emulate(
    surrogate: Surrogate,
    data: np.ndarray,
    sharing: Sharing,
    near: np.ndarray,
    shifts: Shifts,
    discrepancy: np.ndarray,
    rng: np.random.Generator,
    *,
    oddness: float,
    rounding_measured: bool,
) -> Emulator:
    """Learn the summaries and their law from the surrogate's simulations.

    Args:
        near: a point close to the posterior, where the likelihood matters.
        discrepancy: the variance by which each feature may differ from the model's.
        oddness: see Misfit. A pattern that is odd in its other features, such as one caught as a
            stripe breaks, errs that much more in its summaries too.
    """
    alike, classifier = surrogate.resembling(data)
    summaries = _learn_summaries(surrogate, alike, data, discrepancy)
    weights, mean = summaries.weights, summaries.mean

    bias, systematic = _mean_and_its_covariance(shifts.rows @ weights)
    systematic += (misfit := (weights.T * discrepancy) @ weights)
    if not rounding_measured:
        systematic += _ROUNDING**2 * mean.terms.whiten.T @ mean.terms.whiten
    left = shifts.remainder**2 * np.outer(bias, bias)

    summaries = summaries.nearest_first(near)
    if len(data) == 1:
        scatter = _of_one(summaries, systematic, left, oddness, rng)
    else:
        scatter = _of_a_mean(summaries, systematic, left, near, surrogate, sharing, rng)
    likelihood = Likelihood(summaries.observed.mean(axis=0) - bias, mean, scatter.law, classifier)
    single = likelihood._replace(scatter=scatter.single)
    return Emulator(
        likelihood, single, scatter.held_out, bias, scatter.covariance, misfit, summaries.overfit
    )


class _Summaries(NamedTuple):
    """Regression estimates of the parameters, from the features.

    Attributes:
        mean: how they depend on the parameters.
        residuals: about that, of the simulations at `x`, each left out in turn.
        observed: those of each data pattern.
    """

    weights: np.ndarray
    mean: Polynomial
    x: np.ndarray
    residuals: np.ndarray
    observed: np.ndarray
    overfit: float

    def nearest_first(self, point: np.ndarray) -> "_Summaries":
        order = self.mean.terms.nearest(self.x, point, len(self.x))
        return self._replace(x=self.x[order], residuals=self.residuals[order])

    @property
    def local(self) -> np.ndarray:
        """The residuals of the nearest third."""
        return self.residuals[: max(len(self.x) // 3, _FEWEST_LOCAL)]


class _Scatter(NamedTuple):
    """Of the data's summaries about their mean. See Emulator."""

    law: Mixture
    single: Mixture
    held_out: HeldOut
    covariance: np.ndarray


def _learn_summaries(
    surrogate: Surrogate, alike: np.ndarray, data: np.ndarray, discrepancy: np.ndarray
) -> _Summaries:
    x, features = surrogate.x[alike], surrogate.features[alike]
    centre, targets = features.mean(axis=0), whitened(x)
    emphasis = camera_emphasis(surrogate, len(data))[alike]
    inputs = features - centre + emphasis
    weights, held_out = fit_ridge(inputs, targets, discrepancy)
    mean, residuals = fit_polynomial(x, held_out - emphasis @ weights)
    observed = (surrogate.standardise(data) - centre) @ weights
    overfit = _overfit(targets, held_out, inputs @ weights)
    return _Summaries(weights, mean, x, residuals, observed, overfit)


def _of_one(
    summaries: _Summaries,
    systematic: np.ndarray,
    left: np.ndarray,
    oddness: float,
    rng: np.random.Generator,
) -> _Scatter:
    law, check = fit_mixture(summaries.mean.terms.affine(summaries.x), summaries.residuals, rng)
    law = law.widened(check.widening * max(oddness, 1), systematic + left)
    return _Scatter(law, law, check, second_moment(summaries.local) + systematic)


def _of_a_mean(
    summaries: _Summaries,
    systematic: np.ndarray,
    left: np.ndarray,
    near: np.ndarray,
    surrogate: Surrogate,
    sharing: Sharing,
    rng: np.random.Generator,
) -> _Scatter:
    """A Gaussian, to which the polynomial's own error is added."""
    observed, n, one = summaries.observed, len(summaries.observed), second_moment(summaries.local)
    check = check_mean_of(n, summaries.local, rng)
    emulation = float(summaries.mean.leverage(near)) * one + _lack_of_fit(summaries.residuals)
    systematic, each = systematic + emulation, check.widening * one
    if sharing.is_none:
        # A kind of pattern too rare to be among the simulations can drag the data's mean far.
        of_mean = _larger(each, second_moment(observed - observed.mean(axis=0))) / n
        averaged = one / n
    else:
        averaged = sharing.covariance_of_mean(each, observed, surrogate, summaries.weights)
        of_mean = averaged
    law, single = (Mixture.gaussian(scatter + systematic + left) for scatter in (of_mean, one))
    return _Scatter(law, single, check, averaged + systematic)


def _mean_and_its_covariance(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = rows.mean(axis=0)
    return mean, second_moment(rows - mean) / len(rows)


def _overfit(targets: np.ndarray, held_out: np.ndarray, fitted: np.ndarray) -> float:
    """A regression on endless rows would err by the geometric mean of these two errors."""
    ratios = np.var(targets - fitted, axis=0) / np.var(targets - held_out, axis=0)
    return float(1 - np.sqrt(ratios).mean())


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is at least as wide as both, in every direction."""
    ratios, directions = scipy.linalg.eigh(second, first)
    axes = first @ directions
    return axes * np.maximum(ratios, 1) @ axes.T


def _lack_of_fit(residuals: np.ndarray) -> np.ndarray:
    """The square of the polynomial's bias near the data, if there is evidence of any.

    Unlike scatter, it does not shrink with more data patterns. Rows come nearest the data first.
    """
    close = residuals[: max(len(residuals) // 12, _FEWEST_CLOSE)]
    bias = close.mean(axis=0)
    evidence = len(close) * bias @ np.linalg.solve(second_moment(close - bias), bias)
    return np.outer(bias, bias) * (evidence > scipy.special.chdtri(len(bias), _SIGNIFICANCE))
