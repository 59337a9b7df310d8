"""Smoothing the estimates from overlapping windows of one picture, by Gaussian processes."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._statistics.mixture import log_sum_exp, softmax

_LENGTHS = 5  # from one window to twice the picture
_SIGNALS = np.r_[0, np.geomspace(0.03, 1000, 16)]  # the field's variance over a window's error's
_UNSHARED = (0.03, 0.1, 0.25, 0.6)  # of that error's variance, by windows that overlap
_DISTRUST = 1e4  # times that variance
_TRIALS = 1999


class Smooth(NamedTuple):
    """Of one value at each window.

    Attributes:
        variance: of the error that smoothing leaves.
        p_value: small if the value is not the same everywhere.
    """

    mean: np.ndarray
    variance: np.ndarray
    p_value: float


class _Law(NamedTuple):
    """For one length and one `noise`, in the contrasts that are independent for any signal.

    Attributes:
        variances: as [signal, contrast].
    """

    noise: np.ndarray
    axes: np.ndarray
    variances: np.ndarray
    log_volumes: np.ndarray

    @classmethod
    def of(cls, kernel: np.ndarray, noise: np.ndarray, contrasts: np.ndarray) -> "_Law":
        signal, error = (contrasts.T @ x @ contrasts for x in (kernel, noise))
        sizes, axes = scipy.linalg.eigh(signal, error)
        variances = 1 + np.outer(_SIGNALS, sizes.clip(0))
        volumes = np.log(variances).sum(axis=1) + np.linalg.slogdet(error)[1]
        return cls(noise, contrasts @ axes, variances, volumes / 2)

    def squares(self, values: np.ndarray) -> np.ndarray:
        return 1 / self.variances @ np.square(self.axes.T @ values) + 1e-30

    def log_evidence(self, values: np.ndarray) -> np.ndarray:
        """As [signal, column], with the level and the error's size integrated out."""
        return -self.log_volumes[:, None] - (len(values) - 1) * np.log(self.squares(values)) / 2

    def moments(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The field's first and second, summed over the signals with these weights."""
        errors = self.noise @ self.axes  # what each contrast tells of each window's error
        means = values - (self.axes.T @ values / self.variances) @ errors.T
        variances = np.diag(self.noise) - 1 / self.variances @ errors.T**2
        variances *= self.squares(values)[:, None] / (len(values) - 3)
        return weights @ np.stack([means, means**2 + variances])


def smooth(
    values: np.ndarray, places: np.ndarray, trusted: np.ndarray, rng: np.random.Generator
) -> list[Smooth]:
    """For each column. The places are in sides of a window."""
    count, apart = len(places), np.abs(places[:, None] - places)
    overlap, distances = np.maximum(1 - apart, 0).prod(axis=2), np.hypot(*apart.T)
    noises = [(1 - own) * overlap + np.diag(own + _DISTRUST * ~trusted) for own in _UNSHARED]
    lengths = np.geomspace(1, 2 * max(1, distances.max()), _LENGTHS)
    contrasts = scipy.linalg.null_space(np.ones((1, count)))
    laws = [
        _Law.of(np.exp(-((distances / length) ** 2) / 2), noise, contrasts)
        for noise, length in itertools.product(noises, lengths)
    ]
    found = []
    for column in values.T:
        logs = np.array([law.log_evidence(column[:, None])[:, 0] for law in laws])
        # Half of the prior is on a value that is the same everywhere.
        weights = softmax((logs + np.log(np.where(_SIGNALS, 1, len(_SIGNALS) - 1))).ravel())
        weights = weights.reshape(logs.shape)
        mean, second = np.sum([law.moments(column, w) for law, w in zip(laws, weights)], axis=0)
        noise = laws[weights.sum(axis=1).argmax()].noise
        flat = np.linalg.cholesky(noise) @ rng.normal(size=(count, _TRIALS))
        each = np.stack([law.log_evidence(np.c_[column, flat]) for law in laws], axis=1)
        # The Bayes factor for a trend, against those of pictures that have none.
        own, *usual = log_sum_exp(np.concatenate(each[1:])) - log_sum_exp(each[0])
        p_value = (1 + np.sum(np.array(usual) >= own)) / (1 + _TRIALS)
        found.append(Smooth(mean, np.maximum(second - mean**2, 0), float(p_value)))
    return found
