"""The part of the prior that is being simulated."""

from typing import NamedTuple

import numpy as np

from .._problem.transform import PriorTransform
from .._statistics.mixture import Mixture
from .._statistics.sampling import Annealed, LogDensity, anneal

_KEPT = 0.985  # of the mixture's mass: its densest part
_PRIOR_POWER = 2 / 3  # which widens the prior too, so that a region's rim cuts none of it off
_RIM = 0.95  # the depth at which it starts
_TRIALS = 2000


class Region(NamedTuple):
    """The densest part of a mixture over the prior's normal scores. Its methods take the box.

    Attributes:
        heights: the log density at draws from the mixture, falling. Empty for the whole prior.
    """

    transform: PriorTransform
    mixture: Mixture
    heights: np.ndarray

    @classmethod
    def everything(cls, transform: PriorTransform) -> "Region":
        return cls(transform, Mixture.standard(len(transform)), np.empty(0))

    @classmethod
    def of(cls, transform: PriorTransform, mixture: Mixture, rng: np.random.Generator) -> "Region":
        return cls(transform, mixture, -np.sort(-mixture.log_density(mixture.sample(rng, _TRIALS))))

    def depth(self, scores: np.ndarray) -> np.ndarray:
        """From 0 at its densest to 1 at its rim."""
        denser = np.searchsorted(-self.heights, -self.mixture.log_density(scores))
        return denser / (_KEPT * _TRIALS)

    def contains(self, x: np.ndarray) -> np.ndarray:
        return self.depth(self.transform.to_scores(x)) < 1

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        scores = self.mixture.sample(rng, 2 * count + 20)
        return self.transform.to_box(scores[self.depth(scores) < 1][:count])

    def log_posterior(self, log_likelihood: LogDensity, prior_power: float = 1.0) -> LogDensity:
        """Of scores. A likelihood that was learnt here counts as nil outside."""

        def log_density(scores: np.ndarray) -> np.ndarray:
            found, inside = np.full(len(scores), -np.inf), self.depth(scores) < 1
            prior = Mixture.standard(len(self.transform)).log_density(scores[inside])
            found[inside] = (
                log_likelihood(self.transform.to_box(scores[inside])) + prior_power * prior
            )
            return found

        return log_density

    def posterior(self, log_likelihood: LogDensity, rng: np.random.Generator) -> Annealed:
        return anneal(self.log_posterior(log_likelihood), self.mixture, rng)

    def following(
        self, log_likelihood: LogDensity, width: float, rng: np.random.Generator
    ) -> tuple["Region", float]:
        """A region round every mode of the posterior, so many times as wide, and `at_the_rim`."""
        tempered = self.log_posterior(lambda x: log_likelihood(x) / width**2, _PRIOR_POWER)
        found = anneal(tempered, self.mixture, rng)
        return Region.of(self.transform, Mixture.outline(found.points), rng), self.at_the_rim(found)

    def at_the_rim(self, found: Annealed) -> float:
        """The share of the draws. Of the region's own, it is a twentieth."""
        return float(np.mean(self.depth(found.points) > _RIM))

    def log_volume(self, rng: np.random.Generator) -> float:
        """Its mixture's entropy."""
        return -float(self.mixture.log_density(self.mixture.sample(rng, _TRIALS)).mean())
