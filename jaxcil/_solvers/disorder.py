"""A model whose parameters vary from place to place, whatever code it is written in."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.operators import Multipliers
from ..models import Model
from ..models._calling import call, copy_with
from ..models._equations import interior_rates, state_shape
from ..models._scale import is_built_in
from .semilinear import Semilinear, local_rates
from .structure import form_of

_ROUNDING = 1e-4


class Disordered(Model):
    """Each node reacts by its own values. Terms with derivatives are the uniform model's.

    So the same solvers apply. In reaction and diffusion, a diffusivity that varies divides the
    component's reaction instead, which leaves the same steady patterns as D(x) lap u does. In other
    equations a parameter of such a term stays uniform.

    Attributes:
        local: the values at the nodes, by the parameter's name.
        pace: the factor on each component's reaction.
    """

    _uniform: Model
    local: Mapping[str, Array]
    pace: Any

    @classmethod
    def of(cls, model: Model, factors: Mapping[str, Array]) -> "Disordered":
        """With those parameters multiplied by these fields."""
        local = {name: model.parameters[name] * field for name, field in factors.items()}
        form, pace = form_of(model), jnp.ones(())
        if form.is_reaction_diffusion:

            def diffusivities(values: Mapping[str, Array]) -> Array:
                return Semilinear(_at_a_node(model, values), form).coefficients[0]

            mean, own = diffusivities({})[:, None, None], _everywhere(diffusivities, local)
            pace = jnp.where(own == mean, 1, mean / own)
        else:
            usual = model.parameters
            local = {k: jnp.where(_transports(model, k), usual[k], x) for k, x in local.items()}
        shared = {name: getattr(model, name) for name in ("L", "t_end", "grid")}
        return cls(_uniform=model, local=local, pace=pace, **shared)

    @property
    def components(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._uniform.components

    @property
    def _dimensionless(self) -> bool:  # type: ignore[override]
        return is_built_in(self._uniform)

    def pattern(self, y: Array) -> Array:
        return self._uniform.pattern(y)

    def rhs(self, y: Array) -> Array:
        def react(values: Mapping[str, Array], *state: Array) -> Array:
            node = jnp.stack(state)[:, None, None]
            return local_rates(_at_a_node(self._uniform, values), 0.0, node)[:, 0, 0]

        reactions, operators = self.pace * _everywhere(react, self.local, *y), self._operators
        if isinstance(operators, Multipliers) and operators.curvature is operators.slopes is None:
            return reactions
        whole = call(copy_with(self._uniform, _bound=operators), "rhs", y)
        return whole - local_rates(self._uniform, 0.0, y) + reactions


def _transports(model: Model, name: str) -> Array:
    """Whether a parameter is in a term with derivatives, going by a rough state."""
    y = jnp.asarray(np.random.default_rng(0).uniform(0.5, 1.5, state_shape(model)))
    value = jnp.asarray(model.parameters[name], y.dtype)

    def slope(rates: Callable[..., Array]) -> Array:
        return jax.jacfwd(lambda x: rates(model._with({name: x}), 0.0, y))(value)

    whole, local = slope(interior_rates), slope(local_rates)
    return jnp.abs(whole - local).max() > _ROUNDING * jnp.abs(local).max()


def _at_a_node(model: Model, values: Mapping[str, Array]) -> Model:
    grid = copy_with(model.grid, shape=(1, 1), periodic=True)
    return copy_with(model._with(values), grid=grid)


def _everywhere(function: Any, *fields: Any) -> Array:
    """From a node's numbers to one for each component, as [component, *grid]."""
    return jax.vmap(jax.vmap(function, out_axes=1), out_axes=1)(*fields)
