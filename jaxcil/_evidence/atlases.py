"""The evidence for each of several atlases, from a picture."""

from collections.abc import Mapping

import numpy as np

from .._atlas.answer import Answer, Query
from .._atlas.estimator import Estimator
from .._problem.linear_theory import LOOKED_AT
from .classifier import log_densities
from .ranking import Lead, Ranking

_LEAST = 1 / LOOKED_AT


def rank_atlases(
    entries: Mapping[str, tuple[Estimator, Answer]], asked: Query, unstable: Mapping[str, float]
) -> Ranking:
    """The evidence is the chance of a pattern, of its shape, and of what is stated of it.

    Args:
        unstable: the share of each posterior that counts. The rest only prints the disorder, and
            the random field stands for that.
    """
    shapes = log_densities([estimator for estimator, _ in entries.values()], asked.tiles.mean)
    of_fit = {
        name: shapes[str(estimator.name)] + found.log_support + np.log(max(unstable[name], _LEAST))
        for name, (estimator, found) in entries.items()
    }
    of_prior = {name: np.log(estimator.forming) for name, (estimator, _) in entries.items()}
    first, *others = order = sorted(entries, key=lambda name: -of_fit[name] - of_prior[name])

    def behind(name: str) -> tuple[float, float]:
        return float(of_fit[first] - of_fit[name]), float(of_prior[first] - of_prior[name])

    ratios = {name: 0 - sum(behind(name)) for name in order}
    if not others:
        return Ranking(ratios, None)
    misses = np.stack([entries[name][1].check.residuals for name in order[:2]])
    return Ranking(ratios, Lead(others[0], *behind(others[0]), misses))
