import numpy as np
import pytest
import scipy.stats

from jaxcil import priors
from jaxcil._problem.box import Space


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
    space, x = Space({"a": prior}), np.linspace(-1, 1, 4001)[:, None]
    mass = np.cumsum(np.exp(space.log_density(x)))
    np.testing.assert_allclose(mass / mass[-1], law.cdf(space.values(x)[:, 0]), atol=1e-3)
