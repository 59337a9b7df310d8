import numpy as np
import scipy.stats

from jaxcil._problem.transform import PriorTransform
from jaxcil.priors import LogNormal, LogUniform, Normal, Uniform

SPACE = PriorTransform(
    {"a": Uniform(-1, 3), "b": LogUniform(2, 50), "c": Normal(1, 2), "d": LogNormal(3, 0.5)}
)
LAWS = [
    scipy.stats.uniform(-1, 4),
    scipy.stats.loguniform(2, 50),
    scipy.stats.norm(1, 2),
    scipy.stats.lognorm(0.5, scale=3),
]


def test_normal_scores_are_each_priors_quantiles_and_come_back():
    scores = np.random.default_rng(0).uniform(-3, 3, (200, 4))
    values = SPACE.values(SPACE.to_box(scores))
    expected = [law.ppf(scipy.stats.norm.cdf(z)) for law, z in zip(LAWS, scores.T)]
    np.testing.assert_allclose(values.T, expected, rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(SPACE.to_scores(SPACE.coordinates(values)), scores, atol=1e-9)
