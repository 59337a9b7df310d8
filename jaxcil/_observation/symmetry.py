"""Whether a model's equations tell directions apart, or places."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.grid import Grid
from .._runtime.precision import full_precision
from .._solvers.batches import a_start, with_array_parameters
from .._solvers.structure import form_of
from ..models import MechanoChemical, Model
from ..models._calling import call, copy_with
from ..models._equations import a_time, fixed_values
from ..models._reaction_diffusion import is_plain
from ..models._scale import sizes

_MARGIN, _SHIFT = 5, 3  # nodes
_ROUNDING = 1e-9


class Symmetry(NamedTuple):
    """What the equations prefer.

    Attributes:
        directed: a direction, so that a pattern's elongation says nothing of the camera.
        placed: a place, so that a picture cannot be just any part of the domain.
    """

    directed: bool = False
    placed: bool = False


def symmetry_of(model: Model) -> Symmetry:
    """At the model's own parameter values."""
    form = form_of(model)
    if any(fixed_values(model)):
        return Symmetry(True, True)
    if is_plain(model) or (form.uniform and form.powers) or type(model) is MechanoChemical:
        return Symmetry(directed=form.moves)
    stencil = Grid(model.grid.shape, periodic=model.grid.periodic)
    level = np.abs(start := a_start(model)).mean(axis=tuple(range(1, start.ndim)), keepdims=True)
    rough = np.where(level > 0, level, 1) * np.random.default_rng(0).uniform(0.9, 1.1, start.shape)
    with jax.enable_x64():
        turned, shifted = np.asarray(
            _changes(with_array_parameters(model).replace(grid=stencil), rough)
        )
    return Symmetry(bool(max(turned, shifted) > _ROUNDING), bool(shifted > _ROUNDING))


@eqx.filter_jit
@full_precision()
def _changes(model: Any, y: Any) -> Array:
    """How far the rates of the rough state `y` fail to turn with it, and to move with it."""
    axes, side = tuple(range(1, y.ndim)), min(model.grid.shape)
    square = (slice(None), *[slice(side)] * len(axes))

    def turn(fields: Array) -> Array:
        part = fields[square]
        return fields.at[square].set(jnp.rot90(part, axes=(1, 2)) if y.ndim == 3 else part[:, ::-1])

    def shift(fields: Array) -> Array:
        return jnp.roll(fields, _SHIFT, axes)

    def rates(y: Array) -> Array:
        return call(copy_with(model, _time=a_time(model)), "rhs", y)

    def change(move: Any, ends: Any) -> Array:
        inside = (slice(None), *(slice(_MARGIN + _SHIFT, end - _MARGIN) for end in ends))
        gap = jnp.abs(rates(move(y)) - move(rates(y)))[inside].max(axes, initial=0)
        return jnp.nan_to_num(gap / sizes(rates(y))).max()

    return jnp.stack([change(turn, [side] * len(axes)), change(shift, model.grid.shape)])
