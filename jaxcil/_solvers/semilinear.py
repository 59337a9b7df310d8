"""An `rhs` that `structure` has recognised, taken apart into its linear operator and the rest."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..models import Model, ReactionDiffusion
from ..models._base import with_laplacian


class Semilinear(eqx.Module):
    """The equations u_i' = p_i(lap) u_i + f_i(u), with p_i(0) = 0.

    Attributes:
        powers: the degree of each p_i.
        coefficients: [power - 1, component].
    """

    model: Model
    powers: tuple[int, ...] = eqx.field(static=True)
    coefficients: Array

    def __init__(self, model: Model, powers: tuple[int, ...]):
        ones = jnp.ones((len(powers), *model.grid.shape))

        def slopes(eigenvalue: Array) -> Array:
            """With a number in place of the Laplacian, p_i is the part that depends on it."""
            scaled = with_laplacian(model, lambda field: eigenvalue * field)
            tangent = jax.jvp(lambda y: scaled.rhs(y), (ones,), (ones,))[1]
            return tangent.reshape(len(powers), -1)[:, 0]

        derivative: Callable[[Array], Array] = slopes
        rows = []
        for power in range(1, max(powers) + 1):
            derivative = jax.jacfwd(derivative)
            rows.append(derivative(jnp.zeros(())) / math.factorial(power))
        self.model, self.powers, self.coefficients = model, powers, jnp.stack(rows)

    def kinetics(self, y: Array) -> Array:
        return with_laplacian(self.model, jnp.zeros_like).rhs(y).astype(y.dtype)

    def growth_rates(self) -> Array:
        """p_i for each of the grid's waves, as [component, *grid]."""
        grid = self.model.grid
        eigenvalues = grid._eigenvalues.astype(self.coefficients.dtype) / self.model.spacing**2
        rows = self.coefficients.reshape(*self.coefficients.shape, *[1] * len(grid.shape))
        return sum((row * eigenvalues ** (i + 1) for i, row in enumerate(rows)), jnp.zeros(()))

    def as_reaction_diffusion(self) -> ReactionDiffusion:
        """If no power exceeds 1."""
        return _Rewritten(parts=self, L=self.model.L, grid=self.model.grid)


class _Rewritten(ReactionDiffusion):
    parts: Semilinear

    @property
    def components(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.parts.model.components

    @property
    def spacing(self) -> float:
        return self.parts.model.spacing

    def diffusion(self) -> list[Any]:
        return [
            d if moves else 0 for d, moves in zip(self.parts.coefficients[0], self.parts.powers)
        ]

    def kinetics(self, *u: Array, **_: Any) -> tuple[Array, ...]:
        return tuple(self.parts.kinetics(jnp.stack(u)))
