"""A posterior by its moments, in coordinates whose prior has unit variance."""

from typing import NamedTuple

import numpy as np

from .._problem.transform import PriorTransform
from .._statistics.regression import second_moment


class Estimate(NamedTuple):
    """Of one specimen.

    Attributes:
        unbounded: the covariance if the prior had no edges. A ridge that a corner cuts short is
            narrow, though the data say nothing along it.
    """

    mean: np.ndarray
    covariance: np.ndarray
    unbounded: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, transform: PriorTransform) -> "Estimate":
        """From draws in the box. The likelihood is fitted by score matching (Hyvärinen 2007)."""
        centre, sd = x.mean(axis=0), transform.sd
        terms, weights = np.c_[np.ones(len(x)), x - centre], 1 - x.T**2
        moments = (weights[:, None] * terms.T) @ terms
        by_parts = 2 * x.T @ terms - np.c_[0 * sd, np.diag(weights.sum(axis=1))]
        slopes = np.matvec(np.linalg.pinv(moments), by_parts)[:, 1:]
        curvature = -(slopes + slopes.T) / 2 - np.diag(transform.stiffness**2)
        values, axes = np.linalg.eigh(curvature * np.outer(sd, sd))
        covariance = second_moment((x - centre) / sd)
        return cls(centre / sd, covariance, axes / (1 + np.maximum(values, 0)) @ axes.T)
