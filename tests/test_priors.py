import json

import jax
import numpy as np
import pytest
import scipy.stats

from jaxcil import priors
from jaxcil._problem.description import plain, prior_from
from jaxcil._problem.transform import PriorTransform, as_prior


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (priors.Uniform(-1, 3), scipy.stats.uniform(-1, 4)),
        ((0.1, 10), scipy.stats.loguniform(0.1, 10)),
        (priors.Normal(2, 3), scipy.stats.norm(2, 3)),
        (priors.LogNormal(2, 0.5), scipy.stats.lognorm(0.5, scale=2)),
    ],
)
def test_priors_match_scipy(prior, law):
    transform, x = PriorTransform({"a": prior}), np.linspace(-1, 1, 4001)[:, None]
    mass = np.cumsum(np.exp(transform.log_density(x)))
    np.testing.assert_allclose(mass / mass[-1], law.cdf(transform.values(x)[:, 0]), atol=1e-3)


@pytest.mark.parametrize(
    "law",
    [
        scipy.stats.gamma(2, scale=0.1),
        scipy.stats.beta(0.7, 3),
        scipy.stats.t(5, 1),
        scipy.stats.lognorm(0.5, 1),
    ],
)
def test_any_continuous_distribution_of_scipys_is_a_prior(law):
    transform, shares = (
        PriorTransform({"a": (1, 2), "b": law}),
        np.linspace(0.001, 0.999, 500)[:, None],
    )
    x = transform.to_box(scipy.special.ndtri(shares))
    np.testing.assert_allclose(law.cdf(transform.values(x)[:, 1]), shares[:, 0], atol=3e-4)
    np.testing.assert_allclose(transform.coordinates(transform.values(x)), x, atol=1e-9)
    np.testing.assert_allclose(
        jax.jit(transform.values)(x), transform.values(x), rtol=1e-4, atol=1e-5
    )
    assert prior_from(json.loads(json.dumps(plain(transform.priors["b"])))) == transform.priors["b"]


@pytest.mark.parametrize(
    ("law", "prior"),
    [
        (scipy.stats.uniform(-1, 4), priors.Uniform(-1, 3)),
        (scipy.stats.loguniform(0.1, 10), priors.LogUniform(0.1, 10)),
        (scipy.stats.norm(2, 3), priors.Normal(2, 3)),
        (scipy.stats.Normal(mu=2, sigma=3), priors.Normal(2, 3)),
        (scipy.stats.lognorm(0.5, scale=2), priors.LogNormal(2, 0.5)),
    ],
)
def test_a_simple_one_becomes_ours(law, prior):
    assert plain(as_prior("a", law)) == pytest.approx(plain(prior))


@pytest.mark.parametrize(
    "law",
    [scipy.stats.poisson(3), scipy.stats.norm, scipy.stats.gamma(-1), scipy.stats.norm([1, 2], 1)],
)
def test_other_distributions_are_refused(law):
    with pytest.raises(ValueError, match="prior for a must be one continuous distribution"):
        as_prior("a", law)
