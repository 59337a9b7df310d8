"""The paper's algorithms, transcribed slowly into NumPy."""

import numpy as np


def norms(u, smooth=None):
    """The six norms of each pattern in `u`, on a domain of unit size."""
    h, nodes = 1 / (max(u.shape[2:]) - 1), u[0, 0].size
    moving = u if smooth is None else u[:, list(smooth)]
    parts = [u] + [np.diff(moving, axis=axis) / h for axis in range(2, u.ndim)]
    parts = [part.reshape(len(u), -1) for part in parts]
    square = np.array([np.sqrt(np.sum(part**2, axis=1) / nodes) for part in parts])
    largest = np.array([np.abs(part).max(axis=1) for part in parts])
    root_sum = np.linalg.norm(square, axis=0)
    return [square[0], largest[0], root_sum, sum(square), largest.max(axis=0), sum(largest)]


def distances(a, b, smooth=None):
    return np.stack([norms(x - b, smooth) for x in a], axis=1)


def radii(values, spacing, bins=13):
    """`values` is [norm, distance]."""
    top, bottom, m = (
        values.max(axis=1)[:, None],
        values.min(axis=1)[:, None],
        np.arange(1, bins + 1),
    )
    if spacing == "linear":
        return top - m * (top - bottom) / bins
    return top * ((top / bottom) ** (1 / bins)) ** -m


def vector(matrix, rows, columns, radii):
    return np.array(
        [np.mean(d[np.ix_(rows, columns)] < r) for d, own in zip(matrix, radii) for r in own]
    )


def cost(y, sample, shrinkage=0.0, log_determinant=False):
    sample = np.array(sample)
    kept = np.mean((sample == 0) | (sample == 1), axis=0) <= 0.002
    covariance = np.cov(sample[:, kept].T)
    covariance = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diag(covariance))
    residual = (y - sample.mean(axis=0))[kept]
    extra = np.linalg.slogdet(covariance)[1] if log_determinant else 0
    return residual @ np.linalg.solve(covariance, residual) + extra
