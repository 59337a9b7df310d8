"""Whether several patterns differ from each other as much as the model's own do."""

from typing import NamedTuple

import numpy as np
import scipy.special

from .._statistics.regression import second_moment

_TRIALS, _LARGEST_SAMPLE = 2000, 200
_RARE = 0.005  # either way
_NOTICEABLE = 1.6  # a ratio of variances. The simulations' own scatter is not known much better.


class Dispersion(NamedTuple):
    """Of so many `patterns`.

    Attributes:
        ratio: the variance of their estimates over that of the model's patterns; 1 unless the
            difference is beyond chance.
    """

    patterns: int
    ratio: float = 1.0

    @classmethod
    def of(cls, observed: np.ndarray, usual: np.ndarray, rng: np.random.Generator) -> "Dispersion":
        """From an estimate for each pattern, and the errors of those for simulated ones."""
        whiten = np.linalg.inv(np.linalg.cholesky(second_moment(usual - usual.mean(axis=0)))).T
        samples = rng.choice(usual @ whiten, (_TRIALS, min(len(observed), _LARGEST_SAMPLE)))
        low, high = np.quantile(samples.var(axis=1, ddof=1).mean(axis=1), [_RARE, 1 - _RARE])
        ratio = float((observed @ whiten).var(axis=0, ddof=1).mean())
        chance = min(low, 1 / _NOTICEABLE) <= ratio <= max(high, _NOTICEABLE)
        return cls(len(observed), 1.0 if chance else ratio)

    @property
    def inflation(self) -> float:
        """Of a variance that they show, for a Gaussian to have Student's 90% interval."""
        if self.ratio <= 1:
            return 1.0
        n = self.patterns
        return n / (n - 1) * (scipy.special.stdtrit(n - 1, 0.95) / scipy.special.ndtri(0.95)) ** 2
