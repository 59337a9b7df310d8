"""The fitted parameters as a point in the box [-1, 1]^p, where all the methods work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.special

from ..priors import LogNormal, LogUniform, Normal, Tabulated, Uniform

Prior = Uniform | LogUniform | Normal | LogNormal | Tabulated

UNIDENTIFIED = 0.6  # posterior over prior standard deviation


def as_prior(name: str, given: Any) -> Prior:
    if isinstance(given, Prior):
        return given
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        try:
            return _from_scipy(given)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The prior for {name} must be one continuous distribution with its parameters, "
                f"such as scipy.stats.gamma(2, scale=0.1): {error}"
            ) from None
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        raise ValueError(
            f"The prior for {name} must be (low, high), one of jaxcil.priors, or a distribution "
            f"from scipy.stats; got {given!r}."
        ) from None
    try:
        return LogUniform(low, high) if low > 0 else Uniform(low, high)
    except ValueError as error:
        raise ValueError(f"The prior for {name}: {error}") from None


def _from_scipy(law: Any) -> Prior:
    """The simpler priors have true edges, at which a fit can warn."""
    quantile = getattr(law, "ppf", None) or law.icdf
    if callable(law) or not hasattr(law, "pdf") or np.isinf(law.pdf(quantile(0.5))):
        raise ValueError("it is discrete, or has not been given any.")
    name = law.dist.name if hasattr(law, "dist") else type(law).__name__
    table = Tabulated._of(name, quantile)
    low, below, median, above, high = map(float, quantile([0, *scipy.special.ndtr([-1, 0, 1]), 1]))
    if name.lower() == "uniform":
        return Uniform(low, high)
    if name.lower() in ("norm", "normal"):
        return Normal(median, (above - below) / 2)
    if name in ("loguniform", "reciprocal") and np.isclose(low / median, median / high):
        return LogUniform(low, high)
    return (
        LogNormal(median, float(np.log(above / median))) if (name, low) == ("lognorm", 0) else table
    )


def is_own(name: str) -> bool:
    """Whether a coordinate is a parameter of the model, and not an unknown of the picture."""
    return not name.startswith(("specimen.", "observation."))


def is_solved(name: str) -> bool:
    """Whether a coordinate changes the pattern, and not only how it is seen."""
    return not name.startswith("observation.")


def reflect(x: np.ndarray) -> np.ndarray:
    """Points that have left the box, mirrored back in its edges."""
    return np.clip(np.abs((x - 1) % 4 - 2) - 1, -1, 1)


def at_an_edge(x: np.ndarray, prior_sd: float) -> bool:
    """Whether the data, and not the lack of them, put a coordinate's draws at its prior's edge."""
    return bool(x.std() <= UNIDENTIFIED * prior_sd) and (presses(x) or presses(-x))


def presses(x: np.ndarray) -> bool:
    """Whether the density is still substantial at the box's upper edge."""
    return bool(1 - np.quantile(x, 0.97) < 0.3 * x.std())


def log_prior(stiffness: Any, x: Any) -> Any:
    """Up to a constant, and -inf outside the box. A traced `stiffness` serves every prior."""
    xp = x.__array_namespace__()
    return xp.where((abs(x) <= 1).all(axis=-1), _log_normal(stiffness, x), -np.inf)


def _log_normal(stiffness: Any, x: Any) -> Any:
    return -0.5 * ((stiffness * x) ** 2).sum(axis=-1)


class PriorTransform:
    """Independent priors. Each coordinate is linear in its parameter, logarithm or normal score.

    The methods take NumPy or JAX arrays whose last axis runs over the parameters.
    """

    def __init__(self, priors: Mapping[str, Any]):
        self.priors = {name: as_prior(name, given) for name, given in priors.items()}
        self.names = tuple(self.priors)
        forms = [prior._form() for prior in self.priors.values()]
        # A normal prior's stiffness is the number of standard deviations from centre to edge.
        low, high, logarithmic, self.stiffness = np.reshape(forms, (-1, 4)).T
        self._logarithmic = logarithmic.astype(bool)
        self._centre, self._radius = (high + low) / 2, (high - low) / 2
        each = enumerate(self.priors.values())
        self._tables = {i: prior for i, prior in each if isinstance(prior, Tabulated)}

    def __len__(self) -> int:
        return len(self.names)

    def values(self, x: Any) -> Any:
        xp = x.__array_namespace__()
        line = self._centre + self._radius * x
        values = xp.where(self._logarithmic, xp.exp(line * self._logarithmic), line)
        for i, table in self._tables.items():
            values = xp.where(np.arange(len(self)) == i, table._values(line), values)
        return values

    def named(self, x: Any) -> dict[str, Any]:
        values = self.values(x)
        return {name: values[..., i] for i, name in enumerate(self.names)}

    def log_density(self, x: Any) -> Any:
        """Up to a constant, inside the box."""
        return _log_normal(self.stiffness, x)

    def to_box(self, z: np.ndarray) -> np.ndarray:
        """From normal scores, in which every prior is a standard Gaussian."""
        centred = scipy.special.erf(z / 2**0.5)
        stiffness = np.maximum(self.stiffness, 1e-8) / 2**0.5
        return scipy.special.erfinv(centred * scipy.special.erf(stiffness)) / stiffness

    def to_scores(self, x: np.ndarray) -> np.ndarray:
        stiffness = np.maximum(self.stiffness, 1e-8) / 2**0.5
        centred = scipy.special.erf(stiffness * x) / scipy.special.erf(stiffness)
        return 2**0.5 * scipy.special.erfinv(np.clip(centred, -1 + 1e-15, 1 - 1e-15))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        line = np.where(self._logarithmic, np.log(np.maximum(values, 1e-300)), values)
        for i, table in self._tables.items():
            line[..., i] = table._coordinates(line[..., i])
        return (line - self._centre) / self._radius

    @property
    def own(self) -> list[bool]:
        return list(map(is_own, self.names))

    @property
    def sd(self) -> np.ndarray:
        """The prior's standard deviation in each coordinate."""
        return 1 / np.maximum(self.stiffness, np.sqrt(3))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """One draw from the prior."""
        return self.to_box(rng.normal(size=len(self)))
