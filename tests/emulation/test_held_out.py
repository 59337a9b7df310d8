import numpy as np
import pytest
import scipy.stats

from jaxcil._emulation import held_out, scatter


def two_regimes(rng, count):
    affine = np.c_[np.ones(count), rng.normal(size=(count, 2))]
    stripes = rng.random(count) < scipy.special.expit(affine[:, 1])
    return affine, rng.normal(size=(count, 2)) + np.where(stripes, 6, -6)[:, None]


def test_the_mixture_copes_with_two_regimes_and_the_check_notices_one_gaussian():
    rng = np.random.default_rng(0)
    assert not held_out.fit_scatter(*two_regimes(rng, 1200), rng)[1].failed
    single = scatter.Scatter.fit(*two_regimes(rng, 1200), 1, rng)
    assert held_out.judge(single.levels(*two_regimes(rng, 200), rng), 2, 200).failed


def test_the_check_widens_a_likelihood_that_is_too_tight():
    squares = 2 * scipy.stats.chi2(2).rvs(4000, random_state=0)
    check = held_out.judge(scipy.stats.chi2.cdf(squares, 2), 2, 4000)
    assert check.failed and check.widening == pytest.approx(2, rel=0.1)
