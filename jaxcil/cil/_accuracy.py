"""What the grid does to a chain's posterior, from costs repeated on a finer one."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._problem.posterior import Accuracy
from .._problem.transform import reflect
from .._runtime.checkpoint import Arrays
from .._runtime.keys import draw_keys
from ._costs import Cost

_POINTS_PER_UNKNOWN = 8
_REPEATS = 16  # of the points, on the finer grid
_SPREAD = 2.0  # of the points, over the posterior's


def evaluations_for(unknowns: int) -> int:
    return _POINTS_PER_UNKNOWN * (unknowns + 1) + _REPEATS


def allow_for_grid(
    cost: Cost,
    draws: np.ndarray,
    best: np.ndarray,
    evaluate: Callable[[str, np.ndarray, np.ndarray, Cost], Arrays],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, Accuracy]:
    """The draws and the estimate, moved as a finer grid would move them, and widened.

    Args:
        evaluate: gives a cost's residuals, for a name in the checkpoint, points and keys.
    """
    usual, size = cost._simulator, len(best)
    accurate = usual.accurate(float64=False)
    flat = draws.reshape(-1, size)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(flat.T)) + 1e-12 * np.eye(size))
    count = _POINTS_PER_UNKNOWN * (size + 1)
    x = np.clip(best + _SPREAD * rng.normal(size=(count, size)) @ root.T, -1, 1)
    keys = draw_keys(rng, count)
    before = evaluate("grid-check", x, keys, cost)
    formed = np.isfinite(before["cost"])
    if formed.sum() < 2 * (size + 1):
        return draws, best, Accuracy.of(usual, np.nan)
    x, keys, residuals = x[formed], keys[formed], before["residuals"][formed]
    finer = dataclasses.replace(cost, _simulator=accurate)
    after = evaluate("grid-check-finer", x[:_REPEATS], keys[:_REPEATS], finer)
    changes = (after["residuals"] - residuals[:_REPEATS])[np.isfinite(after["cost"])]
    if len(changes) < _REPEATS / 4:
        return draws, best, Accuracy.of(usual, np.nan)

    moves = equivalent_moves(np.linalg.solve(root, (x - best).T).T, residuals, changes)
    move = moves.mean(axis=0)
    doubts = np.vstack([(moves - move) / len(moves), usual.remainder * move])
    noise = rng.normal(size=(*draws.shape[:2], len(doubts))) @ doubts
    moved = reflect(draws + (move + noise) @ root.T)
    accuracy = Accuracy.of(usual, float(np.linalg.norm(move)))
    return moved, np.clip(best + root @ move, -1, 1), accuracy


def equivalent_moves(x: np.ndarray, residuals: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """For each of the `changes` of the residual vector, the change of `x` that would undo it."""
    design = np.c_[np.ones(len(x)), x]
    coefficients = np.linalg.lstsq(design, residuals)[0]
    # A bin that never varies says nothing, however exactly it is fitted.
    scatter = (residuals - design @ coefficients).std(axis=0) + 0.1
    slopes = coefficients[1:] / scatter
    return -np.linalg.lstsq(slopes.T, (changes / scatter).T)[0].T
