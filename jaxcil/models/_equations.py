"""A model's equations as the solvers see them: at a given time, and with its edges held."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._grids.edges import SIDES, hold
from ._calling import call, copy_with, optional


def state_shape(model: Any) -> tuple[int, ...]:
    return len(model.components), *model.grid.shape


def a_time(model: Any) -> float:
    """One at which to try the equations, unlikely to be that of any event in them."""
    return 0.37 * model.t_end


def rates(model: Any, t: Any, y: Array) -> Array:
    """The time derivative of `y`.

    What `y` holds at a fixed edge is ignored, and stays as it is. So a value there can change
    with time, and even jump, at no cost in accuracy.
    """
    edges = fixed_values(copy_with(model, _time=t))
    change = interior_rates(model, t, _held(model, y, edges))
    return _held(model, change, [dict.fromkeys(sides, 0.0) for sides in edges])


def interior_rates(model: Any, t: Any, y: Array) -> Array:
    return model._operators.evenly(
        lambda operators: call(copy_with(model, _time=t, _bound=operators), "rhs", y)
    )


def with_edges(model: Any, t: Any, y: Array) -> Array:
    """The state that `y` stands for."""
    return _held(model, y, fixed_values(copy_with(model, _time=t)))


def fixed_values(model: Any) -> list[Mapping[str, Any]]:
    """For each component, by side."""
    edges: list[Any] = [{} if sides is None else sides for sides in optional(model, "fixed_edges")]
    grid = model.grid
    walls = [
        s for s, (axis, _) in SIDES.items() if -axis <= len(grid.shape) and not grid._wraps[axis]
    ]
    for sides in edges:
        if not isinstance(sides, Mapping):
            raise TypeError(
                f"{type(model).__name__}.fixed_edges must give each component a dict such as "
                '{"left": 1.0}, or an empty one.'
            )
        if unknown := [side for side in sides if side not in walls]:
            raise ValueError(
                f"{type(model).__name__}.fixed_edges names {unknown[0]!r}, but its grid's walls "
                f"are: {', '.join(walls) or 'none'}. A periodic axis has no sides to fix."
            )
    return edges


def _held(model: Any, fields: Array, edges: list[Mapping[str, Any]]) -> Array:
    if not any(edges):
        return fields
    return jnp.stack([hold(model.grid, field, sides) for field, sides in zip(fields, edges)])
