"""All the features as a polynomial in the parameters, to steer first rounds and judge the fit."""

import functools
from typing import NamedTuple

import numpy as np

from .._problem.transform import PriorTransform
from .._statistics.regression import (
    Classifier,
    bootstrap_means,
    compress,
    effective_parameters,
    fit_polynomial,
    gains,
    resolution,
    robust_spread,
    shrunk_covariance,
    squared_distances,
)
from .._statistics.sampling import LogDensity
from .region import Region
from .runner import SimulationTable

_DISCREPANCIES = np.r_[0, np.geomspace(1e-3, 1e3, 19)]
_PRICE = 4.0  # in deviance, of fitting a discrepancy at all
_FAR_OUT = 4.0  # standard deviations, beyond which a feature gets a discrepancy of its own
_NULL_DRAWS = 2000
_FIRST_PARTICLES = 4000
_FEWEST_NEAR = 150  # held-out simulations that the data are tested against
_ALIKE = 1.6  # times the lower quartile of the distances to the data; or else the nearer half
_LIKELY_CAMERAS = 20  # one simulation in this many


class Misfit(NamedTuple):
    """How the data's residual compares with those of held-out simulations.

    Attributes:
        residuals: for each feature, in standard deviations.
        discrepancy: each feature's unexplained variance.
        variance_inflation: the residual's squared length over the usual, up to the most simulated.
    """

    p_value: float
    residuals: np.ndarray
    discrepancy: np.ndarray
    variance_inflation: float


class DiscretisationError(NamedTuple):
    """How the features changed when some simulations were repeated more accurately.

    Attributes:
        remainder: the fraction of the mean change by which those repeats may still be off.
    """

    rows: np.ndarray
    remainder: float


