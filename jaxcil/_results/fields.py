"""What each result holds. Its words, figures and files are made from this alone."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np

from .._atlas.estimator import Estimator
from .._observation.options import Observation
from .._problem.transform import Prior
from .._runtime.checkpoint import Arrays
from ..models import Model
from .combinations import Combination, combinations_of
from .records import Diagnostics, Settings, Standings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Verdict = Literal["favoured", "undecided", "none"]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FitFields:
    """See `Fit`."""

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

    @functools.cached_property
    def _combinations(self) -> list[Combination]:
        return combinations_of(self.samples, self.prior)

    def interval(self, level: float = 0.9) -> dict[str, tuple[float, float]]:
        """The central credible interval of each fitted parameter."""
        if not 0 < level < 1:
            raise ValueError(f"level is a probability, such as 0.9; got {level}.")
        tails = (1 - level) / 2, (1 + level) / 2
        return {k: tuple(np.quantile(draws, tails).tolist()) for k, draws in self.samples.items()}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ComparisonFields:
    """See `Comparison`."""

    probabilities: dict[str, float]
    best: str | None
    verdict: Verdict
    fits: Mapping[str, FitFields]
    failures: dict[str, str]
    diagnostics: Standings


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class StudyFields:
    """See `Study`."""

    specimens: "pd.DataFrame"
    effects: "pd.DataFrame"
    population: "pd.DataFrame"
    samples: "xr.Dataset"
    findings: list[str]
    warnings: list[str]
    assumptions: list[str]
    prior: dict[str, Prior]
    settings: Settings
    _by: dict[str, list[str] | None]  # the categories of each column that has any
    _thumbnails: np.ndarray

    @property
    def _counted(self) -> "pd.DataFrame":
        return self.specimens[self.specimens["status"].isin(["ok", "doubtful"])]

    def _present(self) -> dict[str, list[str] | None]:
        """`_by`, with only the categories that have a specimen which counts."""
        counted = self._counted
        return {k: x and [c for c in x if (counted[k] == c).any()] for k, x in self._by.items()}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AtlasFields:
    """See `Atlas`."""

    prior: dict[str, Prior | None]
    observation: Observation
    settings: Settings
    _model: Model
    _equations: str
    _estimator: Estimator | None  # None if no photograph is just any part of the model's pattern
    _solves: dict[str, Arrays]  # only then, and by their names in the cache
