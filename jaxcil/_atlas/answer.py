"""The posterior of a picture, given what is known of it. Nothing is solved."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._problem.linear_theory import Waves
from .._problem.posterior import REJECTION
from .._problem.simulator import PREDICTED
from .._statistics.mixture import Mixture, log_sum_exp, softmax
from .._statistics.regression import compress
from . import theory
from .calibration import ranks_of
from .estimator import Estimator
from .misfit import PredictiveCheck, check_misfit
from .tiles import Measured

_ROWS = 64  # inputs over which a posterior is pooled
_TRIED = 1000  # draws, of which the most probable is taken


class Query(NamedTuple):
    """A picture, and what is known of it.

    Attributes:
        scales: equally probable values of its scale, rising; one if it is known. See `Views`.
        open: whether those are only the ones that the model can make.
        specimen, lens: the range of the normal score of each target that is stated, by its axis.
    """

    tiles: Measured
    scales: np.ndarray
    open: bool
    specimen: dict[int, np.ndarray]
    lens: dict[int, np.ndarray]


class Answer(NamedTuple):
    """Draws and estimates are the scores of the atlas's targets, and then the scale.

    Attributes:
        shift: how far they were moved for the solver's error, in standard deviations.
        own: the posterior of the parameters.
        typical: the picture as a standardised input, at a likely scale.
        rows: the inputs whose posteriors were pooled.
        log_support: how much likelier the picture is for what is stated of its specimen.
    """

    draws: np.ndarray
    best: np.ndarray
    shift: float
    check: PredictiveCheck
    own: Mixture
    typical: np.ndarray
    rows: np.ndarray
    log_support: float

    def imitations(self, estimator: Estimator) -> np.ndarray:
        """Of the gallery's pictures whose parameters are probable, the nearest in features."""
        examples, shown = estimator.examples, estimator.examples.pictured
        heights = self.own.log_density(examples.parameters.T[shown].astype(float))
        probable = np.argsort(-heights)[: max(PREDICTED, len(heights) // 4)]
        nearest = _nearest(examples.inputs[shown[probable]], self.typical)
        return examples.pictures(probable[nearest[:PREDICTED]])

    def waves(self, estimator: Estimator, asked: Query, rng: np.random.Generator) -> Waves:
        """Draws of the fastest one."""
        stated = {
            axis - estimator.size + theory.SIZE: ends for axis, ends in asked.specimen.items()
        }
        pooled, _ = _pooled(estimator.theories(self.rows), asked._replace(specimen=stated, lens={}))
        return theory.as_waves(pooled.sample(rng, _TRIED), estimator.theory_units)


def answer(estimator: Estimator, asked: Query, count: int, rng: np.random.Generator) -> Answer:
    """With `count` draws."""
    rows, edges, scale_support, scale_test = _at_each_scale(estimator, asked)
    typical, size = rows[len(rows) // 2], estimator.size
    pooled, support = _pooled(estimator.posteriors(rows), asked)
    # A Bayes factor that is this low is at most this probable.
    tests = [scale_test] * (not asked.open) + [np.exp(min(support, 0))] * bool(asked.specimen)
    alike = check_misfit(estimator, asked.tiles, typical, pooled.shares @ pooled.means, tests)
    if alike.p_value < REJECTION:  # the closest imitations answer, so nothing is extrapolated
        rows = estimator.examples.inputs[_nearest(estimator.examples.inputs, typical)[:_ROWS]]
        edges = np.outer(estimator.scale_of(rows), [1, 1]).clip(asked.scales[0], asked.scales[-1])
        pooled, _ = _pooled(estimator.posteriors(rows), asked._replace(specimen={}))

    components = rng.choice(len(pooled.shares), count, p=pooled.shares)
    scales = rng.uniform(*edges[components * len(rows) // len(pooled.shares)].T)
    draws = np.column_stack([pooled.sample_from(components, rng), scales])
    best = _most_probable(draws, own := pooled.marginal(slice(size)))

    shift = np.r_[1, draws[:, :size].mean(axis=0)] @ estimator.shift
    move = np.pad(np.nan_to_num(shift) * draws[:, :size].std(axis=0), (0, len(best) - size))
    return Answer(
        draws=draws - rng.normal(1, 1, (count, 1)) * move,  # it may be off by its own size
        best=best - move,
        shift=float(np.linalg.norm(shift)),
        check=alike,
        own=own,
        typical=typical,
        rows=rows,
        log_support=scale_support + support,
    )


def _pooled(each: Mixture, asked: Query) -> tuple[Mixture, float]:
    """The rows' mixtures as one, given what is stated; and the log Bayes factor for that."""
    pooled = Mixture._make(x.reshape(-1, *x.shape[2:]) for x in each)
    pooled, support = pooled._replace(shares=pooled.shares / len(each.shares)), 0.0
    for axis, ends in (asked.specimen | asked.lens).items():
        pooled, log_mass = pooled.within(axis, *ends)
        if axis in asked.specimen:
            support += log_mass - np.log(np.ptp(scipy.special.ndtr(ends)))
    return pooled, float(support)


def _most_probable(draws: np.ndarray, own: Mixture) -> np.ndarray:
    """In the parameters, which are the axes of `own`. The rest are typical of nearby draws."""
    scores = draws[:, : own.means.shape[1]]
    best = scores[own.log_density(scores[:_TRIED]).argmax()]
    near = np.argsort(np.abs(scores - best).sum(axis=1))[: 1 + len(draws) // 20]
    return np.r_[best, np.median(draws[near, len(best) :], axis=0)]


def _at_each_scale(
    estimator: Estimator, asked: Query
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Standardised inputs for equally probable bands of the scale, and the edges of those bands.

    Then the log Bayes factor for the scales that are allowed, against one that is known only to a
    decade, and their p-value.
    """
    centre, unit = estimator.centre[-1], estimator.unit[-1]
    row, scales = estimator.standardised(np.r_[asked.tiles.mean, 0]), (asked.scales - centre) / unit
    each = estimator.scales(row[None])
    heights = Mixture._make(x[0] for x in each).log_density(scales[:, None]) - np.log(unit)
    bands, shares = min(_ROWS, len(heights)), softmax(heights)
    ends = np.interp(np.linspace(1e-4, 1 - 1e-4, bands + 1), shares.cumsum() - shares / 2, scales)
    edges, rows = np.c_[ends[:-1], ends[1:]], np.tile(row, (bands, 1))
    rows[:, -1] = edges.mean(axis=1)
    support = 0.0 if asked.open else log_sum_exp(heights) + np.log(np.log(10) / len(heights))
    low, high = ranks_of(scales[[0, -1], None], each)[:, 0]
    return rows, centre + unit * edges, float(support), min(1.0, 2 * high, 2 * (1 - low))


def _nearest(inputs: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return np.argsort(np.linalg.norm(compress(inputs.astype("f4")) - compress(typical), axis=1))
