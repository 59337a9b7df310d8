"""Simulation-based calibration (Talts et al. 2018), on solves that the networks have not seen."""

import numpy as np
import scipy.special

from .._statistics.coverage import LEVEL, HeldOut, judge
from .._statistics.mixture import Mixture

_WIDENINGS = np.geomspace(0.8, 3, 40)


def ranks_of(truths: np.ndarray, each: Mixture, widening: float = 1.0) -> np.ndarray:
    """The mass of each row's mixture below its truth, along the axes that those have."""
    axes = slice(truths.shape[1])
    sds = widening * np.sqrt(np.linalg.diagonal(each.covariances)[..., axes])
    return np.vecmat(
        each.shares, scipy.special.ndtr((truths[:, None] - each.means[..., axes]) / sds)
    )


def widening_for(truths: np.ndarray, each: Mixture) -> float:
    """The least with which the 90% intervals hold 90% of the truths."""
    for widening in _WIDENINGS:
        if np.mean(np.abs(2 * ranks_of(truths, each, widening) - 1) <= LEVEL) >= LEVEL:
            break
    return float(widening)


def checks(ranks: np.ndarray) -> list[HeldOut]:
    """For each parameter, of ranks as [solve, view, parameter]. A solve's views count once."""
    return [judge(np.abs(2 * each - 1).ravel(), 1, len(ranks)) for each in np.moveaxis(ranks, 2, 0)]
