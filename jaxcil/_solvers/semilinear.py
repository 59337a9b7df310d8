"""Equations that `structure` has recognised, taken apart into a linear operator and the rest."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._grids.operators import Multipliers
from ..models import Model, ReactionDiffusion
from ..models._calling import call, copy_with
from ..models._equations import state_shape
from .structure import Form


class Semilinear(eqx.Module):
    """The equations u_i' = p_i(lap) u_i + w_i . grad u_i + f_i(u, x, t), with p_i(0) = 0.

    Attributes:
        coefficients: of the p_i, as [power - 1, component].
        drifts: the w_i, as [component, axis].
    """

    model: Model
    form: Form = eqx.field(static=True)
    coefficients: Array
    drifts: Array | None

    def __init__(self, model: Model, form: Form):
        ones = jnp.ones(state_shape(model))

        def slopes(**numbers: Array) -> Array:
            """With numbers in place of the derivatives, the operator is what depends on them."""
            tangent = jax.jvp(lambda y: local_rates(model, 0.0, y, **numbers), (ones,), (ones,))[1]
            return tangent.reshape(len(ones), -1)[:, 0]

        derivative: Callable[[Array], Array] = lambda x: slopes(curvature=x)  # noqa: E731
        rows = []
        for power in range(1, max(1, *(form.powers or ())) + 1):
            derivative = jax.jacfwd(derivative)
            rows.append(derivative(jnp.zeros(())) / math.factorial(power))
        self.model, self.form, self.coefficients = model, form, jnp.stack(rows)
        level = jnp.zeros(len(model.grid.shape))
        self.drifts = jax.jacfwd(lambda x: slopes(slopes=x))(level) if form.moves else None

    def kinetics(self, t: Array, y: Array) -> Array:
        return local_rates(self.model, t, y)

    def growth_rates(self) -> Array:
        """p_i for each of the grid's waves, as [component, *grid]."""
        grid = self.model.grid
        eigenvalues = grid._eigenvalues.astype(self.coefficients.dtype) / self.model.spacing**2
        rows = self.coefficients.reshape(*self.coefficients.shape, *[1] * len(grid.shape))
        return sum((row * eigenvalues ** (i + 1) for i, row in enumerate(rows)), jnp.zeros(()))

    def frequencies(self) -> Array:
        """At which the drifts turn each Fourier mode, likewise."""
        assert self.drifts is not None
        slopes = self.model.grid._slopes.astype(self.drifts.dtype) / self.model.spacing
        return jnp.tensordot(self.drifts, slopes, 1, precision="highest")

    def as_reaction_diffusion(self) -> ReactionDiffusion:
        """If that is their form."""
        return _Rewritten(parts=self, L=self.model.L, grid=self.model.grid)


def local_rates(model: Model, t: Any, y: Array, **numbers: Array) -> Array:
    """With `Multipliers` in place of the derivatives."""
    operators = Multipliers(model.grid, model.spacing, **numbers)  # type: ignore[arg-type]
    return call(copy_with(model, _bound=operators, _time=t), "rhs", y).astype(y.dtype)


class _Rewritten(ReactionDiffusion):
    _classical: ClassVar[bool] = True

    parts: Semilinear

    @property
    def components(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.parts.model.components

    @property
    def spacing(self) -> float:
        return self.parts.model.spacing

    def diffusion(self) -> list[Any]:
        pairs = zip(self.parts.coefficients[0], self.parts.form.powers or ())
        return [d if moves else 0 for d, moves in pairs]

    def kinetics(self, *u: Array, **_: Any) -> tuple[Array, ...]:
        return tuple(self.parts.kinetics(self._time, jnp.stack(u)))
