"""What the grid, the tolerance and float32 do to a fit, from repeats without their errors."""

import math
from typing import NamedTuple

import numpy as np

from .likelihood import ROUNDING
from .pool import Pool, Simulator
from .region import covariance_root
from .surrogate import Shifts, Surrogate

_FIRST_REPEATS = 24
_CLEAR_OF_ROUNDING = 50  # the simulations' spread, which is up to ten times the posterior's
_DOUBT = 0.14  # in the mean shift that further repeats aim for, over the data's own scatter


class Repeats(NamedTuple):
    """The same simulations as they were run for the fit, and more accurately.

    Attributes:
        mostly_failed: so these may not be typical.
        remainder: the error left in the accurate ones, as a fraction of their shift.
    """

    before: Pool
    after: Pool
    mostly_failed: bool
    remainder: float
    float64: bool

    def shifts(self, surrogate: Surrogate) -> Shifts:
        rows = surrogate.standardise(self.after.features)
        rows = rows - surrogate.standardise(self.before.features)
        return Shifts(rows if len(rows) else np.zeros((1, rows.shape[1])), self.remainder)


def repeat(simulator: Simulator, pool: Pool, most: int, label: str) -> Repeats:
    """Run up to `most` of the pool again: on a finer grid, and at a tighter tolerance.

    A few are enough unless the data are many, or a small change rearranges the pattern.
    """
    usual, released = simulator.problem.experiment, simulator.as_released
    patterns = len(simulator.problem.data)
    accurate = usual.accurate(float64=not released and _rounding_shows(pool, patterns))
    candidates = pool.where(np.flatnonzero(pool.formed)[:most])

    def more(rows: slice, label: str) -> Pool:
        return simulator.run(candidates.x[rows], candidates.key[rows], label, accurate)

    def paired(after: Pool) -> Repeats:
        kept = np.flatnonzero(after.formed)
        remainder = 0.0 if released else usual.remainder
        failed = 2 * len(kept) < len(after.x)
        return Repeats(
            candidates.where(kept), after.where(kept), failed, remainder, accurate.stepping.float64
        )

    after = more(slice(most if released else _FIRST_REPEATS), label)
    if (done := len(after.x)) < len(candidates.x):
        surrogate = Surrogate(pool)
        scatter = surrogate.relative_variance(paired(after).shifts(surrogate).rows)
        if (needed := math.ceil(patterns * scatter / _DOUBT**2)) > done:
            after = after.join(more(slice(done, needed), f"{label} continued"))
    return paired(after)


def _rounding_shows(pool: Pool, patterns: int) -> bool:
    """Whether the posterior may be so narrow that float32's error is worth measuring."""
    narrowest = np.linalg.svd(covariance_root(pool.x), compute_uv=False)[-1]
    return bool(narrowest / patterns**0.5 < _CLEAR_OF_ROUNDING * ROUNDING)
