"""Priors for single parameters. In `infer`, a pair (low, high) is short for `LogUniform`,
or for `Uniform` if `low` is not positive.
"""

import dataclasses
import math

__all__ = ["LogNormal", "LogUniform", "Normal", "Uniform"]

_TAILS = 4.5  # standard deviations at which a normal prior is cut off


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
