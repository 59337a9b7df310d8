"""The emulated posterior's sampler, and the diagnostics of any chains."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from jaxcil._emulation.region import Region
from jaxcil._emulation.sampling import sample
from jaxcil._statistics.mixing import mixing


def draws_from(log_density, size, particles=None):
    rng, region = np.random.default_rng(0), Region.everything(size)
    particles = region.particles(log_density, rng) if particles is None else particles
    chains = sample(log_density, region, particles, 4, 1000, rng)
    return chains.draws.reshape(-1, size), chains.best, *mixing(chains.draws)


def test_a_narrow_curved_ridge_in_six_dimensions():
    def straightened(x):
        return np.column_stack([x[:, 0] / 0.2, (x[:, 1] - x[:, 0] ** 2) / 0.01, x[:, 2:5] / 1e-4])

    x, _, rhat, ess = draws_from(lambda x: -0.5 * (straightened(x) ** 2).sum(axis=1), 6)
    assert rhat.max() < 1.02 and ess.min() > 1000
    levels = np.column_stack([scipy.stats.norm.cdf(straightened(x)), (x[:, 5] + 1) / 2])
    assert scipy.stats.kstest(levels, "uniform").statistic.max() < 0.04


def test_two_modes_get_their_shares_whatever_the_particles_say():
    def log_density(x):
        near, far = (-0.5 * (((x - centre) / 0.03) ** 2).sum(axis=1) for centre in (0.5, -0.5))
        return np.logaddexp(np.log(3) + near, far)

    rng = np.random.default_rng(1)
    misleading = rng.choice([0.52, -0.5], (1500, 1), p=[0.1, 0.9]) + rng.normal(0, 0.02, (1500, 2))
    x, best, _, _ = draws_from(log_density, 2, misleading)
    assert np.mean(x[:, 0] > 0) == pytest.approx(0.75, abs=0.03)
    assert x[x[:, 0] > 0].std() == pytest.approx(0.03, rel=0.05)
    np.testing.assert_allclose(best, 0.5, atol=0.005)
