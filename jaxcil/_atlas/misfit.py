"""Whether an atlas holds anything like a picture. Each tile is held to the standard of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._statistics.regression import compress, shrunk_covariance, squared_distances
from .estimator import Estimator
from .tiles import Measured, is_arrangement

_NEIGHBOURS, _FOLDS = 1500, 2
_FEWEST_TESTS = 400  # of the neighbours, or else the nearer third
_UNMODELLED = 0.02  # of each feature's variance: what compression and resampling may do to it


class PredictiveCheck(NamedTuple):
    """Of a picture to the examples.

    Attributes:
        residuals: of each feature and then of the scale, in their standard deviations.
        neighbours: the examples with the nearest posteriors, the nearest first.
    """

    p_value: float
    residuals: np.ndarray
    neighbours: np.ndarray


def check_misfit(
    estimator: Estimator,
    tiles: Measured,
    typical: np.ndarray,
    summary: np.ndarray,
    tests: Sequence[float],
) -> PredictiveCheck:
    """By the shapes in the picture, by their arrangement, and by the p-values of other `tests`.

    The worst counts, with Šidák's correction.

    Args:
        typical: the tiles' mean as a standardised input, at a likely scale.
        summary: the posterior's mean.
    """
    rows = estimator.standardised(np.c_[tiles.rows, np.zeros(len(tiles.rows))])
    context, kept = slice(-3, -1), estimator.examples
    apart = np.c_[kept.summaries.T - summary, (kept.inputs[:, context] - typical[context]) / 2]
    near = np.argsort(np.square(apart).sum(axis=1))[:_NEIGHBOURS]
    examples = compress(kept.inputs[near])
    centre, unit = examples.mean(axis=0), examples.std(axis=0) + 0.01
    usual, own, mean = ((x - centre) / unit for x in (examples, compress(rows), compress(typical)))

    misses = estimator.misarranged(rows)
    odder = np.sum(estimator.oddities >= np.exp(np.log(np.abs(misses).mean(axis=1)).mean()))
    tests = [_rarity(own[:, :-1], usual[:, :-1], kept.solves[near]), *tests]
    tests.append((1 + odder) / (1 + len(estimator.oddities)))
    residuals = np.r_[mean[:-3], mean[-1]]
    residuals[:-1][is_arrangement()] = np.average(misses, 0, tiles.shares)
    least = max(
        min(tests), 1 / (1 + len(estimator.oddities))
    )  # which is all that examples can show
    return PredictiveCheck(float(1 - (1 - least) ** len(tests)), residuals, near)


def _rarity(own: np.ndarray, usual: np.ndarray, solves: np.ndarray) -> float:
    """The share of the nearer `usual` rows whose Mahalanobis distance from the rest is greater."""
    folds, rarer = solves % _FOLDS, 0
    tested = np.arange(len(usual)) < max(_FEWEST_TESTS, len(usual) // 3)
    for fold in range(_FOLDS):
        scatter = shrunk_covariance(usual[folds != fold]) + _UNMODELLED * np.eye(own.shape[1])
        logs = np.log(squared_distances(np.vstack([own, usual[tested & (folds == fold)]]), scatter))
        rarer += int(np.sum(logs[len(own) :] >= logs[: len(own)].mean()))
    return (1 + rarer) / (1 + tested.sum())
