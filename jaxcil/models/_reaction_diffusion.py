"""The base of all reaction-diffusion models."""

import abc
import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.operators import Multipliers, Operators
from ._base import Model
from ._calling import call, copy_with, one_each, per_structure, takes_state, takes_time
from ._equations import fixed_values
from ._scale import is_built_in
from ._steady import find_root
from ._transport import diffusivities, is_number, on_nodes, transport, velocities


class ReactionDiffusion(Model):
    """The system u_i' = div(D_i grad u_i) + f_i(u). Write `diffusion` and `kinetics`."""

    @abc.abstractmethod
    def diffusion(self) -> Sequence[Any]:
        """One coefficient per component, or a matrix of them for cross-diffusion.

        Each is a number, a field, or a dict with any of "x", "y" and "xy". Write a literal 0 for
        a component that stays in place. The method may take the components, as `kinetics` does.
        """

    @abc.abstractmethod
    def kinetics(self, *u: Any, **_: Any) -> Sequence[Any]:
        """The reaction rates, from one argument per component."""

    def advection(self) -> Sequence[Any]:
        """For each component a velocity v such as {"x": 1.0}, or 0. It adds -div(v u)."""
        return [0] * len(self.components)

    def steady_state(self) -> Sequence[Any]:
        """A root of the kinetics, searched for. State it if you know it, or there are several."""
        return list(find_root(lambda u: self._uniform_kinetics(u), len(self.components)))

    def rhs(self, y: Array, t: Any = None) -> Array:
        def rates(operators: Operators) -> Array:
            model = copy_with(self, _bound=operators, _time=self._time if t is None else t)
            terms = zip(transport(model, y), model._reactions(y))
            return jnp.stack([d + on_nodes(self, "kinetics", f, y[0].shape) for d, f in terms])

        return self._operators.evenly(rates)

    def spectral_radius(self, y: Array) -> Array | None:
        """A bound from the sizes of the Jacobian's entries, if diffusion is simple."""
        return self._bound_on_rates(y, self.grid._radius) if is_classical(self) else None

    @property
    def bandwidth(self) -> int | None:
        if len(self.grid.shape) > 1 or self.grid.periodic:
            return None
        return len(self.components) if is_classical(self) else 3 * len(self.components) - 1

    @property
    def smooth(self) -> tuple[bool, ...]:
        state = [jnp.ones(self.grid.shape) for _ in self.components * takes_state(self.diffusion)]
        return tuple(map(any, zip(diffusivities(self, state), velocities(self))))

    def _reactions(self, y: Sequence[Array] | Array) -> tuple[Any, ...]:
        return tuple(one_each(self, "kinetics", call(self, "kinetics", *y)))

    def _uniform_kinetics(self, u: Array) -> Array:
        """At the start, and in the middle of the domain."""
        shape = () if is_classical(self) else self.grid.shape
        level = copy_with(self, _bound=Multipliers(self.grid, self.spacing))
        rates = level._reactions([jnp.broadcast_to(value, shape) for value in u])
        middle = tuple(size // 2 for size in shape)
        return jnp.array([on_nodes(self, "kinetics", f, shape)[middle] for f in rates], u.dtype)

    def _bound_on_rates(self, y: Sequence[Array] | Array, laplacian_radius: Any) -> Array:
        """The radius may be one for each component."""
        columns = []
        for j in range(len(y)):
            unit = tuple(jnp.full_like(u, i == j) for i, u in enumerate(y))
            columns.append(jax.jvp(self._floating_reactions, (tuple(y),), (unit,))[1])
        slopes = [[jnp.abs(slope) for slope in row] for row in zip(*columns)]
        radii = np.broadcast_to(laplacian_radius, len(y)).tolist()
        decay = [r / self.spacing**2 * jnp.abs(d) for r, d in zip(radii, self.diffusion())]
        if is_built_in(self):  # Gershgorin's, as in the paper
            return functools.reduce(jnp.maximum, [d + sum(r) for d, r in zip(decay, slopes)]).max()
        largest = jnp.array([[slope.max() for slope in row] for row in slopes])
        return jnp.max(jnp.array(decay) + largest.diagonal()) + _feedback(largest)

    def _floating_reactions(self, y: Sequence[Array]) -> list[Array]:
        return [jnp.asarray(rate, y[0].dtype) for rate in self._reactions(y)]


def _feedback(slopes: Array) -> Array:
    """A bound on what the entries off the diagonal add to an eigenvalue.

    Each of them depends on the components' units, but their product round a loop does not.
    """
    count = len(slopes)
    paths = logs = jnp.where(jnp.eye(count, dtype=bool), -jnp.inf, jnp.log(slopes))
    strongest = jnp.array(-jnp.inf, slopes.dtype)
    for length in range(2, count + 1):
        paths = (paths[:, :, None] + logs).max(axis=1)
        strongest = jnp.maximum(strongest, paths.diagonal().max() / length)
    return (count - 1) * jnp.exp(strongest)


def is_plain(model: Model) -> bool:
    """Whether constant diffusivities and local kinetics are all that there is to the equations."""
    kind = type(model)
    ours = kind.rhs is ReactionDiffusion.rhs and kind.laplacian is Model.laplacian
    return ours and is_classical(model) and not any(fixed_values(model))


def is_classical(model: Any) -> bool:
    """Whether `diffusion` gives each component a constant, and `kinetics` acts on numbers."""
    return model._classical if hasattr(model, "_classical") else _is_classical(model)


class _NoOperators(Operators):
    def laplacian(self, *_: Any, **__: Any) -> Array:
        raise TypeError

    _derivative = laplacian


@per_structure
def _is_classical(model: ReactionDiffusion) -> bool:
    if takes_state(model.diffusion) or takes_time(model.diffusion, 0) or any(velocities(model)):
        return False
    constants = all(not isinstance(d, tuple | list) and is_number(d) for d in model.diffusion())
    at_a_point = copy_with(model, _bound=_NoOperators(model.grid, model.spacing))
    with contextlib.suppress(TypeError, ValueError, IndexError):  # it needs whole fields
        rates = at_a_point._reactions([jnp.ones(())] * len(model.components))
        return constants and all(map(is_number, rates))
    return False
