"""Whether chains have mixed."""

import jax
import numpy as np
from jax import Array


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rank-normalised R-hat and bulk effective sample size, for [chain, draw, parameter]."""
    centred = draws - np.median(draws, axis=(0, 1))  # or float32 would tie a narrow posterior
    rhat, ess = np.array([_diagnose(x) for x in np.moveaxis(centred, 2, 0)], float).T
    stuck = np.ptp(draws, axis=1).min(axis=0) == 0
    return np.where(stuck, np.inf, rhat), ess


@jax.jit
def _diagnose(draws: Array) -> tuple[Array, Array]:
    from blackjax import diagnostics

    return diagnostics.rhat(draws), diagnostics.ess_bulk(draws)
