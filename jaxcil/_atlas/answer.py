"""The posterior of a picture, and whether the atlas holds anything like it. Nothing is solved."""

from typing import NamedTuple

import numpy as np

from .._problem.findings import REJECTION
from .._problem.posing import PREDICTED
from .._statistics.mixture import Mixture, log_sum_exp, softmax
from .._statistics.regression import (
    compress,
    gains_from_knowing,
    shrunk_covariance,
    squared_distances,
)
from .camera import EFFECTS, LENS
from .learnt import EXAMPLES, Learnt, means_of

_ROWS = 64  # inputs over which a posterior is pooled
_NEIGHBOURS, _FOLDS = 1500, 4
_FEWEST_TESTS = 200  # of the neighbours, or else the nearer third
_UNMODELLED = 0.01  # of each feature's variance: what compression and resampling may do to it
_TRIED = 1000  # draws, of which the most probable is taken
_SHARPEST = 0.2  # in normal scores: how well a stated blur or noise is believed


class Question(NamedTuple):
    """A picture, and what is known of it.

    Attributes:
        turned: it was turned over, to have a positive skewness.
        scales: equally probable values of its scale, rising; one if it is known. See `Views`.
        lens: for each of `LENS` that is stated, the range of its normal score.
    """

    features: np.ndarray
    context: np.ndarray
    turned: bool
    scales: np.ndarray
    lens: dict[str, np.ndarray]


class Likeness(NamedTuple):
    """Of a picture to the examples that are nearest to it.

    Attributes:
        residuals: of each feature and then of the scale, in their standard deviations.
        turned: the share of the examples that were turned over.
        gains: see `gains_from_knowing`.
    """

    p_value: float
    residuals: np.ndarray
    turned: float
    gains: dict[str, float]


class Answer(NamedTuple):
    """Draws and estimates are the scores of the parameters and of `LENS`, and then the scale.

    Attributes:
        shift: how far they were moved for the solver's error, in standard deviations.
        imitations: which of the gallery, the most alike first.
        log_scale_density: of the known scale given the picture, or its mean over the prior.
    """

    draws: np.ndarray
    best: np.ndarray
    shift: float
    likeness: Likeness
    imitations: np.ndarray
    log_scale_density: float


