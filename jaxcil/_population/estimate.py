"""A posterior as a mean and a covariance, in coordinates whose prior has unit variance."""

from typing import NamedTuple

import numpy as np

from .._problem.box import Space


class Estimate(NamedTuple):
    """A specimen's posterior, as it would be if the prior were Gaussian."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, space: Space) -> "Estimate":
        """From draws in the box, whose edges would pass for information.

        The likelihood is fitted by score matching with weights (Hyvärinen 2007).
        """
        centre, size, stiffness, sd = x.mean(axis=0), len(space), space.stiffness, space.sd
        terms, weights = np.c_[np.ones(len(x)), x - centre], 1 - x.T**2
        moments = (weights[:, None] * terms.T) @ terms
        by_parts = 2 * x.T @ terms - np.c_[np.zeros(size), np.diag(weights.sum(axis=1))]
        slopes = np.linalg.solve(moments, by_parts[..., None])[..., 0]
        curvature = -(slopes[:, 1:] + slopes[:, 1:].T) / 2 - np.diag(stiffness**2)
        values, axes = np.linalg.eigh(curvature * np.outer(sd, sd))
        covariance = axes / (1 + np.maximum(values, 0)) @ axes.T
        gradient = (slopes[:, 0] + stiffness**2 * centre) * sd - centre / sd
        return cls(centre / sd + covariance @ gradient, covariance)
