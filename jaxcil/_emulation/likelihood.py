"""The emulated likelihood, of one regression summary for each parameter.

A long feature vector is far from Gaussian. A few linear summaries of it keep nearly all its
information, and have a law that a thousand simulations can learn and check.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from .._problem.transform import PriorTransform, reflect
from .._statistics.coverage import HeldOut
from .._statistics.regression import (
    Polynomial,
    effective_parameters,
    fit_polynomial,
    fit_ridge,
    gains,
    second_moment,
)
from .._statistics.sampling import LogDensity
from .dependence import Dependence, camera_emphasis
from .dispersion import Dispersion
from .held_out import check_mean_of, fit_scatter
from .scatter import Scatter
from .surrogate import DiscretisationError, Surrogate

_FEWEST_LOCAL = 100  # simulations near the data, to measure the scatter by
_FEWEST_CLOSE = 30  # the same for the polynomial's bias
_SIGNIFICANCE = 0.05  # of that bias
_NARROWEST = 0.4  # a guide's variance, over that of one pattern
# A wrong term changes the features smoothly, as a parameter does. So it moves the estimate by
# this many times as much as a random misfit of its size would.
_HIDDEN = 4.0


@dataclasses.dataclass(frozen=True)
class Likelihood:
    target: np.ndarray
    mean: Polynomial
    scatter: Scatter
    log_chance: LogDensity

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The log likelihood at each row of `x`."""
        density = self.scatter.log_density(self.mean.terms.affine(x), self.target - self.mean(x))
        return density + self.log_chance(x)


class Emulator(NamedTuple):
    """Of the model as it was solved. The solver's error is corrected for in the draws.

    Attributes:
        guide: sets the region's size. The summaries can only be learnt from simulations that
            differ by about as much as single patterns do, however many the data are.
        covariance: of the data's summaries.
        bias: of the summaries, from the grid and the solver.
        doubt: the covariance of that estimate.
        remainder: see `DiscretisationError`.
        misfit: the part of `covariance` that the discrepancy adds.
        overfit: the share of the summaries' variance that more simulations would remove.
        dispersion: of the data's patterns.
    """

    likelihood: Likelihood
    guide: Likelihood
    held_out: HeldOut
    covariance: np.ndarray
    bias: np.ndarray
    doubt: np.ndarray
    remainder: float
    misfit: np.ndarray
    overfit: float
    dispersion: Dispersion

    @property
    def solver_bias(self) -> float:
        """In standard deviations."""
        return float(np.sqrt(self.bias @ np.linalg.solve(self.covariance + self.doubt, self.bias)))

    def correction(self, x: np.ndarray, transform: PriorTransform) -> np.ndarray:
        return self._moves(x, -self.bias, transform)

    def corrected(
        self, draws: np.ndarray, transform: PriorTransform, rng: np.random.Generator
    ) -> np.ndarray:
        """Moved as an exact solver would move them, and widened by what that may still be off."""
        left = self.doubt + self.remainder**2 * np.outer(self.bias, self.bias)
        errors = rng.multivariate_normal(-self.bias, left, draws.shape[:-1], method="eigh")
        return reflect(draws + self._moves(draws, errors, transform))

    def hidden_errors(
        self, draws: np.ndarray, transform: PriorTransform, rng: np.random.Generator
    ) -> np.ndarray:
        """What the part of a discrepancy that looks like a change of parameters may do to each."""
        errors = rng.multivariate_normal(
            0 * self.bias, self.misfit, draws.shape[:-1], method="eigh"
        )
        return _HIDDEN * self._moves(draws, errors, transform)

    def _moves(self, x: np.ndarray, changes: np.ndarray, transform: PriorTransform) -> np.ndarray:
        """Of each point, for such changes in the data's summaries."""
        slopes = self.likelihood.mean.slopes(x.reshape(-1, len(transform)))
        each = gains(slopes, self.covariance + self.doubt, transform.sd)
        return np.matvec(each.reshape(*x.shape, -1), changes)


def emulate(
    surrogate: Surrogate,
    data: np.ndarray,
    dependence: Dependence,
    near: np.ndarray,
    transform: PriorTransform,
    solver_error: DiscretisationError,
    discrepancy: np.ndarray,
    variance_inflation: float,
    rng: np.random.Generator,
) -> Emulator:
    """Learn the summaries and their law from the surrogate's simulations.

    Args:
        near: a point close to the posterior, where the likelihood matters.
        discrepancy: the variance by which each feature may differ from the model's.
        variance_inflation: see Misfit. A pattern that is odd in its other features, such as one
            caught as a stripe breaks, errs that much more in its summaries too.
    """
    similar, log_chance = surrogate.resembling(data)
    summaries = _learn_summaries(surrogate, similar, data, discrepancy).nearest_first(near)
    misfit = (summaries.weights.T * discrepancy) @ summaries.weights
    if len(data) == 1:
        spread = _of_one(summaries, misfit, variance_inflation, rng)
    else:
        dispersion = Dispersion.of(*summaries.estimates(near, transform), rng)
        spread = _of_a_mean(summaries, misfit, near, surrogate, dependence, dispersion, rng)
    likelihood = Likelihood(summaries.observed.mean(axis=0), summaries.mean, spread.law, log_chance)
    bias, doubt = _mean_and_its_covariance(solver_error.rows @ summaries.weights)
    return Emulator(
        likelihood=likelihood,
        guide=dataclasses.replace(likelihood, scatter=spread.guide),
        held_out=spread.held_out,
        covariance=spread.covariance,
        bias=bias,
        doubt=doubt,
        remainder=solver_error.remainder,
        misfit=misfit,
        overfit=summaries.overfit,
        dispersion=spread.dispersion,
    )