def answer(learnt: Learnt, asked: Question, count: int, rng: np.random.Generator) -> Answer:
    """With `count` draws."""
    rows, edges, log_density = _at_each_scale(learnt, asked)
    typical, size = rows[len(rows) // 2], learnt.x.shape[1]
    likeness = _likeness(learnt, typical)
    distances = np.linalg.norm(
        compress(learnt.inputs.astype(np.float32)) - compress(typical), axis=1
    )
    if likeness.p_value < REJECTION:  # the closest imitations answer, so nothing is extrapolated
        rows = learnt.inputs[np.argsort(distances)[:_ROWS]].astype(float)
        edges = np.outer(learnt.scale_of(rows), [1, 1]).clip(asked.scales[0], asked.scales[-1])

    pooled = _pooled(learnt.posteriors(rows), asked.lens, size)
    components = rng.choice(len(pooled.shares), count, p=pooled.shares)
    scales = rng.uniform(*edges[components * len(rows) // len(pooled.shares)].T)
    draws = np.column_stack([pooled.sample_from(components, rng), scales])
    own = pooled.marginal(slice(size))
    best = _most_probable(draws, own)

    shift = np.r_[1, draws[:, :size].mean(axis=0)] @ learnt.shift
    move = np.pad(np.nan_to_num(shift) * draws[:, :size].std(axis=0), (0, len(LENS) + 1))
    imitations = _imitations(learnt, own, rng)
    return Answer(
        draws=draws - rng.normal(1, 1, (count, 1)) * move,  # it may be off by its own size
        best=best - move,
        shift=float(np.linalg.norm(shift)),
        likeness=likeness,
        imitations=imitations[np.argsort(distances[EXAMPLES * imitations])],
        log_scale_density=log_density,
    )


def _pooled(each: Mixture, lens: dict[str, np.ndarray], size: int) -> Mixture:
    """The rows' mixtures as one, given what is stated of the lens, whose axes start at `size`."""
    pooled = Mixture._make(x.reshape(-1, *x.shape[2:]) for x in each)
    pooled = pooled._replace(shares=pooled.shares / len(each.shares))
    for name, (low, high) in lens.items():
        sd = np.hypot((high - low) / 12**0.5, _SHARPEST)
        pooled = pooled.given(size + LENS.names.index(name), (low + high) / 2, sd)
    return pooled


def _most_probable(draws: np.ndarray, own: Mixture) -> np.ndarray:
    """In the parameters, which are the axes of `own`. The rest are typical of nearby draws."""
    scores = draws[:, : own.means.shape[1]]
    best = scores[own.log_density(scores[:_TRIED]).argmax()]
    near = np.argsort(np.abs(scores - best).sum(axis=1))[: 1 + len(draws) // 20]
    return np.r_[best, np.median(draws[near, len(best) :], axis=0)]


def _at_each_scale(learnt: Learnt, asked: Question) -> tuple[np.ndarray, np.ndarray, float]:
    """Standardised inputs for equally probable bands of the scale, and the edges of those bands."""
    centre, unit = learnt.centre, learnt.unit
    row = (np.r_[asked.features, asked.context, 0] - centre) / unit
    law = Mixture._make(x[0] for x in learnt.scales(row[None]))
    heights = law.log_density((asked.scales[:, None] - centre[-1]) / unit[-1]) - np.log(unit[-1])
    bands, shares = min(_ROWS, len(heights)), softmax(heights)
    ends = np.interp(
        np.linspace(1e-4, 1 - 1e-4, bands + 1), shares.cumsum() - shares / 2, asked.scales
    )
    edges, rows = np.c_[ends[:-1], ends[1:]], np.tile(row, (bands, 1))
    rows[:, -1] = (edges.mean(axis=1) - centre[-1]) / unit[-1]
    return rows, edges, float(log_sum_exp(heights) - np.log(len(heights)))


def _likeness(learnt: Learnt, row: np.ndarray) -> Likeness:
    """Mahalanobis's distance from the examples with the nearest posteriors, against their own."""
    size, summary = learnt.x.shape[1], means_of(learnt.posteriors(row[None]))[0]
    context = slice(-3, -1)
    apart = np.c_[learnt.summaries - summary, (learnt.inputs[:, context] - row[context]) / 2]
    near = np.argsort(np.square(apart).sum(axis=1))[:_NEIGHBOURS]
    inputs = compress(learnt.inputs[near].astype(float))
    centre, unit = inputs.mean(axis=0), inputs.std(axis=0) + 0.01
    rows, residuals = (inputs - centre) / unit, (compress(row) - centre) / unit

    folds, rarer = near // EXAMPLES % _FOLDS, 0
    tested = np.arange(len(near)) < max(_FEWEST_TESTS, len(near) // 3)
    for fold in range(_FOLDS):
        scatter = shrunk_covariance(rows[folds != fold]) + _UNMODELLED * np.eye(len(row))
        own, *usual = squared_distances(
            np.vstack([residuals, rows[tested & (folds == fold)]]), scatter
        )
        rarer += int(np.sum(usual >= own))
    known = dict(zip(EFFECTS, learnt.settings[near].astype(float).swapaxes(0, 1)))
    targets = learnt.targets[near].astype(float)
    known |= dict(zip(LENS.names, targets[:, size:].T[..., None]))
    return Likeness(
        p_value=float((1 + rarer) / (1 + tested.sum())),
        residuals=np.r_[residuals[:-3], residuals[-1]],
        turned=float(learnt.turned[near[: _FEWEST_TESTS // 2]].mean()),
        gains=gains_from_knowing(known, rows, targets[:, :size]),
    )


def _imitations(learnt: Learnt, own: Mixture, rng: np.random.Generator) -> np.ndarray:
    """Solves of the gallery, drawn by their posterior probability and without replacement."""
    scores = learnt.targets[::EXAMPLES][: len(learnt.gallery), : own.means.shape[1]].astype(float)
    weights = own.log_density(scores) + np.square(scores).sum(axis=1) / 2
    return np.argsort(-weights - rng.gumbel(size=len(scores)))[:PREDICTED]
