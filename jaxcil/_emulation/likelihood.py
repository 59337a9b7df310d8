"""The emulated likelihood, of one regression summary for each parameter.

A long feature vector is far from Gaussian. A few linear summaries of it keep nearly all its
information, and have a law that a thousand simulations can learn and check.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .mixture import MOST_COMPONENTS, Mixture
from .regression import Classifier, Polynomial, fit_polynomial, fit_ridge, whitened
from .sharing import Sharing, camera_emphasis
from .surrogate import Shifts, Surrogate

_LEVEL = 0.9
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


class HeldOut(NamedTuple):
    """How the likelihood did on simulations that it was not fitted to."""

    coverage: float  # of its 90% regions
    gap: float  # the largest between nominal and actual coverage, over all levels
    failed: bool
    widening: float  # of its variance, to make up for a shortfall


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
    x, features, n = surrogate.x[alike], surrogate.features[alike], len(data)
    centre = features.mean(axis=0)
    targets = whitened(x)
    emphasis = camera_emphasis(surrogate, n)[alike]
    weights, summaries = fit_ridge(features - centre + emphasis, targets, discrepancy)
    overfit = _overfit(targets, summaries, (features - centre + emphasis) @ weights)
    summaries -= emphasis @ weights
    mean, residuals = fit_polynomial(x, summaries)

    moved = shifts.rows @ weights
    bias = moved.mean(axis=0)
    observed = (surrogate.standardise(data) - centre) @ weights
    target = observed.mean(axis=0) - bias
    misfit = (weights.T * discrepancy) @ weights
    systematic = _second_moment(moved - bias) / len(moved) + misfit
    if not rounding_measured:
        systematic += _ROUNDING**2 * mean.terms.whiten.T @ mean.terms.whiten
    left = shifts.remainder**2 * np.outer(bias, bias)

    order = mean.terms.nearest(x, near, len(x))
    local = residuals[order[: max(len(x) // 3, 100)]]
    one = _second_moment(local)
    averaged = one / n
    if n == 1:
        scatter, held_out = _fit_mixture(mean.terms.affine(x[order]), residuals[order], rng)
        widening = held_out.widening * max(oddness, 1)
        single = scatter = scatter.widened(widening, systematic + left)
    else:
        held_out = _check_mean_of(n, local, rng)
        systematic += float(mean.leverage(near)) * one + _lack_of_fit(residuals[order])
        each = held_out.widening * one
        if sharing.is_none:
            # A kind of pattern too rare to be among the simulations can drag the data's mean far.
            of_mean = _larger(each, _second_moment(observed - observed.mean(axis=0))) / n
        else:
            of_mean = averaged = sharing.covariance_of_mean(each, observed, surrogate, weights)
        scatter = Mixture.gaussian(of_mean + systematic + left)
        single = Mixture.gaussian(one + systematic + left)
    likelihood = Likelihood(target, mean, scatter, classifier)
    as_one = likelihood._replace(scatter=single)
    return Emulator(likelihood, as_one, held_out, bias, averaged + systematic, misfit, overfit)


def _overfit(targets: np.ndarray, held_out: np.ndarray, fitted: np.ndarray) -> float:
    """A regression on endless rows would err by the geometric mean of these two errors."""
    ratios = np.var(targets - fitted, axis=0) / np.var(targets - held_out, axis=0)
    return float(1 - np.sqrt(ratios).mean())


def _second_moment(rows: np.ndarray) -> np.ndarray:
    return rows.T @ rows / len(rows) + 1e-14 * np.eye(rows.shape[1])


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is at least as wide as both, in every direction."""
    ratios, directions = scipy.linalg.eigh(second, first)
    axes = first @ directions
    return axes * np.maximum(ratios, 1) @ axes.T


def _fit_mixture(
    affine: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
) -> tuple[Mixture, HeldOut]:
    """Choose the number of components on held-out rows, which come nearest the data first."""
    held = np.arange(len(affine)) % 3 == 0
    trials = [
        Mixture.fit(affine[~held], residuals[~held], k + 1, rng) for k in range(MOST_COMPONENTS)
    ]
    scores = [trial.log_density(affine[held], residuals[held]).sum() for trial in trials]
    best = int(np.argmax(scores - 3 * np.arange(MOST_COMPONENTS)))
    close = np.flatnonzero(held)[: max(held.sum() // 2, 50)]
    levels = trials[best].levels(affine[close], residuals[close], rng)
    return Mixture.fit(affine, residuals, best + 1, rng), judge(
        levels, residuals.shape[1], len(close)
    )


def _check_mean_of(n: int, residuals: np.ndarray, rng: np.random.Generator) -> HeldOut:
    """Whether means of `n` held-out residuals follow the Gaussian that the others predict."""
    levels = []
    for fitted, held in ((residuals[::2], residuals[1::2]), (residuals[1::2], residuals[::2])):
        means = (
            rng.multinomial(n, np.full(len(held), 1 / len(held)), 500)
            @ (held - held.mean(axis=0))
            / n
        )
        squares = (np.linalg.solve(_second_moment(fitted) / n, means.T).T * means).sum(axis=1)
        levels.append(scipy.special.chdtr(residuals.shape[1], squares))
    return judge(np.concatenate(levels), residuals.shape[1], len(residuals))


def judge(levels: np.ndarray, dimension: int, independent: int) -> HeldOut:
    """Compare claimed with actual coverage.

    Args:
        levels: the smallest region that holds each held-out point, as the mass that it claims.
        independent: how many independent simulations those rest on.
    """
    coverage = float(np.mean(levels <= _LEVEL))
    middles = (np.arange(len(levels)) + 0.5) / len(levels)
    gap = float(np.abs(np.sort(levels) - middles).max() + middles[0])  # Kolmogorov's distance
    error = (_LEVEL * (1 - _LEVEL) / independent) ** 0.5
    needed, reached = scipy.special.chdtri(dimension, [1 - _LEVEL, 1 - max(coverage, 0.05)])
    widening = float(needed / reached) if coverage < _LEVEL - error else 1.0
    failed = coverage < _LEVEL - 0.05 - 2.5 * error or gap > 0.05 + 1.6 / independent**0.5
    return HeldOut(coverage, gap, failed, widening)


def _lack_of_fit(residuals: np.ndarray) -> np.ndarray:
    """The square of the polynomial's bias near the data, if there is evidence of any.

    Unlike scatter, it does not shrink with more data patterns. Rows come nearest the data first.
    """
    close = residuals[: max(len(residuals) // 12, 30)]
    bias = close.mean(axis=0)
    evidence = len(close) * bias @ np.linalg.solve(_second_moment(close - bias), bias)
    return np.outer(bias, bias) * (evidence > scipy.special.chdtri(len(bias), 0.05))
