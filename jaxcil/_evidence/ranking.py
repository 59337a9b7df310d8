"""From the evidences of each pair of models to a probability for each, and the reasons for it.

Pairs are weighed apart, so that a hopeless candidate adds no noise to the contest of the others.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._emulation.method import TrainingSet
from .._runtime.keys import Key
from .integral import Evidence, residuals, weigh


class Lead(NamedTuple):
    """Why one model is ahead of the next.

    Attributes:
        from_fit: the part of the log Bayes factor that is due to a closer imitation.
        from_prior: the rest, which is due to how much of each prior makes that imitation.
        residuals: of each common feature, for the leader and for the next.
    """

    over: str
    from_fit: float
    from_prior: float
    residuals: np.ndarray


class Ranking(NamedTuple):
    log_evidence: dict[str, float]  # over the leader's, and in falling order
    lead: Lead | None  # None for a model that is alone


def rank(training_sets: Mapping[str, TrainingSet], data: np.ndarray, key: Key) -> Ranking:
    evidence: dict[tuple[str, str], Evidence] = {}  # of the first model, beside the second
    for a, b in itertools.combinations(training_sets, 2):
        evidence[a, b], evidence[b, a] = weigh(training_sets[a], training_sets[b], data, key)

    def log_factor(a: str, b: str) -> float:
        return 0.0 if a == b else evidence[a, b].log_density - evidence[b, a].log_density

    # The ratios that matter are those to the likeliest: the one whose worst defeat is the least.
    anchor = max(training_sets, key=lambda a: min(log_factor(a, b) for b in training_sets))
    first, *others = order = sorted(training_sets, key=lambda name: log_factor(anchor, name))
    ratios = {name: log_factor(anchor, first) - log_factor(anchor, name) for name in order}
    if not others:
        return Ranking(ratios, None)
    pairs = (first, others[0]), (others[0], first)
    from_fit = evidence[pairs[0]].log_likelihood - evidence[pairs[1]].log_likelihood
    misses = np.stack([residuals(training_sets[pair[0]], evidence[pair], data) for pair in pairs])
    return Ranking(ratios, Lead(others[0], from_fit, log_factor(*pairs[0]) - from_fit, misses))
