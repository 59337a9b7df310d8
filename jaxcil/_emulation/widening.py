"""Allowing for errors that reach beyond the simulated region.

The likelihood cannot do that alone: it ends where the simulations stop looking like the data. So
the summaries are extrapolated linearly, and the draws are moved.
"""

import numpy as np

from .._problem.box import Space, reflect
from .likelihood import Emulator

UNSEEN = 0.03  # of each parameter: what a wrong term may do to it and leave no trace
_HIDDEN = 4.0  # times the error that the visible misfit would cause, were it random
_TAILS = 4  # degrees of freedom, since the size of either is itself a guess


def for_the_grid(
    emulator: Emulator, draws: np.ndarray, space: Space, remainder: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The draws and the estimate, moved and widened as a large bias demands."""
    centre = draws.mean(axis=(0, 1))
    gain = _gain(emulator, centre, space)
    move = gain @ (emulator.likelihood.target - emulator.likelihood.mean(centre))
    noise = rng.normal(size=(*draws.shape[:2], 1)) * (remainder * gain @ emulator.bias)
    return reflect(draws + move + noise), np.clip(centre + move, -1, 1)


def for_wrong_equations(
    emulator: Emulator, draws: np.ndarray, space: Space, rng: np.random.Generator
) -> np.ndarray:
    """The draws, widened by the part of a discrepancy that looks like a change of parameters.

    A wrong term changes the features smoothly, as a parameter does. So more of it lies along the
    parameters' own directions than a random misfit would put there, and it may all lie there.
    """
    centre = draws.mean(axis=(0, 1))
    gain, values = _gain(emulator, centre, space), space.values(centre)
    per_unit = 1e-6 / (space.values(centre + 1e-6) - values)
    covariance = _HIDDEN**2 * gain @ emulator.misfit @ gain.T
    covariance += np.diag((UNSEEN * values * per_unit) ** 2)
    noise = rng.multivariate_normal(
        np.zeros(len(space)), covariance, draws.shape[:2], method="eigh"
    )
    noise /= np.sqrt(rng.chisquare(_TAILS, (*draws.shape[:2], 1)) / _TAILS)
    return reflect(draws + noise * space.own)


def _gain(emulator: Emulator, centre: np.ndarray, space: Space) -> np.ndarray:
    """The matrix from a change in the summaries to the change in the estimate."""
    mean, steps = emulator.likelihood.mean, 1e-7 * np.eye(len(space))
    slopes = (mean(centre + steps) - mean(centre - steps)) / 2e-7
    weighted = np.linalg.solve(emulator.covariance, slopes.T).T
    return np.linalg.solve(weighted @ slopes.T + np.diag(space.sd**-2.0), weighted)
