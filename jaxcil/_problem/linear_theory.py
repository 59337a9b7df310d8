"""The wave that grows fastest at many parameter values, whatever the model's grid and units."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import stability
from .._runtime import batching
from .._solvers.batches import state_size
from .._statistics.coverage import ENDS
from ..models import Model
from ..models._random_field import RandomField
from .findings import Checks

LOOKED_AT = 256  # draws of a posterior
_DECADES, _PER_DECADE = 18, 10  # of wavenumbers, either side of 1
_ZOOMS = (0.25, 0.035, 0.005)  # either way in the logarithm, round the best so far
_FEWEST = 20  # draws, for an interval
_AT_ONCE = 16


class Waves(NamedTuple):
    """The first two are NaN unless some wavelength grows faster than longer and shorter ones.

    Attributes:
        unstable: whether any wave grows, and outgrows a uniform change.
        steady: whether the state is, as the theory assumes.
    """

    wavelength: Any
    growth_rate: Any
    unstable: Any
    steady: Any


def wavelengths(model: Model, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """As a guide, even where the theory applies only in part."""
    return _waves(model, values).wavelength if stability._applies(model) else np.array([np.nan])


def of_posterior(model: Model, draws: Mapping[str, np.ndarray]) -> Checks:
    """Empty where the theory does not apply."""
    if isinstance(model, RandomField) or stability._obstacle(model):
        return {}
    own = {k: x.ravel() for k, x in draws.items() if k in model.parameters}
    found = _waves(
        model, {k: x[np.linspace(0, len(x) - 1, LOOKED_AT, dtype=int)] for k, x in own.items()}
    )
    if found.steady.mean() < 0.5:
        return {}
    grows = np.isfinite(found.wavelength) & found.steady
    checks: Checks = {"turing_unstable": float(np.mean(found.unstable & found.steady))}
    if grows.mean() * LOOKED_AT >= _FEWEST:
        checks["wavelength"] = np.quantile(found.wavelength[grows], ENDS).tolist()
        checks["growth_rate"] = np.quantile(found.growth_rate[grows], ENDS).tolist()
    return checks


def _waves(model: Model, values: Mapping[str, np.ndarray]) -> Waves:
    """Every parameter is given a value, so that all callers share one compilation."""
    count = max(map(len, values.values()), default=1)
    shape, usual = (-(-count // _AT_ONCE), _AT_ONCE), model.parameters
    each = {k: np.resize(values.get(k, x), shape).astype(float) for k, x in usual.items()}
    found = batching.map_items(_batch, model, each, item_size=state_size(model))
    return Waves._make(
        x.ravel()[:count].astype(x.dtype if x.dtype == bool else float) for x in found
    )


def _batch(model: Model, values: Mapping[str, Array]) -> Waves:
    return jax.vmap(lambda values: _fastest(model._with(values)))(values)


def _fastest(model: Model) -> Waves:
    model, steady = stability._settled(model)
    least = jnp.maximum(stability.dispersion(model, 0.0), 0)

    def bounds(k: Array) -> Array:
        """On the growth rates. Extreme wavenumbers overflow."""
        rates, doubt = stability._fastest(model, k), stability._rounding(model, k)
        both = jnp.stack([rates - doubt, rates + doubt])
        return jnp.where(jnp.isfinite(both), both, -jnp.inf)

    def zoom(k: Array, width: Array) -> tuple[Array, Array]:
        found = bounds(near := k * jnp.exp(width * jnp.linspace(-1, 1, 15)))
        return near[found[0].argmax()], found[:, found[0].argmax()]

    low, high = bounds(k := jnp.logspace(-_DECADES, _DECADES, 2 * _DECADES * _PER_DECADE))
    peaks = (low[2:-2] > jnp.maximum(high[:-4], high[4:])) & jnp.isfinite(high[4:])
    k, found = jax.lax.scan(
        zoom, k[2 + jnp.where(peaks, low[2:-2], -jnp.inf).argmax()], jnp.array(_ZOOMS)
    )
    grows = peaks.any() & (found[-1, 0] > least)
    length, rate = (jnp.where(grows, x, jnp.nan) for x in (2 * jnp.pi / k, found[-1].mean()))
    return Waves(length, rate, grows | (low.max() > least), steady)
