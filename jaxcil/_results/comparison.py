"""The result of `compare`."""

import os
from typing import TYPE_CHECKING

from . import storage
from .fields import ComparisonFields
from .fit import Fit
from .verdict import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(ComparisonFields):
    """How probable each of several models is, given the data. Made by `compare` and `load`.

    Attributes:
        probabilities: of each candidate, the likeliest first. They sum to 1 even if all are wrong.
        best: the likeliest one's name, or None if no candidate can make the data.
        verdict: "favoured" if `best` has a probability of at least 0.9 and passes its own test,
            "none" if there is no `best`, and otherwise "undecided".
        fits: of each candidate that could be fitted.
        failures: why each of the others could not. Their probability is 0.
        diagnostics: the log evidences, the deciding features, and the other figures of the summary.
    """

    fits: dict[str, Fit]

    def summary(self) -> str:
        """The verdict, its reasons, and how far it depends on the priors, as text."""
        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self) -> "Figure":
        """The data beside each candidate's best imitation of them, and its probability."""
        from .plots import plot_comparison

        return plot_comparison(self)

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF-4 file that `jaxcil.load` opens. It holds the fits too."""
        storage.write_comparison(path, self)
