"""What the grid does to a chain's posterior, from costs repeated on a finer one."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._checkpoint import Arrays
from .._keys import draw_keys
from .._problem.box import reflect
from .._problem.findings import Accuracy
from ._costs import Cost

_POINTS_PER_UNKNOWN = 8
_SPREAD = 2.0  # of the points, over the posterior's


def point_count(unknowns: int) -> int:
    return _POINTS_PER_UNKNOWN * (unknowns + 1)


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
    usual, size = cost._experiment, len(best)
    accurate = usual.accurate(float64=False)
    flat = draws.reshape(-1, size)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(flat.T)) + 1e-12 * np.eye(size))
    count = point_count(size)
    x = np.clip(best + _SPREAD * rng.normal(size=(count, size)) @ root.T, -1, 1)
    keys = draw_keys(rng, count)
    before = evaluate("grid-check", x, keys, cost)
    after = evaluate("grid-check-finer", x, keys, dataclasses.replace(cost, _experiment=accurate))
    both = np.isfinite(before["cost"]) & np.isfinite(after["cost"])
    if both.sum() < 2 * (size + 1):
        return draws, best, Accuracy.of(usual, np.nan)

    white = np.linalg.solve(root, (x[both] - best).T).T
    moves = equivalent_moves(white, before["residuals"][both], after["residuals"][both])
    move = moves.mean(axis=0)
    doubts = np.vstack([(moves - move) / len(moves), usual.remainder * move])
    noise = rng.normal(size=(*draws.shape[:2], len(doubts))) @ doubts
    moved = reflect(draws + (move + noise) @ root.T)
    accuracy = Accuracy.of(usual, float(np.linalg.norm(move)))
    return moved, np.clip(best + root @ move, -1, 1), accuracy


def equivalent_moves(x: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """For each pair of residual vectors, the change of `x` that would undo their difference."""
    design = np.c_[np.ones(len(x)), x]
    coefficients = np.linalg.lstsq(design, before)[0]
    # A bin that never varies says nothing, however exactly it is fitted.
    scatter = (before - design @ coefficients).std(axis=0) + 0.1
    slopes = coefficients[1:] / scatter
    return -np.linalg.lstsq(slopes.T, ((after - before) / scatter).T)[0].T
