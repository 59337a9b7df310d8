"""A posterior and the checks on it, as a method hands them back."""

from typing import NamedTuple, TypedDict

import numpy as np

from .._grids.grid import size_of
from .failures import Failure
from .simulator import Observed, Simulator

REJECTION = 0.01  # the p-value below which the data reject the model
_NOTICEABLE = 0.6  # standard deviations


class Accuracy(NamedTuple):
    """What became of the estimate when simulations were repeated more accurately.

    Attributes:
        nodes: of the grid that the fit was made on.
        finer: those of the repeats, if their grid was another.
        shift: in standard deviations. It has been corrected for. NaN if it is not known.
        remainder: how far off the estimate may still be. The posterior has been widened by it.
    """

    nodes: tuple[int, ...]
    finer: tuple[int, ...] | None
    shift: float
    remainder: float

    @classmethod
    def of(cls, simulator: Simulator, shift: float) -> "Accuracy":
        finer = simulator.finer()
        nodes = None if finer is None else finer.model.grid.shape
        return cls(simulator.model.grid.shape, nodes, shift, simulator.remainder * shift)

    @property
    def noticeable(self) -> bool:
        return self.remainder > _NOTICEABLE

    def in_words(self) -> str:
        simulated = f"the PDE was simulated on {size_of(self.nodes)} nodes"
        if self.finer is None or np.isnan(self.shift):
            return simulated
        return (
            f"{simulated}; repeats on {size_of(self.finer)} moved the estimate by "
            f"{self.shift:.1f} sd, which was allowed for"
        )


class Checks(TypedDict, total=False):
    """What a method measures of its own work.

    Attributes:
        held_out_coverage: of the emulator's 90% regions.
        tolerant: whether the equations were allowed to be wrong.
        calibration_gains: the fraction by which knowing each of the picture's unknowns would narrow
            the intervals.
        atlas: whether an atlas gave the posterior, with no simulations of the fit's own.
        turing_unstable: the probability that the specimen would have a pattern without disorder.
        wavelength, growth_rate: of the fastest wave in linear theory, where there is one: the
            median, and the ends of the 90% interval.
        cost_noise: the standard deviation of the paper's cost at the estimate.
        refresh: the fraction of its simulations that a step renews.
        surrogate_error: on held-out evaluations, over what was expected.
    """

    acceptance_rate: float
    held_out_coverage: float
    tolerant: bool
    calibration_gains: dict[str, float]
    atlas: bool
    turing_unstable: float
    wavelength: list[float]
    growth_rate: list[float]
    cost_noise: float
    refresh: float
    surrogate_points: int
    surrogate_error: float


class Posterior(NamedTuple):
    draws: np.ndarray  # [chain, draw, parameter], in the box
    best: np.ndarray
    predicted: Observed | None  # None if an atlas had them at hand
    p_value: float
    counts: dict[str, int]  # of simulations, by how they ended
    failures: list[Failure]
    residuals: dict[str, float]  # data minus model for each feature, in standard deviations
    accuracy: Accuracy | None  # None if the method does not check it
    diagnostics: Checks
    warnings: list[str]


def unlike(count: int, ratio: float) -> str:
    """The warning for specimens whose estimates have so many times the usual variance."""
    return (
        f"The {count} specimens differ by more than chance: their estimates scatter "
        f"{ratio**0.5:.1f} times as much as those of like ones. The intervals are those of the "
        "mean of their population, and not of any one. `jaxcil.study` fits each."
    )
