"""Choosing a solver, its precision and its limits for a model."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._runtime.batching import is_traced
from ..models import Model, ReactionDiffusion
from ..models._reaction_diffusion import is_plain
from .exponential import Exponential
from .lagged import far_fastest
from .semilinear import Semilinear
from .stabilised import RKC2
from .stepper import Stepper
from .structure import form_of
from .trbdf2 import TRBDF2
from .waves import MOST_NODES

MOST_STEPS = 16**5  # by default. The bounded loops that gradients need nest in sixteens.
_FEWEST_STEPS = 16**4
_MANY_NODES = 1024  # along an axis
_FLOAT32_TOLERANCE = 5e-6  # tighter than this, the error estimate drowns in rounding
_FLOAT32_DECADES = 22  # of its 38 either side of 1, which leaves the rest for the state
_LAGGING_TOLERANCE = 1e-4  # tighter than this, an error of first order in time is too much


class Stepping(eqx.Module):
    """How to integrate. The tolerances are traced, so changing them compiles nothing.

    Attributes:
        atol: None for `rtol` times each component's size.
        max_steps: the limit. If it `grows`, the least limit.
        lagging: whether stages may leave a spectral grid's exact Laplacian as it was at the start
            of the step. Only RKC2 damps short waves enough to stay stable then.
        fastest: if so, the component whose rates are smoothed; see `lagged`.
        equations: a digest of the user's code, so that no compiled solver outlives an edit.
    """

    solver: Stepper
    rtol: Any
    atol: Any
    max_steps: int
    grows: bool
    steady_rate: Any
    float64: bool
    lagging: bool
    fastest: int | None
    equations: str = ""

    @classmethod
    def choose(
        cls,
        model: Model,
        solver: Stepper | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        max_steps: int | None = None,
        steady_rate: float | None = None,
    ) -> "Stepping":
        form = form_of(model)
        if solver is None:
            exponential = form.needs_waves and max(model.grid.shape) <= MOST_NODES
            solver = TRBDF2() if model.implicit else Exponential() if exponential else RKC2()
        if not isinstance(solver, Stepper):
            raise TypeError(f"solver must be RKC2(), ROCK2() or TRBDF2(); got {solver!r}.")
        rtol = model.tolerance if rtol is None else rtol
        limits = {"rtol": rtol, "atol": atol, "max_steps": max_steps, "steady_rate": steady_rate}
        for name, value in limits.items():
            if value is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be a positive number; got {value}.")
        loosest = max(rtol, atol or 0)
        tight = loosest < _FLOAT32_TOLERANCE
        float64 = solver._needs_float64 or tight or jax.enable_x64.value
        float64 = bool(float64 or overflows_float32(model, max(form.powers or [1 + form.damped])))
        lagging = loosest >= _LAGGING_TOLERANCE and model.grid.spectral and isinstance(solver, RKC2)
        lagging = bool(lagging and form.is_reaction_diffusion)
        short = tight or solver.error_order(None) == 2 or isinstance(solver, Exponential)
        short |= max(model.grid.shape) > _MANY_NODES
        return cls(
            solver=solver,
            rtol=np.array(rtol),
            atol=None if atol is None else np.array(atol, float),
            max_steps=int(max_steps or (MOST_STEPS if short else _FEWEST_STEPS)),
            grows=max_steps is None,
            steady_rate=None if steady_rate is None else np.array(steady_rate),
            float64=float64,
            lagging=lagging,
            fastest=_fastest(model) if lagging and len(model.grid.shape) == 2 else None,
        )

    def scaled(self, factor: float, *, float64: bool = False) -> "Stepping":
        """The same, with both tolerances multiplied by `factor`, and in float64 if asked."""
        rtol, atol = jax.tree.map(lambda x: np.array(x * factor), (self.rtol, self.atol))
        return dataclasses.replace(self, rtol=rtol, atol=atol, float64=float64 or self.float64)


def _fastest(model: Model) -> int | None:
    """A traced parameter is taken at its default, so that `jit` seldom changes the choice."""
    usual = {k: model._default(k) for k, v in model.parameters.items() if is_traced(v)}
    values = {k: np.array(v, float) for k, v in (model.parameters | usual).items()}
    known = jax.tree.map(
        lambda x: np.ones(x.shape, x.dtype) if is_traced(x) else x, model._with(values)
    )
    with jax.core.eval_context():
        return far_fastest(np.asarray(_diffusivities(known)))


@eqx.filter_jit
def _diffusivities(model: Model) -> jax.Array:
    if isinstance(model, ReactionDiffusion) and is_plain(model):
        return jnp.array(model.diffusion(), float)
    return Semilinear(model, form_of(model)).coefficients[0]


def overflows_float32(model: Model, laplacians: int) -> bool:
    """Whether the units are so extreme that it might. A trace keeps its own precision."""
    if is_traced((model, jnp.zeros(()))):
        return False
    values = np.array([value for value in model.parameters.values() if value], float)
    decades = np.abs(np.log10(np.abs(values))).max()
    return decades + 2 * laplacians * abs(np.log10(model.spacing)) > _FLOAT32_DECADES
