"""Evidences against exact ones, for features that are linear in the parameters and Gaussian."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.special
import scipy.stats

from jaxcil._emulation.accuracy import AccurateRepeats
from jaxcil._emulation.method import TrainingSet
from jaxcil._emulation.region import Region
from jaxcil._emulation.runner import SimulationTable
from jaxcil._evidence.integral import weigh
from jaxcil._evidence.ranking import rank
from jaxcil._problem.transform import PriorTransform
from jaxcil._runtime.keys import draw_keys
from jaxcil._statistics.mixture import Mixture
from jaxcil.priors import Normal, Uniform

FEATURES = 20
SLOPES = 3 * np.eye(FEATURES)[:3] + 0.3 * np.random.default_rng(0).normal(size=(3, FEATURES))
ACROSS = np.linalg.svd(SLOPES)[2][-1]  # what no parameter changes
WIDE = Uniform(-10, 10)


class Linear(NamedTuple):
    """With unit noise. `forming` of its simulations make a pattern, and they are `biased`."""

    priors: tuple = (WIDE, WIDE)
    offset: float = 0.0
    forming: float = 1.0
    biased: float = 0.0

    def posterior(self, data):
        slopes = SLOPES[: len(self.priors)]
        covariance = np.linalg.inv(slopes @ slopes.T)
        return covariance @ slopes @ (data.mean(axis=0) - self.offset * ACROSS), covariance

    def exact(self, data):
        """Laplace's formula, which is exact where the prior hardly changes over the posterior."""
        best, covariance = self.posterior(data)
        miss = data.mean(axis=0) - self.offset * ACROSS - best @ SLOPES[: len(best)]
        prior = sum(
            scipy.stats.norm.logpdf(value, p.mean, p.sd)
            if isinstance(p, Normal)
            else -np.log(p.high - p.low)
            for value, p in zip(best, self.priors)
        )
        volume = np.linalg.slogdet(2 * np.pi * covariance / len(data))[1] / 2
        return -len(data) * miss @ miss / 2 + prior + volume + np.log(self.forming)

    def training_set(self, data, rng, count=900):
        transform = PriorTransform({f"x{i}": prior for i, prior in enumerate(self.priors)})
        draws = transform.coordinates(rng.multivariate_normal(*self.posterior(data), 500))
        scores, width = transform.to_scores(draws), rng.uniform(1.6, 2.4)
        around = Mixture(np.ones(1), scores.mean(axis=0)[None], width**2 * np.cov(scores.T)[None])
        region = Region.of(transform, around, rng)
        x = region.sample(rng, count)
        features = transform.values(x) @ SLOPES[: len(transform)] + rng.normal(
            size=(count, FEATURES)
        )
        status = (rng.random(count) > self.forming).astype(int)
        nothing = np.zeros((count, 0, 3))
        table = SimulationTable(
            x, draw_keys(rng, count), features, status, nothing, nothing[..., 0]
        )
        true, table = (
            table._replace(features=features + shift * ACROSS)
            for shift in (self.offset, self.offset + self.biased)
        )
        repeats = AccurateRepeats(
            *(each.where(np.arange(24)) for each in (table, true)), False, 0.0
        )
        return TrainingSet(region, table, repeats, draws.mean(axis=0), len(data), self.forming)


def observed(rng, patterns=1):
    return np.array([1, -2]) @ SLOPES[:2] + rng.normal(size=(patterns, FEATURES))


def log_factors(first, second, seed, patterns=1):
    """As estimated, and exactly."""
    rng = np.random.default_rng(seed)
    data = observed(rng, patterns)
    one, other = weigh(first.training_set(data, rng), second.training_set(data, rng), data, seed)
    return one.log_density - other.log_density, first.exact(data) - second.exact(data)


RIVALS = {
    "itself, from other simulations": Linear(),
    "a prior ten times as wide": Linear((WIDE, Uniform(-100, 100))),
    "a normal prior": Linear((WIDE, Normal(3, 4))),
    "a needless parameter": Linear((WIDE, WIDE, WIDE)),
    "half of the runs without a pattern": Linear(forming=0.5),
    "a slight misfit": Linear(offset=1.2),
    "an error of the solver": Linear(biased=3),
}


@pytest.mark.parametrize("rival", RIVALS)
def test_the_bayes_factor_is_the_exact_one(rival):
    estimated, exact = np.transpose([log_factors(Linear(), RIVALS[rival], s) for s in range(4)])
    assert np.sqrt(np.mean((estimated - exact) ** 2)) < 0.5
    assert abs(np.mean(estimated - exact)) < 0.35


def test_several_patterns_tell_apart_what_one_cannot():
    one, many = (
        np.mean([log_factors(Linear(), Linear(offset=1), seed, n) for seed in range(3)], axis=0)
        for n in (1, 30)
    )
    assert one[0] < 1.5 and 3 < many[0] < many[1]  # and it errs on the side of doubt


def test_a_ranking_has_the_exact_probabilities_in_any_order():
    rng = np.random.default_rng(0)
    data = observed(rng)
    models = {
        "far": Linear(offset=30),
        "wide": RIVALS["a prior ten times as wide"],
        "true": Linear(),
    }
    training_sets = {name: model.training_set(data, rng) for name, model in models.items()}
    ranking, backwards = (
        rank(dict(each), data, 0)
        for each in (training_sets.items(), [*training_sets.items()][::-1])
    )
    assert list(ranking.log_evidence) == ["true", "wide", "far"]
    assert ranking.log_evidence == pytest.approx(backwards.log_evidence, abs=0.2)
    probabilities = scipy.special.softmax(list(ranking.log_evidence.values()))
    assert probabilities == pytest.approx([10 / 11, 1 / 11, 0], abs=0.04)
    assert ranking.lead.over == "wide" and ranking.lead.from_prior > 5 * abs(ranking.lead.from_fit)
