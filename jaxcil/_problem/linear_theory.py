"""The wave that grows fastest at many parameter values, whatever the model's grid and units."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import stability
from .._runtime import batching
from .._runtime.precision import full_precision
from .._solvers.batches import state_size
from .._statistics.coverage import ENDS
from ..models import Model
from ..models._calling import copy_with, per_structure, written_here
from ..models._random_field import RandomField
from .posterior import Checks

LOOKED_AT = 256  # draws of a posterior
_DECADES, _PER_DECADE = 18, 10  # of wavenumbers, either side of 1
_ZOOMS = (0.25, 0.035, 0.005)  # either way in the logarithm, round the best so far
_FEWEST = 20  # draws, for an interval
_AT_ONCE = 32  # points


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

    @property
    def theory_applies(self) -> bool:
        return bool(np.mean(self.steady) >= 0.5)

    def in_brief(self) -> Checks:
        """Of equally probable draws. Empty where the theory does not apply."""
        if not self.theory_applies:
            return {}
        grows = np.isfinite(self.wavelength) & self.steady
        checks: Checks = {"turing_unstable": float(np.mean(self.unstable & self.steady))}
        if grows.mean() >= _FEWEST / LOOKED_AT:
            checks["wavelength"] = np.quantile(self.wavelength[grows], ENDS).tolist()
            checks["growth_rate"] = np.quantile(self.growth_rate[grows], ENDS).tolist()
        return checks


def is_level(model: Model) -> bool:
    """Whether its steady state is the same in every place."""
    return written_here(model, "steady_state") or _is_level(model)


@per_structure
def _is_level(model: Model) -> bool:
    return not any(map(np.ndim, model.steady_state()))


def fastest_waves(model: Model, values: Mapping[str, np.ndarray]) -> Waves:
    """The wavelength is given as a guide even where the theory applies only in part."""
    if isinstance(model, RandomField) or not (stability._applies(model) and is_level(model)):
        none = np.full(max(map(len, values.values()), default=1), np.nan)
        return Waves(none, none, none > 0, none > 0)
    (length, rate, unstable), steady = _at_each(_fastest, model, values)
    steady &= stability._obstacle(model) is None
    return Waves(length.astype(float), rate.astype(float), unstable, steady)


def of_posterior(model: Model, draws: Mapping[str, np.ndarray]) -> Checks:
    some = {
        k: x.ravel()[np.linspace(0, x.size - 1, LOOKED_AT, dtype=int)] for k, x in draws.items()
    }
    return {} if stability._obstacle(model) else fastest_waves(model, some).in_brief()


def decays(model: Model, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Where every small wave that the domain holds shrinks at least e-fold by the end."""
    found, steady = _at_each(_decays, model, values)
    return found & steady


def _at_each(examine: Callable, model: Model, values: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
    """What `examine` finds at each point, and whether the state there is steady.

    Every parameter is given a value, so that all callers share their compilations.
    """
    count, usual = max(map(len, values.values()), default=1), model.parameters
    shape = -(-count // _AT_ONCE), _AT_ONCE
    each = {k: np.resize(values.get(k, x), shape).astype(float) for k, x in usual.items()}
    roots, steady = batching.map_items(_roots, model, each, item_size=state_size(model))
    # One after another: JAX's eigenvalues use every core, and hang if every core asks for them.
    found = [
        jax.device_get(_examined(examine, model, {k: x[i] for k, x in each.items()}, roots[i]))
        for i in range(len(roots))
    ]
    return jax.tree.map(lambda *x: np.concatenate(x)[:count], *found), steady.ravel()[:count]


def _roots(model: Model, values: Mapping[str, Array]) -> tuple[Array, Array]:
    def one(values: Mapping[str, Array]) -> tuple[Array, Array]:
        root = stability.steady_state(changed := model._with(values))
        return root, stability._is_steady(changed, root)

    return jax.vmap(one)(values)


@eqx.filter_jit
@full_precision()
def _examined(examine: Callable, model: Model, values: Mapping[str, Any], roots: Any) -> Any:
    def one(values: Mapping[str, Array], root: Array) -> Any:
        return examine(copy_with(model._with(values), steady_state=lambda: root))

    return jax.vmap(one)(values, roots)


def _decays(model: Model) -> Array:
    k = stability._wavenumbers(model)
    # No wave is longer than twice the domain, and the mean may be conserved.
    limits = jnp.where(k * model.L < np.pi, 1, -1)
    return (stability._fastest(model, k) * model.t_end < limits).all()


def _fastest(model: Model) -> tuple[Array, Array, Array]:
    def bounds(k: Array) -> Array:
        """On the growth rates. Extreme wavenumbers overflow."""
        rates, doubt = stability._fastest(model, k), stability._rounding(model, k)
        both = jnp.stack([rates - doubt, rates + doubt])
        return jnp.where(jnp.isfinite(both), both, -jnp.inf)

    def zoom(k: Array, width: Array) -> tuple[Array, Array]:
        found = bounds(near := k * jnp.exp(width * jnp.linspace(-1, 1, 15)))
        return near[found[0].argmax()], found[:, found[0].argmax()]

    low, high = bounds(k := jnp.logspace(-_DECADES, _DECADES, 2 * _DECADES * _PER_DECADE))
    least = jnp.maximum(high[0], 0)  # the longest wave is as good as a uniform change
    peaks = (low[2:-2] > jnp.maximum(high[:-4], high[4:])) & jnp.isfinite(high[4:])
    k, found = jax.lax.scan(
        zoom, k[2 + jnp.where(peaks, low[2:-2], -jnp.inf).argmax()], jnp.array(_ZOOMS)
    )
    grows = peaks.any() & (found[-1, 0] > least)
    length, rate = (jnp.where(grows, x, jnp.nan) for x in (2 * jnp.pi / k, found[-1].mean()))
    return length, rate, grows | (low.max() > least)
