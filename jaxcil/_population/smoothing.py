"""Smoothing the estimates from overlapping windows of one picture, by Gaussian processes."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._statistics.mixture import softmax

_LENGTHS = 6  # from one window to twice the picture
_SIGNALS = np.r_[0, np.geomspace(0.03, 1000, 16)]  # the field's variance over a window's error's
_UNSHARED = 0.2  # of that error's variance: the part that overlapping windows do not share
_TRIALS = 1999


class Smooth(NamedTuple):
    """Of one value at each window.

    Attributes:
        covariance: of the errors that smoothing leaves.
        p_value: small if the value is not the same everywhere.
    """

    mean: np.ndarray
    covariance: np.ndarray
    p_value: float


def smooth(values: np.ndarray, places: np.ndarray, rng: np.random.Generator) -> list[Smooth]:
    """For each column. The places are in sides of a window.

    The field's size and length are integrated out, and so are its level and the error's size.
    """
    count, apart = len(places), np.abs(places[:, None] - places)
    noise = (1 - _UNSHARED) * np.maximum(1 - apart, 0).prod(axis=2) + _UNSHARED * np.eye(count)
    contrasts, distances = scipy.linalg.null_space(np.ones((1, count))), np.hypot(*apart.T)
    unorganised = np.linalg.cholesky(noise) @ rng.normal(size=(count, _TRIALS))
    trials, bases, heights = np.c_[values, unorganised], [], []
    for length in np.geomspace(1, 2 * max(1, distances.max()), _LENGTHS):
        kernel = np.exp(-((distances / length) ** 2) / 2)
        sizes, axes = scipy.linalg.eigh(*(contrasts.T @ x @ contrasts for x in (kernel, noise)))
        variances, axes = 1 + np.outer(_SIGNALS, sizes.clip(0)), contrasts @ axes
        squares = 1 / variances @ np.square(axes.T @ trials) + 1e-30
        heights.append(
            -(np.log(variances).sum(axis=1)[:, None] + (count - 1) * np.log(squares)) / 2
        )
        bases.append((axes, variances, squares))
    # Half of the prior is on a value that is the same everywhere.
    logs = np.array(heights) + np.log(np.where(_SIGNALS, 1, len(_SIGNALS) - 1))[:, None]
    gains = (np.array(heights) - heights[0][0]).max(axis=(0, 1))

    found = []
    for column, own in enumerate(values.T):
        weights = softmax(logs[..., column].ravel()).reshape(logs.shape[:2])
        mean, second = np.zeros(count), np.zeros((count, count))
        for (axes, variances, squares), shares in zip(bases, weights):
            errors = noise @ axes  # what each contrast tells of each window's error
            fits = own - (axes.T @ own / variances) @ errors.T
            scales = shares * squares[:, column] / (count - 3)
            mean += shares @ fits
            second += (fits.T * shares) @ fits + scales.sum() * noise
            second -= errors * (scales @ (1 / variances)) @ errors.T
        rarer = np.sum(gains[values.shape[1] :] >= gains[column])
        found.append(Smooth(mean, second - np.outer(mean, mean), (1 + rarer) / (1 + _TRIALS)))
    return found
