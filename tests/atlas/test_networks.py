"""Networks and their calibration, on a model whose posterior is known."""

import numpy as np
import pytest
import scipy.stats

from jaxcil._atlas import calibration, networks
from jaxcil._atlas.estimator import means_of, sds_of
from jaxcil._statistics.mixture import Mixture

SLOPES = np.array([[2.0, 1.0, 0.0], [2.0, -0.5, 0.3]])
COVARIANCE = np.linalg.inv(np.eye(2) + SLOPES @ SLOPES.T)


def simulations(count, rng):
    truths = rng.normal(size=(count, 2))
    return truths @ SLOPES + rng.normal(size=(count, 3)), truths


def trained(inputs, targets, rng):
    sizes = 32, networks.mixture_outputs(targets.shape[1])
    return networks.train(inputs, targets, networks.mixture_loss(1), sizes, 20, rng)


def test_the_learnt_posterior_is_the_exact_one_and_passes_its_check():
    rng = np.random.default_rng(0)
    network, (inputs, truths) = trained(*simulations(20_000, rng), rng), simulations(2000, rng)
    each, sds = networks.mixtures(network.outputs(inputs), 2), np.diag(COVARIANCE) ** 0.5
    assert np.abs((means_of(each) - inputs @ SLOPES.T @ COVARIANCE) / sds).mean() < 0.05
    np.testing.assert_allclose(sds_of(each).mean(axis=0), sds, rtol=0.03)
    draws = Mixture._make(x[0] for x in each).sample(rng, 20_000)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(COVARIANCE[0, 1] / sds.prod(), abs=0.05)
    ranks = calibration.ranks_of(truths, each)
    assert scipy.stats.kstest(ranks, "uniform").pvalue.min() > 0.01
    assert not any(check.failed for check in calibration.checks(ranks[:, None]))


def test_a_posterior_that_is_too_tight_fails_and_is_widened_to_the_exact_one():
    inputs, truths = simulations(4000, np.random.default_rng(0))
    tight = np.tile(COVARIANCE / 1.5**2, (4000, 1, 1, 1))
    each = Mixture(np.ones((4000, 1)), (inputs @ SLOPES.T @ COVARIANCE)[:, None], tight)
    ranks = calibration.ranks_of(truths, each)
    assert all(check.failed for check in calibration.checks(ranks[:, None]))
    assert calibration.widening_for(truths, each) == pytest.approx(1.5, rel=0.05)


def test_a_square_leaves_two_modes():
    rng = np.random.default_rng(0)
    truths = rng.normal(size=(20_000, 1))
    network = trained(truths**2 + 0.2 * rng.normal(size=truths.shape), truths, rng)
    each = networks.mixtures(network.outputs(np.ones((1, 1))), 1)
    draws = Mixture._make(x[0] for x in each).sample(rng, 4000)
    x = np.linspace(-2, 2, 2001)
    exact = np.cumsum(scipy.stats.norm.pdf(x) * scipy.stats.norm.pdf(1, x**2, 0.2))
    gap = scipy.stats.kstest(draws.ravel(), lambda at: np.interp(at, x, exact / exact[-1]))
    assert gap.statistic < 0.07 and np.mean(abs(draws) < 0.5) < 0.02
