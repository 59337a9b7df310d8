"""Settings of the four methods. `infer` takes one of these, or its name in lower case."""

import dataclasses
import numbers
from typing import Any, Literal, Self, get_args

__all__ = ["CIL", "MCIL", "SCIL", "Emulated"]

_Sampler = Literal["delayed-acceptance", "adaptive-metropolis", "dram", "surrogate"]
_TO_MIX = {"shrinkage": 0.3, "average": True, "sampler": "delayed-acceptance"}
_AS_PRINTED = {"shrinkage": 0.0, "average": False, "sampler": "adaptive-metropolis"}


def _check_counts(settings: object, **least: int) -> None:
    for name, minimum in least.items():
        value = getattr(settings, name)
        if value is not None and not (
            isinstance(value, numbers.Integral) and int(value) >= minimum
        ):
            raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Emulated:
    """The default method: an atlas for photographs, and for other data rounds of simulations.

    Attributes:
        simulations: the most to run; more give slightly narrower intervals. For an atlas, see
            `train`. Rounds may by default use 6,000, and 1,500 more for each unknown after the
            second. One pattern usually needs a fifth of them, and several need half.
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
    printed: bool = False
    bootstrap: bool = True
    simulations: int | None = None
    resamples: int = 1000
    subset_size: int | None = None
    bins: int = 13
    radii: Literal["power", "linear"] | None = None
    shrinkage: float | None = None
    smoothing: float = 0.0
    population: int = 20
    generations: int = 50
    sampler: _Sampler | None = None
    refresh: float | None = None
    chains: int = 4
    steps: int | None = None
    budget: int | None = None

    def __post_init__(self) -> None:
        _check_counts(
            self,
            simulations=10,
            resamples=10,
            subset_size=2,
            bins=3,
            population=5,
            generations=1,
            chains=2,
            steps=10,
            budget=1,
        )
        if self.radii not in (None, "power", "linear"):
            raise ValueError(f'radii must be "power" or "linear"; got {self.radii!r}.')
        if self.sampler not in (None, *get_args(_Sampler)):
            known = ", ".join(f'"{name}"' for name in get_args(_Sampler))
            raise ValueError(f"sampler must be one of {known}; got {self.sampler!r}.")
        for name in ("shrinkage", "smoothing", "refresh"):
            if not 0 <= (getattr(self, name) or 0) <= 1:
                raise ValueError(f"{name} must be from 0 to 1; got {getattr(self, name)}.")

    def _settled(self) -> Self:
        """With each setting that was left open filled in, unless it depends on the data."""
        printed = self.printed or not self.bootstrap
        defaults: dict[str, Any] = _AS_PRINTED if printed else _TO_MIX
        unsaid = {k: v for k, v in defaults.items() if getattr(self, k, v) is None}
        if printed and self.simulations is None and isinstance(self, SCIL):
            unsaid["simulations"] = 1000
        return dataclasses.replace(self, printed=printed, **unsaid)


@dataclasses.dataclass(frozen=True, kw_only=True)
class MCIL(_CorrelationIntegral):
    """The multi-feature correlation integral likelihood, for about 50 patterns or more.

    Attributes:
        printed: follow the paper's algorithm, whose chains mix poorly. It halves the data once,
            and changes the defaults to those in brackets.
        bootstrap: resample halves of the data. False cuts them into many subsets, as printed.
        simulations: for each evaluation of the cost. By default as many as the patterns, and at
            least 50. More give narrower intervals. The printed algorithms set their own.
        resamples: eCDF vectors in the bootstrap.
        subset_size: patterns to a subset, without the bootstrap.
        bins: radii for each norm.
        radii: their spacing; by default "power" in two dimensions and "linear" in one.
        shrinkage: of the eCDF vector's covariance towards its diagonal, from 0 to 1; 0.3 [0].
        smoothing: makes the cost differentiable; see `jaxcil.cil.ecdf`.
        average: compare simulations with all the data, not with a random part; True [False].
        population, generations: of the differential evolution, which may stop sooner.
        sampler: "delayed-acceptance", ["adaptive-metropolis"] and "dram" are exact for the cost.
            "surrogate" samples a Gaussian process of it, for fewer simulations.
        refresh: the fraction of the simulations' keys renewed at each step. 1 is the paper's
            chain. By default it is chosen from the cost's measured noise.
        steps: in each chain; the first fifth are dropped. By default the chains run until they
            have mixed, or the budget is spent.
        budget: the most simulations to run; by default those of 8,000 evaluations, or of 1,500
            for the surrogate. Exact chains ignore it if `steps` is given.
    """

    average: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.simulations is not None and (self.printed or not self.bootstrap):
            raise ValueError(
                "The printed algorithms simulate as many patterns as a subset holds. Leave "
                "`simulations` out."
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class CIL(MCIL):
    """The correlation integral likelihood: `MCIL` with one norm, L2 by default."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SCIL(_CorrelationIntegral):
    """The synthetic correlation integral likelihood, for as little as one pattern.

    It has the settings of `MCIL` except `average`, and these.

    Attributes:
        simulations: for each evaluation of the cost. By default four times as many as the
            patterns, and at least 200; as printed, 1,000.
        log_determinant: add that of the covariance, which the paper leaves out.
    """

    log_determinant: bool = False


def _from_name(method: object) -> Emulated | MCIL | SCIL:
    if isinstance(method, Emulated | MCIL | SCIL):
        return method
    for kind in (Emulated, CIL, MCIL, SCIL):
        if isinstance(method, str) and method.lower() == kind.__name__.lower():
            return kind()
    raise ValueError(
        f'method must be "emulated", "cil", "mcil", "scil" or from jaxcil.methods; got {method!r}.'
    )
