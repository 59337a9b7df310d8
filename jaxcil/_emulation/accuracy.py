"""What the grid, the tolerance and float32 do to a fit, from repeats without their errors."""

import math
from typing import NamedTuple

import numpy as np

from .pool import Pool, Simulator
from .surrogate import Shifts, Surrogate

_FIRST_REPEATS = 24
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

    def shifts(self, surrogate: Surrogate) -> Shifts:
        changes = self.after.features - self.before.features
        changes = changes if len(changes) else np.zeros((1, changes.shape[1]))
        return Shifts(surrogate.standardise_changes(changes), self.remainder)


def repeat(simulator: Simulator, pool: Pool, most: int) -> Repeats:
    """Run up to `most` of the pool again: on a finer grid, at a tighter tolerance, in float64.

    A few are enough unless the data are many, or a small change rearranges the pattern.
    """
    usual = simulator.problem.experiment
    candidates = pool.where(np.flatnonzero(pool.formed)[:most])

    def more(rows: slice) -> Pool:
        return simulator.run(candidates.x[rows], candidates.key[rows], usual.accurate())

    def paired(after: Pool) -> Repeats:
        kept = np.flatnonzero(after.formed)
        failed = 2 * len(kept) < len(after.x)
        return Repeats(candidates.where(kept), after.where(kept), failed, usual.remainder)

    after = more(slice(_FIRST_REPEATS))
    if (done := len(after.x)) < len(candidates.x):
        surrogate = Surrogate(pool)
        scatter = surrogate.relative_variance(paired(after).shifts(surrogate).rows)
        if (needed := math.ceil(len(simulator.problem.data) * scatter / _DOUBT**2)) > done:
            after = after.join(more(slice(done, needed)))
    return paired(after)
