"""The shape of a cost near its minimum, from how the eCDF vector moves with the parameters.

The vector's residuals have signs, which their sum of squares has lost. So a polynomial fit of them
shows where a bent ridge leads, and which few of the vector's directions respond at all.
"""

from typing import Any, NamedTuple

import numpy as np

_NEAR = 15.0  # above the lowest cost: such points set the axes
_UNEXPLORED = 0.2
_PENALTIES = (1e-6, 0.01, 0.1, 0.3)  # on the constant, linear, quadratic and higher terms
_RESPONDS = 0.25  # the least variance along a direction, over that of the vector's own scatter


class MeanFunction(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # of the covariance of the points near the minimum
    to_axes: np.ndarray  # takes an offset to where that covariance is 1
    directions: np.ndarray  # [bin, unknown], orthonormal or zero
    coefficients: np.ndarray  # [term, unknown], of the residuals along them

    @classmethod
    def of(cls, points: np.ndarray, costs: np.ndarray, whitened: np.ndarray) -> "MeanFunction":
        """From finite `costs`, and their whitened residuals."""
        size, excess = points.shape[1], costs - costs.min()
        fewest = 3 * (size + 1)
        near = points[np.argsort(costs)[: max(fewest, (excess < _NEAR).sum())]]
        centre = near.mean(axis=0)
        # Too few points might lie in a plane, and nothing would then be tried outside it.
        least = 1e-10 if len(near) >= fewest else _UNEXPLORED**2
        covariance = (near - centre).T @ (near - centre) / len(near) + least * np.eye(size)
        variances, axes = np.linalg.eigh(covariance)
        root, to_axes = axes * variances**0.5, axes / variances**0.5

        weights = (1 + excess[:, None] / _NEAR) ** -2  # what the fit leaves out grows with the cost
        design = _terms(points - centre, root)
        penalties = np.diag(np.repeat(_PENALTIES, [1, size, size * (size + 1) // 2, 2 * size]))
        weighted = (weights * design).T
        coefficients = np.linalg.solve(weighted @ design + penalties, weighted @ whitened)

        fitted = design @ coefficients
        variances, directions = np.linalg.eigh(np.cov(fitted.T, aweights=weights[:, 0], ddof=0))
        responds = variances[-size:] >= min(_RESPONDS, variances[-1])
        directions = directions[:, -size:] * responds
        return cls(centre, root, to_axes, directions, coefficients @ directions)

    def rises(self, x: Any) -> Any:
        """1, the squared residuals that respond, and the squared distance from the centre.

        A cost is roughly a sum of these. `x` holds NumPy or JAX points.
        """
        xp, offsets = x.__array_namespace__(), x - self.centre
        residuals = _terms(offsets, self.root) @ self.coefficients
        squares = [(part**2).sum(axis=-1) for part in (residuals, offsets @ self.to_axes)]
        return xp.stack([xp.ones_like(squares[0]), *squares], axis=-1)


def _terms(offsets: Any, root: Any) -> Any:
    """A full quadratic, and higher powers of each unknown alone, since some act only when large."""
    xp, (i, j) = offsets.__array_namespace__(), np.triu_indices(len(root))
    x = offsets / (root**2).sum(axis=1) ** 0.5
    return xp.concat([xp.ones_like(x[..., :1]), x, x[..., i] * x[..., j], x**3, x**4], axis=-1)
