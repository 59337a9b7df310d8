"""Two models' evidences: the density of their common summaries, averaged over each one's prior."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._emulation.method import TrainingSet
from .._emulation.surrogate import Surrogate, unexplained
from .._runtime.keys import Key, Stream, generator
from .._statistics.regression import Classifier, fit_polynomial, squared_distances
from .summaries import Summaries, learn_summaries

_TAILS = 6  # degrees of freedom. A Gaussian's tails would claim more than simulations can show.
_EMULATION = 0.05  # of one pattern's variance: the emulator's error, which does not average out


class Evidence(NamedTuple):
    """It means something only beside another of the same summaries.

    Attributes:
        log_likelihood: its mean over the posterior. The rest of the evidence is Occam's factor.
        posterior: draws, in the box.
    """

    log_density: float
    log_likelihood: float
    posterior: np.ndarray


def weigh(first: TrainingSet, second: TrainingSet, data: np.ndarray, key: Key) -> list[Evidence]:
    """`data` has the features of each pattern, as the two have them in common."""
    summaries = learn_summaries([first.table.in_common(), second.table.in_common()], data)
    share = _EMULATION + (1 - _EMULATION) / min(first.effective_size, second.effective_size)
    return [
        _integrate(training_set, summaries, side, data, share, generator(key, Stream.EVIDENCE))
        for side, training_set in enumerate((first, second))
    ]


def residuals(training_set: TrainingSet, evidence: Evidence, data: np.ndarray) -> np.ndarray:
    """Data minus model for each common feature, in standard deviations of one pattern."""
    surrogate = Surrogate(training_set.table.in_common())
    expected = surrogate.mean(evidence.posterior).mean(axis=0)
    return surrogate.standardise(data).mean(axis=0) - expected


def _integrate(
    training_set: TrainingSet,
    summaries: Summaries,
    side: int,
    data: np.ndarray,
    share: float,
    rng: np.random.Generator,
) -> Evidence:
    """Outside the region the likelihood is taken to be nil, but the prior's volume there counts.

    Args:
        share: the variance of the data's mean, over that of one pattern.
    """
    region, table = training_set.region, training_set.table.in_common()
    mean, scatter = fit_polynomial(table.x[table.formed], summaries.held_out[side])
    bias, doubt = _solver_error(training_set, summaries)
    root = np.linalg.cholesky(scale := share * _student_scale(scatter) + doubt)
    bias = unexplained(bias, mean.slopes(training_set.best[None])[0], scale, region.transform)
    target = summaries(data).mean(axis=0) - bias
    forming = Classifier.fit(table.x, table.formed)

    def log_likelihood(x: np.ndarray) -> np.ndarray:
        return _log_student(target - mean(x), root) + forming.log_chance(x)

    found = region.posterior(log_likelihood, rng)
    posterior = region.transform.to_box(found.points)
    return Evidence(found.log_integral, float(log_likelihood(posterior).mean()), posterior)


def _solver_error(training_set: TrainingSet, summaries: Summaries) -> tuple[np.ndarray, np.ndarray]:
    """The shift of the summaries in accurate repeats, and the covariance of what may be left."""
    repeats = training_set.repeats
    before, after = (summaries(p.in_common().features) for p in (repeats.before, repeats.after))
    count = max(len(after), 1)
    bias = (after - before).sum(axis=0) / count
    noise = (after - before - bias) / count
    return bias, noise.T @ noise + repeats.remainder**2 * np.outer(bias, bias)


def _student_scale(rows: np.ndarray) -> np.ndarray:
    """The scale matrix of a centred Student's t, by expectation-maximisation."""
    size, weights = rows.shape[1], np.ones(len(rows))
    for _ in range(8):
        scale = (rows.T * weights) @ rows / weights.sum() + 1e-12 * np.eye(size)
        weights = (_TAILS + size) / (_TAILS + squared_distances(rows, scale))
    return scale


def _log_student(rows: np.ndarray, root: np.ndarray) -> np.ndarray:
    size, squares = len(root), (np.linalg.solve(root, rows.T) ** 2).sum(axis=0)
    height = scipy.special.gammaln((_TAILS + size) / 2) - scipy.special.gammaln(_TAILS / 2)
    volume = size / 2 * np.log(_TAILS * np.pi) + np.log(np.diag(root)).sum()
    return height - volume - (_TAILS + size) / 2 * np.log1p(squares / _TAILS)
