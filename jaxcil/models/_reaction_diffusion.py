"""The base of all reaction-diffusion models."""

import abc
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import optimistix as optx
from jax import Array

from ._base import Model


class ReactionDiffusion(Model):
    """The system u_i' = D_i lap u_i + f_i(u). Write `diffusion` and `kinetics`."""

    @abc.abstractmethod
    def diffusion(self) -> Sequence[Any]:
        """One coefficient per component. Write a literal 0 for one that stays in place."""

    @abc.abstractmethod
    def kinetics(self, *u: Any, **_: Any) -> Sequence[Any]:
        """The reaction rates at a point, from one argument per component."""

    def steady_state(self) -> Sequence[Any]:
        """A root of the kinetics, searched for from (1, 1, ...). State it if you know it."""
        solution: optx.Solution = optx.root_find(
            lambda u, _: jnp.stack(list(self.kinetics(*u))),
            optx.LevenbergMarquardt(rtol=1e-6, atol=1e-6),
            jnp.ones(len(self.components)),
            throw=False,
        )
        residual = jnp.stack(list(self.kinetics(*solution.value)))
        found = jnp.abs(residual).max() < 1e-3 * (1 + jnp.abs(solution.value).max())
        return list(jnp.where(found, solution.value, jnp.nan))

    def rhs(self, y: Array) -> Array:
        rates = zip(self.diffusion(), y, self.kinetics(*y), strict=True)
        return jnp.stack([d * self.laplacian(u) + f for d, u, f in rates])

    def spectral_radius(self, y: Array) -> Array:
        """Gershgorin's bound: the largest absolute row sum of the Jacobian."""
        return self._gershgorin(y, self.grid._radius)

    def _gershgorin(self, y: Array, laplacian_radius: float) -> Array:
        columns = []
        for j in range(len(y)):
            unit = tuple(jnp.full_like(u, i == j) for i, u in enumerate(y))
            columns.append(jax.jvp(self.kinetics, tuple(y), unit)[1])
        stiffness = laplacian_radius / self.spacing**2
        rows = [
            stiffness * jnp.abs(d) + sum(jnp.abs(column[i]) for column in columns)
            for i, d in enumerate(self.diffusion())
        ]
        return functools.reduce(jnp.maximum, rows).max()

    @property
    def bandwidth(self) -> int | None:
        banded = len(self.grid.shape) == 1 and not self.grid.periodic
        return len(self.components) if banded else None

    @property
    def smooth(self) -> tuple[bool, ...]:
        return tuple(not (isinstance(d, int | float) and d == 0) for d in self.diffusion())


def is_plain(model: Model) -> bool:
    """Whether `diffusion` and `kinetics` say all that there is to the equations."""
    return type(model).rhs is ReactionDiffusion.rhs and type(model).laplacian is Model.laplacian
