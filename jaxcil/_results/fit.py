"""The result of `infer`."""

import os
from typing import TYPE_CHECKING

from .._problem.failures import Failure
from . import storage
from .combinations import Combination
from .fields import FitFields
from .summary import as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Fit(FitFields):
    """A posterior, with the evidence on whether to believe it. Made by `infer` and `load`.

    Attributes:
        samples: draws of each fitted parameter, as [chain, draw].
        nuisance: the same for a picture's "side", "age", "disorder" and "disorder_length", in
            wavelengths; and for the measurement's unknown blur and noise.
        map: the most probable parameter values.
        p_value: small if the model cannot make these data.
        warnings: reasons for caution, in words.
        assumptions: what was assumed about the measurement, in words.
        residuals: data minus model for each feature, in standard deviations.
        diagnostics: R-hat, effective sample sizes, how simulations ended, and the method's checks.
        data: the patterns, at the resolution of the fit.
        predicted: patterns simulated from the posterior, and measured as the data were.
        model: the model at `map`; None if it was loaded where its class is not defined.
        prior: of each fitted parameter.
        settings: the model's description, the options, the key and the library versions; the
            "call" or command, and the SHA-256 of each of its "inputs".
    """

    @property
    def failures(self) -> list[Failure]:
        """Where simulations failed: the "cause", the "parameters", and how many "simulations".

        A fit from 0.1.0 may have counted more than it kept.
        """
        return self.diagnostics.get("failures", [])

    @property
    def combinations(self) -> "pd.DataFrame":
        """Products of powers of the parameters, from the best known to those that are left free.

        Each has its `formula`; its `median`, and the `low` and `high` of its 90% interval; its
        `narrowing`, which is its sd over the prior's, in logarithms; and each parameter's exponent.
        """
        import pandas as pd

        ours = Combination._fields[:-1]
        columns = [*ours, *(name + " (exponent)" * (name in ours) for name in self.prior)]
        return pd.DataFrame([(*x[:-1], *x.exponents) for x in self._combinations], columns=columns)

    def summary(self) -> str:
        """Estimates, intervals, assumptions and warnings, as text."""
        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, *, truth: dict[str, float] | None = None) -> "Figure":
        """The posterior, the data beside patterns simulated from it, and the worst features.

        If only part of a picture was fitted, that is shown too.
        """
        from .fit_plots import plot_fit

        return plot_fit(self, truth or {})

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF-4 file that `jaxcil.load` and ArviZ open."""
        storage.write_fit(path, self)
