"""The result of `infer`."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING

import numpy as np

from .._problem.box import Prior
from .._problem.failures import Failure
from ..models import Model
from . import storage
from .combinations import Combination, combinations_of
from .records import Diagnostics, Settings
from .summary import as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit:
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

    samples: dict[str, np.ndarray]
    nuisance: dict[str, np.ndarray]
    map: dict[str, float]
    p_value: float
    warnings: list[str]
    assumptions: list[str]
    residuals: dict[str, float]
    diagnostics: Diagnostics
    data: np.ndarray
    predicted: np.ndarray
    model: Model | None
    prior: dict[str, Prior]
    settings: Settings
    _overview: np.ndarray | None = None  # see Scene.overview

    @property
    def simulations(self) -> int:
        """How many were run."""
        return sum(self.diagnostics["simulations"].values())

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

    @functools.cached_property
    def _combinations(self) -> list[Combination]:
        return combinations_of(self.samples, self.prior)

    def interval(self, level: float = 0.9) -> dict[str, tuple[float, float]]:
        """The central credible interval of each fitted parameter."""
        if not 0 < level < 1:
            raise ValueError(f"level is a probability, such as 0.9; got {level}.")
        tails = (1 - level) / 2, (1 + level) / 2
        return {k: tuple(np.quantile(draws, tails).tolist()) for k, draws in self.samples.items()}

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
