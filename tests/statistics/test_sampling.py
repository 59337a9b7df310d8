"""Mixtures, annealing and chains, against densities that are known."""

import numpy as np
import pytest
import scipy.stats

from jaxcil._statistics.convergence import rhat_and_ess
from jaxcil._statistics.mixture import Mixture
from jaxcil._statistics.sampling import anneal, sample


def draws_from(log_density, size):
    rng = np.random.default_rng(0)
    found = anneal(log_density, Mixture.standard(size), rng)
    chains = sample(log_density, found, 4, 1000, rng)
    return (
        chains.draws.reshape(-1, size),
        chains.best,
        found.log_integral,
        *rhat_and_ess(chains.draws),
    )


def test_a_narrow_curved_ridge_in_six_dimensions():
    widths = np.array([0.4, 0.01, 1e-4, 1e-4, 1e-4, 1])

    def straightened(x):
        return np.column_stack([x[:, 0], x[:, 1] - x[:, 0] ** 2, x[:, 2:]]) / widths

    x, _, log_integral, rhat, ess = draws_from(lambda x: -(straightened(x) ** 2).sum(axis=1) / 2, 6)
    assert rhat.max() < 1.02 and ess.min() > 1000
    assert scipy.stats.kstest(straightened(x), "norm").statistic.max() < 0.04
    assert log_integral == pytest.approx(np.log(widths * np.sqrt(2 * np.pi)).sum(), abs=0.1)


def test_two_modes_get_their_shares():
    def log_density(x):
        near, far = (-0.5 * (((x - centre) / 0.003) ** 2).sum(axis=1) for centre in (1.5, -0.5))
        return np.logaddexp(np.log(3) + near, far)

    x, best, *_ = draws_from(log_density, 2)
    assert np.mean(x[:, 0] > 0) == pytest.approx(0.75, abs=0.03)
    assert x[x[:, 0] > 0].std() == pytest.approx(0.003, rel=0.05)
    np.testing.assert_allclose(best, 1.5, atol=0.0005)


def test_a_density_that_a_wall_cuts():
    law = scipy.stats.multivariate_normal([1, 0.1, 0], 0.02**2)
    x, _, log_integral, *_ = draws_from(lambda x: np.where(x[:, 0] < 1, law.logpdf(x), -np.inf), 3)
    assert log_integral == pytest.approx(np.log(0.5), abs=0.05)
    assert scipy.stats.kstest((1 - x[:, 0]) / 0.02, "halfnorm").statistic < 0.04


def test_an_outline_follows_modes_and_bends_but_spills_over_an_edge():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 1500))
    modes, bend = np.c_[np.sign(x) + 0.05 * y], np.c_[x, x**2 + 0.02 * y]
    assert np.abs(Mixture.outline(modes).sample(rng, 1000)).min() > 0.7
    along, up = Mixture.outline(bend).sample(rng, 1000).T
    assert np.median(np.abs(up - along**2)) < 0.05
    assert np.mean(Mixture.outline(np.abs(np.c_[x])).sample(rng, 1000) < 0) > 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_within_a_range_has_the_moments_of_its_draws_there(seed):
    rng = np.random.default_rng(seed)
    roots, (low, high) = rng.normal(size=(3, 4, 4)), [(-np.inf, 0), (0.5, 1), (1, 9)][seed]
    before = Mixture(rng.dirichlet(np.ones(3)), rng.normal(size=(3, 4)), roots @ roots.mT)
    draws, (after, log_mass) = before.sample(rng, 400_000), before.within(2, low, high)
    kept, ours = draws[(draws[:, 2] > low) & (draws[:, 2] < high)], after.sample(rng, 400_000)
    assert np.exp(log_mass) == pytest.approx(len(kept) / len(draws), rel=0.02)
    np.testing.assert_allclose(ours.mean(axis=0), kept.mean(axis=0), atol=0.05)
    np.testing.assert_allclose(np.cov(ours.T), np.cov(kept.T), atol=0.03, rtol=0.1)
    far, log_mass = before.within(2, 200, 201)
    assert -np.inf < log_mass < -100 and 200 < far.shares @ far.means[:, 2] < 201
