"""The fastest wave of linear theory, as a network learns it from photographs.

It is not worked out from the parameters' draws. Among many parameters the unstable ones lie in a
thin sheet, which a few Gaussians blur.
"""

import numpy as np

from .._problem.linear_theory import Waves
from .._statistics.regression import robust_spread

SIZE = 3  # targets: a sign for instability, and the logarithms of the wavelength and growth rate
_JITTER = 0.25  # of the sign, which gives it a density


def as_targets(waves: Waves, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """And their centres and units, which are NaN if the theory says nothing of the model."""
    logs = np.log([waves.wavelength, waves.growth_rate]).T
    known, noise = np.isfinite(logs).all(axis=1), rng.normal(size=(len(logs), SIZE))
    units = np.full((2, 2), np.nan)
    if known.any() and waves.theory_applies:
        units = np.array([np.median(logs[known], axis=0), robust_spread(logs[known]) + 1e-3])
    scores = (logs - units[0]) / units[1]
    scores = np.where(np.isfinite(scores), scores + 0.01 * noise[:, 1:], noise[:, 1:])
    return np.c_[2.0 * waves.unstable - 1 + _JITTER * noise[:, 0], scores], units


def as_waves(draws: np.ndarray, units: np.ndarray) -> Waves:
    unstable = draws[:, 0] > 0
    length, rate = np.where(unstable, np.exp(units[0] + units[1] * draws[:, 1:SIZE]).T, np.nan)
    return Waves(length, rate, unstable, np.full(len(draws), np.isfinite(units).all()))
