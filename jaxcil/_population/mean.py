"""The mean of a population, from several pictures that one camera took."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._problem.transform import reflect
from .._statistics.regression import second_moment, squared_distances

_OWN = 0.5  # the most of a picture's posterior variance that it does not share with the others
_RARE = 0.01


class Mean(NamedTuple):
    """Its posterior, which is as wide as one picture's, or wider.

    Attributes:
        draws: one for each that was given.
        ratio: the variance between the pictures over that of chance; 1 unless it is beyond that.
    """

    draws: np.ndarray
    ratio: float


def population_mean(draws: np.ndarray, own: np.ndarray, rng: np.random.Generator) -> Mean:
    """From draws in the box, as [picture, draw, coordinate]. Only the `own` are averaged."""
    count, means = len(draws), draws[..., own].mean(axis=1)
    apart, errors = means - means.mean(axis=0), draws[..., own] - means[:, None]
    chance = _OWN * second_moment(errors.reshape(-1, own.sum()))
    freedom = (count - 1) * own.sum()
    ratio = float(squared_distances(apart, chance).sum() / freedom)
    found = draws.copy()
    found[..., own] -= apart[:, None]
    if unlike := ratio > scipy.special.chdtri(freedom, _RARE) / freedom:
        size, root = errors.shape[:2], np.linalg.qr(apart).R / count**0.5
        sample = rng.normal(size=(*size, len(root))) @ root
        found[..., own] += sample / np.sqrt(rng.chisquare(count - 1, (*size, 1)))  # Student's t
    return Mean(rng.permutation(reflect(found).reshape(-1, len(own))), ratio if unlike else 1.0)
