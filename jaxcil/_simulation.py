"""Batches of patterns."""

import contextlib
import math
import numbers
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import _batching
from ._keys import Key, key_data
from ._solvers.solve import Simulation, Stepping, solve
from ._solvers.stepper import Stepper
from .models import Model, ReactionDiffusion

AnyModel = TypeVar("AnyModel", bound=Model)


def simulate(
    model: Model,
    n: int | None = None,
    *,
    key: Key = 0,
    y0: Any = None,
    t_end: float | None = None,
    solver: Stepper | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    steady_rate: float | None = None,
) -> Simulation:
    """Run a model from random initial states, or from given ones, on all available hardware.

    Pattern i depends on `key` and i alone. `jax.jit`, `vmap`, `grad` and `jacfwd` all work
    through this function, with respect to the model and `y0`.

    Args:
        n: how many patterns to make; one by default.
        y0: initial states instead, as [component, *grid] or [n, component, *grid].
        t_end: overrides the model's own.
        solver: `RKC2()`, `ROCK2()` or `TRBDF2()`; by default the one that suits the model.
        rtol: relative tolerance; `model.tolerance` by default.
        atol: absolute tolerance; equal to `rtol` by default.
        max_steps: the steps after which a trajectory is given up.
        steady_rate: stop early once a grown pattern changes by less than this fraction of its
            standard deviation per unit time.
    """
    check_model(model)
    if t_end is not None:
        model = model.replace(t_end=t_end)
    model = with_array_parameters(model)
    stepping = Stepping.choose(model, solver, rtol, atol, max_steps, steady_rate)
    if y0 is None:
        n = 1 if n is None else n
        if not isinstance(n, numbers.Integral) or n < 1:
            raise ValueError(f"n is the number of patterns, a positive integer; got {n!r}.")
        function, items = _from_key, jax.random.split(key_data(key), n)
    else:
        function, items = _from_state, _as_batch(model, y0, n)
    with precision(stepping, (model, items)):
        return _batching.map_items(function, (model, stepping), items, item_size=state_size(model))


def _from_key(shared: tuple[Model, Stepping], item: Array) -> Simulation:
    return simulate_one(*shared, shared[0].initial_state(item))


def _from_state(shared: tuple[Model, Stepping], item: Array) -> Simulation:
    return simulate_one(*shared, item)


def simulate_one(model: Model, stepping: Stepping, y0: Array) -> Simulation:
    return solve(model, y0, stepping, _batching.on_cpu())


def state_size(model: Model) -> int:
    return len(model.components) * math.prod(model.grid.shape)


def precision(stepping: Stepping, inputs: Any = None) -> contextlib.AbstractContextManager:
    """A context with the precision that `stepping` needs."""
    if (
        stepping.float64
        and not jax.enable_x64.value
        and _batching.is_traced((inputs, jnp.zeros(())))
    ):
        raise ValueError(
            f"{type(stepping.solver).__name__} needs float64 at this tolerance, and JAX cannot "
            "change precision inside jit, vmap or grad. Put the outermost call inside "
            "`with jax.enable_x64():`."
        )
    return jax.enable_x64(stepping.float64)


def with_array_parameters(model: AnyModel) -> AnyModel:
    """The model with its numbers as arrays, which are traced instead of compiled in."""
    values = {k: v for k, v in model.parameters.items() if not _batching.is_traced(v)}
    for name, value in values.items():
        if not np.isfinite(value) or (name in ("L", "t_end") and value <= 0):
            needed = "positive" if np.isfinite(value) else "finite"
            raise ValueError(f"{type(model).__name__}'s {name} is {value}; it must be {needed}.")
    return model.replace(**{name: np.array(value, float) for name, value in values.items()})


def check_model(model: Model) -> None:
    """Catch the mistakes in a user's model that would otherwise surface deep inside a solver."""
    if not isinstance(model, Model):
        hint = f"; write {model.__name__}()" if isinstance(model, type) else ""
        raise TypeError(f"model must be an instance of jaxcil.models.Model{hint}. Got {model!r}.")
    name, count = type(model).__name__, len(model.components)
    if isinstance(model, ReactionDiffusion):
        point = [jax.ShapeDtypeStruct((), jnp.float32)] * count
        parts = {"diffusion": model.diffusion(), "kinetics": jax.eval_shape(model.kinetics, *point)}
        for part, values in parts.items():
            if not isinstance(values, tuple | list) or len(values) != count:
                raise ValueError(
                    f"{name}.{part} must return a tuple with one value for each of its "
                    f"components {model.components}."
                )
        return
    state = jax.ShapeDtypeStruct((count, *model.grid.shape), jnp.float32)
    if (
        found := getattr(jax.eval_shape(lambda y: model.rhs(y), state), "shape", None)
    ) != state.shape:
        raise ValueError(f"{name}.rhs must return one array of shape {state.shape}; got {found}.")


def _as_batch(model: Model, y0: Any, n: int | None) -> Any:
    y0 = y0.astype(float) if _batching.is_traced(y0) else np.asarray(y0, float)
    shape = (len(model.components), *model.grid.shape)
    batch = y0[None] if y0.shape == shape else y0
    if batch.shape[1:] != shape or not len(batch):
        raise ValueError(
            f"y0 has shape {y0.shape}, but the model's state is {shape}, or a batch of those. "
            "For another resolution, give the model grid=jaxcil.Grid(...)."
        )
    if n is not None and n != len(batch):
        raise ValueError(f"n is {n}, but y0 holds {len(batch)} states. Leave n out.")
    return batch
