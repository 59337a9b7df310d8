"""What `diffusion` and `advection` may return, and the terms that they stand for."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ._calling import call, one_each, optional, takes_state

_AXES = {"x": -1, "y": -2}
_PAIRS = {"x": [(-1, -1)], "y": [(-2, -2)], "xy": [(-1, -2), (-2, -1)]}


def transport(model: Any, y: Sequence[Array] | Array) -> list[Any]:
    """For each component i, the sum over j of div(D_ij grad u_j), less div(v_i u_i)."""
    terms, carried_off = [], model._operators.carried_off
    for i, (row, velocity) in enumerate(zip(diffusivities(model, y), velocities(model))):
        spread = sum(_diffuse(model, d, y[j]) for j, d in row.items())
        lost = sum(carried_off(y[i], v, axis, diffuses=i in row) for axis, v in velocity.items())
        terms.append(spread - lost)
    return terms


def diffusivities(model: Any, y: Sequence[Array] | Array) -> list[dict[int, Any]]:
    """The rows of the matrix, by column and without its literal zeros."""
    given = call(model, "diffusion", *(y if takes_state(model.diffusion) else ()))
    rows = []
    for i, entry in enumerate(one_each(model, "diffusion", given)):
        is_row = _is_row(model, entry)
        row = enumerate(one_each(model, "diffusion", entry)) if is_row else [(i, entry)]
        rows.append({j: d for j, d in row if not _is_zero(d)})
    return rows


def velocities(model: Any) -> list[dict[int, Any]]:
    """For each component, by axis and without literal zeros."""
    found = []
    for entry in optional(model, "advection"):
        if entry is None or _is_zero(entry):
            entry = {}
        elif len(model.grid.shape) == 1 and not isinstance(entry, Mapping | tuple | list):
            entry = {"x": entry}
        elif not isinstance(entry, Mapping):
            raise TypeError(
                f"{type(model).__name__}.advection must give each component a velocity such as "
                '{"x": 1.0, "y": 0.5}, or 0.'
            )
        found.append({_AXES[k]: v for k, v in _along(model, "advection", entry, _AXES).items()})
    return found


def is_number(entry: Any) -> bool:
    return not isinstance(entry, Mapping) and np.ndim(entry) == 0


def _diffuse(model: Any, d: Any, u: Array) -> Any:
    if is_number(d):
        return d * model.laplacian(u)
    operators = model._operators
    tensor = {(axis, axis): d for axis in operators.axes}
    if isinstance(d, Mapping):
        parts = _along(model, "diffusion", d, _PAIRS)
        tensor = {pair: value for name, value in parts.items() for pair in _PAIRS[name]}
    fluxes: dict[int, Any] = {}
    for (along, by), value in tensor.items():
        flux = on_nodes(model, "diffusion", value, u.shape) * operators.slope(u, by)
        fluxes[along] = fluxes.get(along, 0) + flux
    return sum(operators.outflow(flux, axis) for axis, flux in fluxes.items())


def on_nodes(model: Any, name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A number or a field that the method `name` gave, at every node."""
    try:
        return jnp.broadcast_to(value[0] if np.shape(value) == (1, *shape) else value, shape)
    except ValueError:
        raise ValueError(
            f"{type(model).__name__}.{name} gives an array of shape {np.shape(value)} on a grid of "
            f"{shape}. Build what varies in space from self.coordinates()."
        ) from None


def _along(
    model: Any, name: str, parts: Mapping[str, Any], known: Mapping[str, Any]
) -> dict[str, Any]:
    """A line has only x, so it ignores the rest."""
    if unknown := [key for key in parts if key not in known]:
        raise ValueError(
            f"{type(model).__name__}.{name} names the direction {unknown[0]!r}. Choose from "
            f"{', '.join(known)}."
        )
    flat = len(model.grid.shape) == 2
    return {k: v for k, v in parts.items() if (flat or k == "x") and not _is_zero(v)}


def _is_row(model: Any, entry: Any) -> bool:
    if isinstance(entry, tuple | list | Mapping):
        return not isinstance(entry, Mapping)
    count, grid = len(model.components), model.grid.shape
    return np.shape(entry) in ((count,), (count, *grid)) and np.shape(entry) != grid


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, int | float) and entry == 0
