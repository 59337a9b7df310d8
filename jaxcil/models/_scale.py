"""How large each component is, in whatever units the model is written."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._grids.series import centres
from ._calling import written_here
from ._equations import fixed_values, interior_rates

_ORDINARY = (0.03, 100.0)
_E_FOLDS = 41.0  # either side of 1, within which a scale is looked for
_HALVINGS = 20
_NONLINEAR = 0.5  # the change in the rates' slopes, over those slopes


def is_ordinary(size: Any) -> Any:
    """Whether tolerances and noise that are meant for numbers near 1 suit this size."""
    return (size > _ORDINARY[0]) & (size < _ORDINARY[1])


def unit_for(size: Any) -> Any:
    """The size itself, unless 1 will do."""
    return size.__array_namespace__().where(is_ordinary(size) | (size == 0), 1, size)


def sizes(y: Any) -> Array:
    """Of each component of a state."""
    return jnp.stack([jnp.abs(field).mean() for field in y])


def is_built_in(model: Any) -> bool:
    """Whether its equations are those of a paper, which has made them dimensionless."""
    return model._dimensionless and written_here(model)


def scales(model: Any, steady: Array, *, probing: bool = True) -> Array:
    """Each component's steady value. Where that is zero, the equations show another scale."""
    found = sizes(steady)
    if probing and not is_built_in(model):
        found = lax.cond((found == 0).any(), lambda: _probe(model, steady), lambda: found)
    return unit_for(found) if model._dimensionless else jnp.where(found == 0, 1, found)


def _probe(model: Any, steady: Array) -> Array:
    """The first of these that a component has: its steady value, the amplitude at which it makes
    the equations nonlinear, its value on a wall, and its response to the other components.
    """
    bump = 1 + np.cos(2 * np.pi * centres(steady.shape[-1])).astype(steady.dtype)

    def bumps(heights: Array) -> Array:
        return jnp.broadcast_to(heights.reshape(-1, *[1] * (steady.ndim - 1)) * bump, steady.shape)

    def rates(y: Array) -> Array:
        return interior_rates(model, 0.0, y).astype(y.dtype)

    def along(only: Array) -> tuple[Array, Array]:
        def slopes(height: Any) -> Array:
            return jax.jvp(rates, (steady + height * bumps(only),), (bumps(only),))[1]

        linear = slopes(0.0)
        usual = sizes(linear) + only / model.t_end

        def excess(log_height: Array) -> Array:
            change = sizes(slopes(jnp.exp(log_height)) - linear)
            return jnp.max((usual > 0) * change / jnp.where(usual > 0, usual, 1)) - _NONLINEAR

        return _crossing(excess, steady.dtype), usual @ only

    nonlinear, decay = lax.map(along, jnp.eye(len(steady), dtype=steady.dtype))
    on_walls = [sum(jnp.abs(v).max() for v in sides.values()) for sides in fixed_values(model)]
    known = _or(_or(sizes(steady), nonlinear), jnp.array(on_walls, steady.dtype))

    def respond(_: int, known: Array) -> Array:
        return _or(known, sizes(rates(steady + bumps(known))) / decay)

    return lax.fori_loop(0, len(steady), respond, known)


def _or(first: Array, second: Array) -> Array:
    return jnp.where((first == 0) & jnp.isfinite(second), second, first)


def _crossing(excess: Any, dtype: Any) -> Array:
    """The height at whose logarithm `excess` turns positive, or 0 if it never does."""

    def bisect(excess: Any, middle: Array) -> tuple[Array, Array]:
        def halve(i: Array, middle: Array) -> Array:
            return middle + jnp.where(excess(middle) < 0, _E_FOLDS, -_E_FOLDS) * 0.5 ** (i + 1)

        middle = lax.fori_loop(0, _HALVINGS, halve, middle)
        found = jnp.abs(middle) < _E_FOLDS - 1
        return found * middle, found.astype(dtype)

    def divide(linear: Any, change: Array) -> Array:
        slope = linear(jnp.ones_like(change))
        return change / jnp.where(slope > 0, slope, jnp.inf)

    log_height, found = lax.custom_root(excess, jnp.zeros((), dtype), bisect, divide, has_aux=True)
    return found * jnp.exp(log_height)
