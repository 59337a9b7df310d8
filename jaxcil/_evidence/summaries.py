"""A few summaries that two models have in common, learnt from the simulations of both.

They are the estimates of each model's parameters, and a discriminant between the models. The first
keep each posterior inside the region that was simulated, and the second tells the models apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._emulation.runner import SimulationTable
from .._statistics.regression import compress, effective_parameters, fit_ridge, robust_spread

_FOLDS = 5
_EMPHASIS = 3.0  # of the discriminant, so that even a weak one is kept
_REDUNDANT = 0.2  # of a parameter's variance. Summaries that vary less repeat others, or are noise.


class Scale(NamedTuple):
    """Features, as their distance from the data."""

    centre: np.ndarray
    unit: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return compress((features - self.centre) / self.unit)


class Summaries(NamedTuple):
    """Called with features, it gives their summaries.

    Attributes:
        held_out: those of each model's patterns, by regressions that had not seen them.
    """

    scale: Scale
    weights: np.ndarray  # the last row is the constant
    held_out: list[np.ndarray]

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return _affine(self.scale(features)) @ self.weights


def learn_summaries(tables: Sequence[SimulationTable], data: np.ndarray) -> Summaries:
    """From the tables of two models, whose features are those of the `data`."""
    first, second = (table.where(table.formed) for table in tables)
    spread = np.hypot(robust_spread(first.features), robust_spread(second.features)) / 2**0.5
    scale = Scale(data.mean(axis=0), spread)
    rows = scale(np.concatenate([first.features, second.features]))
    is_second = np.arange(len(rows)) >= len(first.x)
    # Models that share a key may share a simulation, and must not learn it from each other.
    fold = np.concatenate([first.key, second.key])[:, 1] % _FOLDS
    regressions = [
        _cross_fit(
            rows, fold, np.ones(len(rows), bool), _EMPHASIS * (2.0 * is_second[:, None] - 1)
        ),
    ]
    for table, own in ((first, ~is_second), (second, is_second)):
        targets = effective_parameters(table.x, rows[own])(table.x)
        regressions.append(_cross_fit(rows, fold, own, targets))
    weights, held_out = map(np.hstack, zip(*regressions))
    variances, axes = np.linalg.eigh(np.cov(held_out.T))
    axes = axes[:, variances >= min(_REDUNDANT, variances.max())]
    return Summaries(scale, weights @ axes, np.split(held_out @ axes, [len(first.x)]))


def _cross_fit(
    rows: np.ndarray, fold: np.ndarray, known: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean weights of regressions on the `known` rows, and a held-out prediction for all."""
    weights, held_out = [], np.empty((len(rows), targets.shape[1]))
    for k in range(_FOLDS):
        x, y = rows[known & (fold != k)], targets[fold[known] != k]
        slopes, _ = fit_ridge(x - x.mean(axis=0), y - y.mean(axis=0), np.zeros(x.shape[1]))
        weights.append(np.vstack([slopes, y.mean(axis=0) - x.mean(axis=0) @ slopes]))
        held_out[fold == k] = _affine(rows[fold == k]) @ weights[-1]
    return np.mean(weights, axis=0), held_out


def _affine(rows: np.ndarray) -> np.ndarray:
    return np.column_stack([rows, np.ones(len(rows))])
