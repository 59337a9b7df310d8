"""Passing over parameter values at which no pattern will grow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .. import stability
from .._problem.linear_theory import decays, is_level
from .._problem.simulator import Solver
from .._problem.specimen import as_parameters
from .._statistics.regression import Classifier
from ..initial import GaussianNoise, MaternField, UniformNoise
from ..models import Model
from ..models._calling import written_here

_RARE = 0.2  # the share of points that form patterns, below which their region is learnt
_FEWEST_FORMED, _MISSED = 50, 0.01  # to learn it from, and the share of them that it leaves out
_ONE_IN = 8  # of the points outside it is looked at, and stands for as many


class Screen(NamedTuple):
    """Which points of the prior are solved.

    Attributes:
        by_theory: whether uniform specimens with a stable state are passed over.
        printed: the share of those with disorder that keep it, and so are solved all the same.
        likely: where patterns form; and the `least` log chance of that within their region.
    """

    by_theory: bool = False
    printed: float = 1.0
    likely: Classifier | None = None
    least: float = -np.inf

    def near(self, x: np.ndarray, formed: np.ndarray) -> "Screen":
        """With a region for patterns, if these points show that they are rare."""
        if formed.sum() < _FEWEST_FORMED or formed.mean() > _RARE:
            return self
        likely = Classifier.fit(x, formed)
        return self._replace(
            likely=likely, least=np.quantile(likely.log_chance(x[formed]), _MISSED)
        )

    def weights(self, x: np.ndarray, coins: np.ndarray) -> np.ndarray:
        """Russian roulette: 1 on average everywhere, so the prior stays as it is."""
        if self.likely is None:
            return np.ones(len(x), int)
        return np.where(self.likely.log_chance(x) < self.least, _ONE_IN * (_ONE_IN * coins < 1), 1)


def starts_from_noise(model: Model) -> bool:
    """Whether its initial law treats all places alike."""
    return (
        written_here(model, "initial_state")
        and isinstance(model.initial, UniformNoise | GaussianNoise | MaternField)
        and is_level(model)
    )


def is_stable(solver: Solver, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Where every small wave on a uniform specimen shrinks e-fold, as far as theory shows."""
    model, count = solver.model, len(next(iter(values.values())))
    if stability._obstacle(model) or not starts_from_noise(model):
        return np.zeros(count, bool)
    own: dict = {"L": model.L} | as_parameters(values)
    return decays(model, own | {"L": np.broadcast_to(own["L"] * solver.side, count)})


def is_uniform(solver: Solver, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Where it is not, disorder can print a pattern by itself."""
    return np.asarray(solver.disorder is None or solver.disorder.strength(values) == 0)
