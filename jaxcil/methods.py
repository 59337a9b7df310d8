"""Settings of the four methods. `infer` takes one of these, or its name in lower case."""

import dataclasses
import numbers
from typing import Literal

__all__ = ["CIL", "MCIL", "SCIL", "Emulated"]


def _check_counts(settings: object, **least: int) -> None:
    for name, minimum in least.items():
        value = getattr(settings, name)
        if value is not None and not (
            isinstance(value, numbers.Integral) and int(value) >= minimum
        ):
            raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Emulated:
    """The default method: a synthetic likelihood, emulated from a few thousand simulations.

    Attributes:
        simulations: the most to run. By default 6,000, and 1,500 more for each unknown
            after the second. One pattern usually needs a fifth of them, and several need half.
            Every batch grows with this number, so more give slightly narrower intervals.
        tolerant: whether to widen the posterior for slightly wrong equations. By default it is
            widened if the data reject the model, at p < 0.01.
        steps: draws kept from each chain.
    """

    simulations: int | None = None
    tolerant: bool | None = None
    chains: int = 4
    steps: int = 1000

    def __post_init__(self) -> None:
        _check_counts(self, simulations=600, chains=2, steps=10)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _CorrelationIntegral:
    bootstrap: bool = True
    resamples: int = 1000
    subset_size: int | None = None
    bins: int = 13
    radii: Literal["power", "linear"] | None = None
    shrinkage: float = 0.0
    smoothing: float = 0.0
    population: int = 20
    generations: int = 50
    sampler: Literal["adaptive-metropolis", "dram"] = "adaptive-metropolis"
    refresh: float | None = None
    chains: int = 4
    steps: int = 3000

    def __post_init__(self) -> None:
        _check_counts(
            self,
            resamples=10,
            subset_size=2,
            bins=3,
            population=5,
            generations=1,
            chains=2,
            steps=10,
        )
        if self.radii not in (None, "power", "linear"):
            raise ValueError(f'radii must be "power" or "linear"; got {self.radii!r}.')
        if self.sampler not in ("adaptive-metropolis", "dram"):
            raise ValueError(
                f'sampler must be "adaptive-metropolis" or "dram"; got {self.sampler!r}.'
            )
        for name in ("shrinkage", "smoothing", "refresh"):
            if not 0 <= (getattr(self, name) or 0) <= 1:
                raise ValueError(f"{name} must be from 0 to 1; got {getattr(self, name)}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class MCIL(_CorrelationIntegral):
    """The multi-feature correlation integral likelihood, for about 50 patterns or more.

    Attributes:
        bootstrap: resample two halves of the data, instead of cutting them into many subsets.
        resamples: eCDF vectors in the bootstrap.
        subset_size: patterns to a subset, without the bootstrap.
        bins: radii for each norm.
        radii: their spacing; by default "power" in two dimensions and "linear" in one.
        shrinkage: from 0 to 1, of the eCDF vector's covariance towards its diagonal.
        smoothing: makes the cost differentiable; see `jaxcil.cil.ecdf`.
        average: compare simulations with all the data, not a random subset, for less noise.
        population, generations: of the differential evolution, which may stop sooner.
        refresh: the fraction of the simulations' keys renewed at each step. 1 is the paper's
            chain. By default it is chosen from the cost's measured noise.
        steps: in each chain; the first fifth are dropped.
    """

    average: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class CIL(MCIL):
    """The correlation integral likelihood: `MCIL` with one norm, L2 by default."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SCIL(_CorrelationIntegral):
    """The synthetic correlation integral likelihood, for as little as one pattern.

    It has the settings of `MCIL` except `average`, and these.

    Attributes:
        simulations: for each evaluation of the cost.
        log_determinant: add that of the covariance, which the paper leaves out.
    """

    simulations: int = 1000
    log_determinant: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_counts(self, simulations=10)


def _from_name(method: object) -> Emulated | MCIL | SCIL:
    if isinstance(method, Emulated | MCIL | SCIL):
        return method
    for kind in (Emulated, CIL, MCIL, SCIL):
        if isinstance(method, str) and method.lower() == kind.__name__.lower():
            return kind()
    raise ValueError(
        f'method must be "emulated", "cil", "mcil", "scil" or from jaxcil.methods; got {method!r}.'
    )
