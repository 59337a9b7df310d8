"""Whether regions hold as many unseen simulations as they claim to."""

from typing import NamedTuple

import numpy as np
import scipy.special

LEVEL = 0.9
ENDS = (0.5, 0.05, 0.95)  # the median, and the ends of the 90% interval
_SLACK = 0.05  # in coverage, beyond what chance explains, at which the check fails
_STANDARD_ERRORS = 2.5  # that chance may explain
_KOLMOGOROV = 1.6  # the same for the gap over all levels: its critical value at 1%
_LEAST_COVERAGE = 0.05  # that a widening is computed from


class HeldOut(NamedTuple):
    """How a density did on simulations that it was not fitted to."""

    coverage: float  # of its 90% regions
    gap: float  # the largest between nominal and actual coverage, over all levels
    failed: bool
    widening: float  # of its variance, to make up for a shortfall


def judge(levels: np.ndarray, dimension: int, independent: int) -> HeldOut:
    """Compare claimed with actual coverage.

    Args:
        levels: the smallest region that holds each held-out point, as the mass that it claims.
        independent: how many independent simulations those rest on.
    """
    coverage = float(np.mean(levels <= LEVEL))
    middles = (np.arange(len(levels)) + 0.5) / len(levels)
    gap = float(np.abs(np.sort(levels) - middles).max() + middles[0])  # Kolmogorov's distance
    error = (LEVEL * (1 - LEVEL) / independent) ** 0.5
    needed, reached = scipy.special.chdtri(
        dimension, [1 - LEVEL, 1 - max(coverage, _LEAST_COVERAGE)]
    )
    widening = float(needed / reached) if coverage < LEVEL - error else 1.0
    short = coverage < LEVEL - _SLACK - _STANDARD_ERRORS * error
    failed = short or gap > _SLACK + _KOLMOGOROV / independent**0.5
    return HeldOut(coverage, gap, failed, widening)
