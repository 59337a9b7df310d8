"""The tolerant mode: allowing for a wrong term that looks like a change of parameters."""

import numpy as np

from .transform import PriorTransform, reflect

DISCREPANCY = 0.03  # of each parameter: what such a term may do to it and leave no trace
_TAILS = 4  # degrees of freedom, since the size of the error is itself a guess


def for_wrong_equations(
    draws: np.ndarray,
    hidden: np.ndarray | float,
    transform: PriorTransform,
    rng: np.random.Generator,
) -> np.ndarray:
    """The draws, widened by that and by errors that a visible misfit may have `hidden` in each."""
    values = transform.values(draws)
    discrepancy = DISCREPANCY * values * 1e-6 / (transform.values(draws + 1e-6) - values)
    errors = hidden + discrepancy * rng.normal(size=draws.shape)
    errors /= np.sqrt(rng.chisquare(_TAILS, (*draws.shape[:-1], 1)) / _TAILS)
    return reflect(draws + errors * transform.own)
