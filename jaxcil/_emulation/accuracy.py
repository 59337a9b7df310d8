"""What the grid, the tolerance and float32 do to a fit, from repeats without their errors."""

import math
from typing import NamedTuple

import numpy as np

from .runner import BatchRunner, SimulationTable
from .surrogate import DiscretisationError, Surrogate

_FIRST_REPEATS = 24
_DOUBT = 0.14  # in the mean shift that further repeats aim for, over the data's own scatter


class AccurateRepeats(NamedTuple):
    """The same simulations as they were run for the fit, and more accurately.

    Attributes:
        mostly_failed: so these may not be typical.
        remainder: the error left in the accurate ones, as a fraction of their shift.
    """

    before: SimulationTable
    after: SimulationTable
    mostly_failed: bool
    remainder: float

    def solver_error(self, surrogate: Surrogate) -> DiscretisationError:
        changes = self.after.features - self.before.features
        changes = changes if len(changes) else np.zeros((1, changes.shape[1]))
        return DiscretisationError(surrogate.standardise_changes(changes), self.remainder)


def repeat(runner: BatchRunner, table: SimulationTable, most: int) -> AccurateRepeats:
    """Run up to `most` of the table again: on a finer grid, at a tighter tolerance, in float64.

    A few are enough unless the data are many, or a small change rearranges the pattern.
    """
    usual = runner.simulator
    candidates = table.where(np.flatnonzero(table.formed)[:most])

    def more(rows: slice) -> SimulationTable:
        return runner.run(candidates.x[rows], candidates.key[rows], usual.accurate())

    def paired(after: SimulationTable) -> AccurateRepeats:
        kept = np.flatnonzero(after.formed)
        failed = 2 * len(kept) < len(after.x)
        return AccurateRepeats(candidates.where(kept), after.where(kept), failed, usual.remainder)

    after = more(slice(_FIRST_REPEATS))
    if (done := len(after.x)) < len(candidates.x):
        surrogate = Surrogate(table)
        scatter = surrogate.relative_variance(paired(after).solver_error(surrogate).rows)
        if (needed := math.ceil(len(runner.problem.data) * scatter / _DOUBT**2)) > done:
            after = after.join(more(slice(done, needed)))
    return paired(after)
