"""The law of the summaries' scatter, checked on simulations that it was not fitted to."""

import numpy as np
import scipy.special

from .._statistics.coverage import HeldOut, judge
from .._statistics.regression import bootstrap_means, second_moment, squared_distances
from .scatter import MOST_COMPONENTS, Scatter

_PRICE = 3.0  # in log density, of one more component
_FEWEST_CLOSE = 50  # held-out simulations near the data
_MEANS = 500


def fit_scatter(
    affine: np.ndarray, residuals: np.ndarray, rng: np.random.Generator
) -> tuple[Scatter, HeldOut]:
    """Choose the number of components on held-out rows, which come nearest the data first."""
    held = np.arange(len(affine)) % 3 == 0
    trials = [
        Scatter.fit(affine[~held], residuals[~held], k + 1, rng) for k in range(MOST_COMPONENTS)
    ]
    scores = [trial.log_density(affine[held], residuals[held]).sum() for trial in trials]
    best = int(np.argmax(scores - _PRICE * np.arange(MOST_COMPONENTS)))
    close = np.flatnonzero(held)[: max(held.sum() // 2, _FEWEST_CLOSE)]
    levels = trials[best].levels(affine[close], residuals[close], rng)
    verdict = judge(levels, residuals.shape[1], len(close))
    return Scatter.fit(affine, residuals, best + 1, rng), verdict


def check_mean_of(n: int, residuals: np.ndarray, rng: np.random.Generator) -> HeldOut:
    """Whether means of `n` held-out residuals follow the Gaussian that the others predict."""
    levels = []
    for fitted, held in ((residuals[::2], residuals[1::2]), (residuals[1::2], residuals[::2])):
        means = bootstrap_means(held - held.mean(axis=0), n, _MEANS, rng)
        squares = squared_distances(means, second_moment(fitted) / n)
        levels.append(scipy.special.chdtr(residuals.shape[1], squares))
    return judge(np.concatenate(levels), residuals.shape[1], len(residuals))
