"""The shape of a cost near its minimum, from how the eCDF vector moves with the parameters.

The vector's residuals have signs, which their sum of squares has lost. So a polynomial fit of them
shows where a bent ridge leads, and which few of the vector's directions respond at all.
"""

from typing import Any, NamedTuple

import numpy as np

_NEAR = 15.0  # above the lowest cost: such points set the axes
_PENALTIES = (1e-6, 0.01, 0.1, 0.3)  # on the constant, linear, quadratic and higher terms
_RESPONDS = 0.25  # the least variance along a direction, over that of the vector's own scatter


class Bowl(NamedTuple):
    centre: Any
    root: Any  # of the covariance of the points near the minimum
    directions: Any  # [bin, unknown], orthonormal or zero
    coefficients: Any  # [term, unknown], of the residuals along them

    @classmethod
    def of(cls, points: np.ndarray, costs: np.ndarray, whitened: np.ndarray) -> "Bowl":
        """From finite `costs`, and their whitened residuals."""
        size, excess = points.shape[1], costs - costs.min()
        near = points[np.argsort(costs)[: max(3 * (size + 1), (excess < _NEAR).sum())]]
        centre = near.mean(axis=0)
        covariance = (near - centre).T @ (near - centre) / len(near) + 1e-10 * np.eye(size)
        variances, axes = np.linalg.eigh(covariance)
        root = axes * variances**0.5

        weights = (1 + excess[:, None] / _NEAR) ** -2  # what the fit leaves out grows with the cost
        design = _terms(points - centre, root)
        penalties = np.diag(np.repeat(_PENALTIES, [1, size, size * (size + 1) // 2, 2 * size]))
        weighted = (weights * design).T
        coefficients = np.linalg.solve(weighted @ design + penalties, weighted @ whitened)

        fitted = design @ coefficients
        variances, directions = np.linalg.eigh(np.cov(fitted.T, aweights=weights[:, 0], ddof=0))
        responds = variances[-size:] >= min(_RESPONDS, variances[-1])
        directions = directions[:, -size:] * responds
        return cls(centre, root, directions, coefficients @ directions)

    def rise(self, x: Any) -> Any:
        """The sum of the squared residuals that respond, for NumPy or JAX points."""
        residuals = _terms(x - self.centre, self.root) @ self.coefficients
        return (residuals**2).sum(axis=-1)


def _terms(offsets: Any, root: Any) -> Any:
    """A full quadratic, and higher powers of each unknown alone, since some act only when large."""
    xp, (i, j) = offsets.__array_namespace__(), np.triu_indices(len(root))
    x = offsets / (root**2).sum(axis=1) ** 0.5
    return xp.concat([xp.ones_like(x[..., :1]), x, x[..., i] * x[..., j], x**3, x**4], axis=-1)
