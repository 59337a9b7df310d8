"""Whether a likelihood's regions hold as many unseen simulations as they claim to."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .mixture import MOST_COMPONENTS, Mixture
from .regression import bootstrap_means, second_moment, squared_distances

_LEVEL = 0.9
_SLACK = 0.05  # in coverage, beyond what chance explains, at which the check fails
_STANDARD_ERRORS = 2.5  # that chance may explain
_KOLMOGOROV = 1.6  # the same for the gap over all levels: its critical value at 1%
_LEAST_COVERAGE = 0.05  # that a widening is computed from
_PRICE = 3.0  # in log density, of one more component
_FEWEST_CLOSE = 50  # held-out simulations near the data
_MEANS = 500


class HeldOut(NamedTuple):
    """How the likelihood did on simulations that it was not fitted to."""

    coverage: float  # of its 90% regions
    gap: float  # the largest between nominal and actual coverage, over all levels
    failed: bool
    widening: float  # of its variance, to make up for a shortfall


def fit_mixture(
    affine: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
) -> tuple[Mixture, HeldOut]:
    """Choose the number of components on held-out rows, which come nearest the data first."""
    held = np.arange(len(affine)) % 3 == 0
    trials = [
        Mixture.fit(affine[~held], residuals[~held], k + 1, rng) for k in range(MOST_COMPONENTS)
    ]
    scores = [trial.log_density(affine[held], residuals[held]).sum() for trial in trials]
    best = int(np.argmax(scores - _PRICE * np.arange(MOST_COMPONENTS)))
    close = np.flatnonzero(held)[: max(held.sum() // 2, _FEWEST_CLOSE)]
    levels = trials[best].levels(affine[close], residuals[close], rng)
    verdict = judge(levels, residuals.shape[1], len(close))
    return Mixture.fit(affine, residuals, best + 1, rng), verdict


def check_mean_of(n: int, residuals: np.ndarray, rng: np.random.Generator) -> HeldOut:
    """Whether means of `n` held-out residuals follow the Gaussian that the others predict."""
    levels = []
    for fitted, held in ((residuals[::2], residuals[1::2]), (residuals[1::2], residuals[::2])):
        means = bootstrap_means(held - held.mean(axis=0), n, _MEANS, rng)
        squares = squared_distances(means, second_moment(fitted) / n)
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
    needed, reached = scipy.special.chdtri(
        dimension, [1 - _LEVEL, 1 - max(coverage, _LEAST_COVERAGE)]
    )
    widening = float(needed / reached) if coverage < _LEVEL - error else 1.0
    short = coverage < _LEVEL - _SLACK - _STANDARD_ERRORS * error
    failed = short or gap > _SLACK + _KOLMOGOROV / independent**0.5
    return HeldOut(coverage, gap, failed, widening)