class _Summaries(NamedTuple):
    """Regression estimates of the effective parameters, from the features.

    Attributes:
        mean: how they depend on the parameters.
        residuals: about that, of the simulations at `x`, each left out in turn.
        observed: those of each data pattern.
    """

    weights: np.ndarray
    mean: Polynomial
    x: np.ndarray
    residuals: np.ndarray
    observed: np.ndarray
    overfit: float

    def nearest_first(self, point: np.ndarray) -> "_Summaries":
        order = self.mean.terms.nearest(self.x, point, len(self.x))
        return self._replace(x=self.x[order], residuals=self.residuals[order])

    def estimates(
        self, near: np.ndarray, transform: PriorTransform
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the parameters, up to a constant: from each pattern, and each `local` residual."""
        slopes = self.mean.slopes(near[None])[0]
        gain = gains(slopes, second_moment(self.local), transform.sd)[transform.own]
        return self.observed @ gain.T, self.local @ gain.T

    @property
    def local(self) -> np.ndarray:
        """The residuals of the nearest third."""
        return self.residuals[: max(len(self.x) // 3, _FEWEST_LOCAL)]


class _Spread(NamedTuple):
    """Of the data's summaries about their mean. See Emulator."""

    law: Scatter
    guide: Scatter
    held_out: HeldOut
    covariance: np.ndarray
    dispersion: Dispersion = Dispersion(1)


def _learn_summaries(
    surrogate: Surrogate, similar: np.ndarray, data: np.ndarray, discrepancy: np.ndarray
) -> _Summaries:
    x, features = surrogate.x[similar], surrogate.features[similar]
    centre, targets = features.mean(axis=0), effective_parameters(x, features, discrepancy)(x)
    emphasis = camera_emphasis(surrogate, len(data))[similar]
    inputs = features - centre + emphasis
    weights, held_out = fit_ridge(inputs, targets, discrepancy)
    mean, residuals = fit_polynomial(x, held_out - emphasis @ weights)
    observed = (surrogate.standardise(data) - centre) @ weights
    overfit = _overfit(targets, held_out, inputs @ weights)
    return _Summaries(weights, mean, x, residuals, observed, overfit)


def _of_one(
    summaries: _Summaries,
    systematic: np.ndarray,
    variance_inflation: float,
    rng: np.random.Generator,
) -> _Spread:
    law, check = fit_scatter(summaries.mean.terms.affine(summaries.x), summaries.residuals, rng)
    law = law.widened(check.widening * max(variance_inflation, 1), systematic)
    return _Spread(law, law, check, second_moment(summaries.local) + systematic)


def _of_a_mean(
    summaries: _Summaries,
    systematic: np.ndarray,
    near: np.ndarray,
    surrogate: Surrogate,
    dependence: Dependence,
    dispersion: Dispersion,
    rng: np.random.Generator,
) -> _Spread:
    """A Gaussian, to which the polynomial's own error is added."""
    observed, n, one = summaries.observed, len(summaries.observed), second_moment(summaries.local)
    check = check_mean_of(n, summaries.local, rng)
    emulation = float(summaries.mean.leverage(near)) * one + _lack_of_fit(summaries.residuals)
    systematic, each = systematic + emulation, check.widening * one
    scatter = second_moment(observed - observed.mean(axis=0))
    if dependence.is_none:
        # Patterns that are too alike share the rest of the usual variance, which stays in a mean.
        shared = max(0, 1 - dispersion.ratio)
        averaged = one * (shared + (1 - shared) / n)
        # A kind of pattern too rare to be among the simulations can drag the data's mean far.
        of_mean = _larger(check.widening * averaged, dispersion.inflation * scatter / n)
    else:
        averaged = dependence.covariance_of_mean(each, observed, surrogate, summaries.weights)
        of_mean = _larger(averaged, dispersion.inflation * scatter / n)
        dispersion = dispersion._replace(
            ratio=max(dispersion.ratio, 1)
        )  # a camera makes them alike
    total, terms = of_mean + systematic, len(near) + 1
    guide = _larger(max(_NARROWEST, n**-0.5) * one, total)
    if dispersion.ratio > 1:  # each one's summaries hold only where there are simulations
        guide, averaged = _larger(guide, _NARROWEST * scatter), of_mean
    gaussians = Scatter.gaussian(total, terms), Scatter.gaussian(guide, terms)
    return _Spread(*gaussians, check, averaged + systematic, dispersion)


def _mean_and_its_covariance(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = rows.mean(axis=0)
    return mean, second_moment(rows - mean) / len(rows)


def _overfit(targets: np.ndarray, held_out: np.ndarray, fitted: np.ndarray) -> float:
    """A regression on endless rows would err by the geometric mean of these two errors."""
    ratios = np.var(targets - fitted, axis=0) / np.var(targets - held_out, axis=0)
    return float(1 - np.sqrt(ratios).mean())


def _larger(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A covariance that is at least as wide as both, in every direction."""
    ratios, directions = scipy.linalg.eigh(second, first)
    axes = first @ directions
    return axes * np.maximum(ratios, 1) @ axes.T


def _lack_of_fit(residuals: np.ndarray) -> np.ndarray:
    """The square of the polynomial's bias near the data, if there is evidence of any.

    Unlike scatter, it does not shrink with more data patterns. Rows come nearest the data first.
    """
    close = residuals[: max(len(residuals) // 12, _FEWEST_CLOSE)]
    bias = close.mean(axis=0)
    evidence = len(close) * bias @ np.linalg.solve(second_moment(close - bias), bias)
    return np.outer(bias, bias) * (evidence > scipy.special.chdtri(len(bias), _SIGNIFICANCE))
