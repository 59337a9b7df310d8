"""Priors for single parameters. In `infer`, a pair (low, high) is short for `LogUniform`,
or for `Uniform` if `low` is not positive. A frozen `scipy.stats` distribution serves too.
"""

import dataclasses
import math
from typing import Any, Self

import numpy as np
import scipy

__all__ = ["LogNormal", "LogUniform", "Normal", "Tabulated", "Uniform"]

_TAILS = 4.5  # standard deviations at which a normal prior is cut off
_KNOTS = 181


@dataclasses.dataclass(frozen=True)
class Uniform:
    """Every value between `low` and `high` is equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not -math.inf < self.low < self.high < math.inf:
            raise ValueError(f"{self} needs finite bounds with low < high.")

    def _form(self) -> tuple[float, float, bool, float]:
        return self.low, self.high, False, 0.0


@dataclasses.dataclass(frozen=True)
class LogUniform:
    """Every order of magnitude between `low` and `high` is equally likely."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not 0 < self.low < self.high < math.inf:
            raise ValueError(f"{self} needs finite bounds with 0 < low < high.")

    def _form(self) -> tuple[float, float, bool, float]:
        return math.log(self.low), math.log(self.high), True, 0.0


@dataclasses.dataclass(frozen=True)
class Normal:
    """A Gaussian, cut off at 4.5 standard deviations."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.mean) and 0 < self.sd < math.inf):
            raise ValueError(f"{self} needs a finite mean and a positive sd.")

    def _form(self) -> tuple[float, float, bool, float]:
        return self.mean - _TAILS * self.sd, self.mean + _TAILS * self.sd, False, _TAILS


@dataclasses.dataclass(frozen=True)
class LogNormal:
    """The logarithm is Gaussian with standard deviation `sigma`, cut off at 4.5 of them."""

    median: float
    sigma: float

    def __post_init__(self) -> None:
        if not (0 < self.median < math.inf and 0 < self.sigma < math.inf):
            raise ValueError(f"{self} needs a positive median and a positive sigma.")

    def _form(self) -> tuple[float, float, bool, float]:
        centre = math.log(self.median)
        return centre - _TAILS * self.sigma, centre + _TAILS * self.sigma, True, _TAILS


@dataclasses.dataclass(frozen=True)
class Tabulated:
    """What a `scipy.stats` distribution becomes, unless it is one of the other priors.

    Attributes:
        quantiles: at even steps of the normal score, from -4.5 to 4.5.
    """

    name: str
    quantiles: tuple[float, ...] = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantiles", tuple(map(float, self.quantiles)))
        steps = np.diff(self.quantiles)
        if not (np.isfinite(steps).all() and steps.min() >= 0 and np.median(steps) > 0):
            raise ValueError(f"{self.name} needs valid parameters and a continuous density.")

    @classmethod
    def _of(cls, name: str, quantile: Any) -> Self:
        scores = np.linspace(-_TAILS, _TAILS, _KNOTS)
        return cls(name, tuple(quantile(scipy.special.ndtr(scores))))

    def _form(self) -> tuple[float, float, bool, float]:
        return -1.0, 1.0, False, _TAILS

    def _values(self, x: Any) -> Any:
        knots = np.linspace(-1, 1, len(self.quantiles))
        return x.__array_namespace__().interp(x, knots, np.array(self.quantiles))

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.quantiles, np.linspace(-1, 1, len(self.quantiles)))