class Surrogate:
    """Fitted to the simulations of one region.

    Attributes:
        x, features, draws: of those that formed a pattern. Features are in units of their scatter
            about `mean`.
        residuals: that scatter, with each simulation left out of the fit in turn.
    """

    def __init__(self, table: SimulationTable):
        self.table, self.classifier = table, Classifier.fit(table.x, table.formed)
        self.x, raw = table.x[table.formed], table.features[table.formed]
        self.draws = table.draws[table.formed].astype(float)
        self._centre, self._spread = np.quantile(raw, 0.5, axis=0), robust_spread(raw)
        self._unit = np.ones(raw.shape[1])
        mean, residuals = fit_polynomial(self.x, self.standardise(raw))
        self._unit = residuals.std(axis=0) + resolution(self._centre) / self._spread
        self.mean = mean._replace(coefficients=mean.coefficients / self._unit)
        self.features, self.residuals = self.standardise(raw), residuals / self._unit

    def standardise(self, features: np.ndarray) -> np.ndarray:
        return self.standardise_changes(features - self._centre)

    def standardise_changes(self, changes: np.ndarray) -> np.ndarray:
        """As if they were made at the centre. Repeats may lie outside a region that has shrunk."""
        return compress(changes / self._spread) / self._unit

    def resembling(self, data: np.ndarray) -> tuple[np.ndarray, LogDensity]:
        """Which simulations look broadly like a single data pattern, and the log chance of that.

        The likelihood is that chance times the density among such patterns. So stripes, or
        half-grown patterns, need not be modelled in order to fit spots.
        """
        distance = np.linalg.norm(self.features - self.standardise(data[0]), axis=1)
        similar = distance <= max(np.median(distance), _ALIKE * np.quantile(distance, 0.25))
        if len(data) > 1 or similar.all():
            return np.ones(len(self.x), bool), self.classifier.log_chance
        effective = effective_parameters(self.x, self.features)
        looks = Classifier.fit(effective(self.x), similar)
        return similar, lambda x: self.classifier.log_chance(x) + looks.log_chance(effective(x))

    def likely_cameras(self, data: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Keys for rough draws of the camera, given the data and each point of `x`.

        Each is that of the nearest simulation, among the few that look most like the data.
        """
        distance = np.linalg.norm(self.features - self.standardise(data).mean(axis=0), axis=1)
        similar = np.argsort(distance)[: max(len(x), len(distance) // _LIKELY_CAMERAS)]
        nearest = [self.mean.terms.nearest(self.x[similar], point, 1)[0] for point in x]
        return self.table.key[self.table.formed][similar[nearest]]

    def place(
        self, data: np.ndarray, region: Region, rng: np.random.Generator
    ) -> tuple[LogDensity, np.ndarray]:
        """The log likelihood if the data are judged as a single pattern, and draws, best first.

        A discrepancy is allowed for, so that data the model cannot make find the closest it can.
        """
        target = self.standardise(data).mean(axis=0)
        scatter = self._covariance(self.residuals)

        def likelihood(particles: np.ndarray) -> LogDensity:
            discrepancy, best = _fit_discrepancy(target - self.mean(particles), scatter)
            root = np.linalg.cholesky(scatter + np.diag(discrepancy))
            white = np.linalg.solve(root, np.c_[target, self.mean.coefficients.T])
            white = np.linalg.qr(white).R  # the same lengths, from fewer rows
            # Residuals have heavy tails: if the data's is large, trust the emulator less.
            doubt = max(1.0, np.mean(np.linalg.solve(root, best) ** 2))

            def log_likelihood(x: np.ndarray) -> np.ndarray:
                misfit = ((white[:, 0] - self.mean.terms(x) @ white[:, 1:].T) ** 2).sum(axis=1)
                return -0.5 * misfit / doubt + self.classifier.log_chance(x)

            return log_likelihood

        particles = region.sample(rng, _FIRST_PARTICLES)
        for _ in range(2):
            found = likelihood(particles)
            particles = region.transform.to_box(region.posterior(found, rng).points)
        return found, particles

    def test(
        self,
        data: np.ndarray,
        n: int,
        particles: np.ndarray,
        solver_error: DiscretisationError,
        transform: PriorTransform,
        rng: np.random.Generator,
    ) -> Misfit:
        """Compare the residual of `data`, worth `n` patterns, with held-out ones near it."""
        nearest = self.mean.terms.nearest(self.x, particles[0], max(len(self.x) // 2, _FEWEST_NEAR))
        null, total = self._null(self.residuals[nearest], n, particles[0], solver_error, rng)
        root, bias = np.linalg.cholesky(total), solver_error.rows.mean(axis=0)
        bias = unexplained(bias, self.mean.slopes(particles[:1])[0], total, transform)

        def misfit(rows: np.ndarray) -> np.ndarray:
            return (np.linalg.solve(root, rows.T) ** 2).sum(axis=0)

        residuals = self.standardise(data).mean(axis=0) - bias - self.mean(particles)
        usual, least = misfit(null), misfit(residuals).min()
        p_value = (1 + np.sum(usual >= least)) / (1 + _NULL_DRAWS)
        unit = np.diag(total).mean()
        discrepancy, best = _fit_discrepancy(residuals / unit**0.5, total / unit)
        return Misfit(
            float(max(p_value, 1 / (1 + n * len(nearest)))),
            best * np.sqrt(unit / np.diag(total)),
            unit * discrepancy,
            float(min(least, usual.max()) / usual.mean()),
        )

    def _null(
        self,
        near: np.ndarray,
        n: int,
        best: np.ndarray,
        solver_error: DiscretisationError,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the residual that `n` of the model's own patterns leave, and its covariance."""
        scatter, means = self._covariance(near), functools.partial(bootstrap_means, rng=rng)
        # Each residual helped to estimate the covariance, which flatters it; this undoes that.
        own = squared_distances(near, scatter) / len(near)
        held_out = (near - near.mean(axis=0)) / np.sqrt(1 - own)[:, None]
        bias, repeats = solver_error.rows.mean(axis=0), len(solver_error.rows)
        draws = means(held_out, n, _NULL_DRAWS) + means(
            solver_error.rows - bias, repeats, _NULL_DRAWS
        )
        total = scatter / n + self._covariance(solver_error.rows - bias) / repeats
        if solver_error.remainder:
            left = solver_error.remainder * bias
            draws += np.outer(rng.normal(size=_NULL_DRAWS), left)
            total += np.outer(left, left)
        if n > 1:  # a single held-out residual already includes the emulator's error
            leverage = float(self.mean.leverage(best))
            draws += means(held_out, max(1, round(1 / leverage)), _NULL_DRAWS)
            total += leverage * scatter
        return draws, total

    def relative_variance(self, rows: np.ndarray) -> float:
        """That of `rows` over that of the simulations, averaged over all directions."""
        centred = rows - rows.mean(axis=0)
        return float(
            np.mean(np.linalg.solve(self._covariance(self.residuals), centred.T) * centred.T)
        )

    def _covariance(self, residuals: np.ndarray) -> np.ndarray:
        return shrunk_covariance(residuals, len(self.x))


def unexplained(
    bias: np.ndarray, slopes: np.ndarray, covariance: np.ndarray, transform: PriorTransform
) -> np.ndarray:
    """Of the solver's error, the part that the parameters have not moved to make up for."""
    return bias - slopes @ gains(slopes, covariance, transform.sd) @ bias


def _fit_discrepancy(residuals: np.ndarray, scatter: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extra variance that best explains the best of the candidate `residuals`, and that one.

    All features share one part of it. A feature that is far out gets more of its own, so that a
    few which the model cannot match do not pull the others off.
    """
    outlying = np.zeros(len(scatter))
    for _ in range(3):
        variances, directions = np.linalg.eigh(scatter + np.diag(outlying))
        total = variances[:, None] + _DISCREPANCIES
        deviance = (residuals @ directions) ** 2 @ (1 / total) + np.log(total).sum(axis=0)
        deviance[:, 1:] += _PRICE
        row, column = np.unravel_index(np.argmin(deviance), deviance.shape)
        discrepancy = outlying + _DISCREPANCIES[column]
        outlying = np.maximum(residuals[row] ** 2 - _FAR_OUT**2 * np.diag(scatter), 0)
    return discrepancy, residuals[row]
