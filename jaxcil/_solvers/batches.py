"""Batches of patterns."""

import contextlib
import math
import numbers
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime import batching
from .._runtime.keys import Key, split, threefry
from .._runtime.precision import full_precision
from ..initial import ScaledNoise
from ..models import Model
from ..models._calling import NO_COMPLEX, copy_with, written_here
from ..models._equations import state_shape
from ..models._mistakes import check_model
from ..models._scale import is_built_in, sizes
from .solve import Simulation, solve
from .status import Status, Statuses
from .stepper import Stepper
from .stepping import Stepping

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
) -> Simulation[np.ndarray]:
    """Run a model from random initial states, or from given ones, on all available hardware.

    Pattern i depends on `key` and i alone. `jax.jit`, `vmap`, `grad` and `jacfwd` all work
    through this function, with respect to the model and `y0`.

    Args:
        n: how many patterns to make; one by default.
        y0: initial states instead, as [component, *grid] or [n, component, *grid].
        t_end: overrides the model's own.
        solver: `RKC2()`, `ROCK2()` or `TRBDF2()`; by default the one that suits the model.
        rtol: relative tolerance; `model.tolerance` by default.
        atol: absolute tolerance; by default `rtol` times the size of each component.
        max_steps: the steps after which a trajectory is given up; by default 65,536, or up to 16
            times as many for a stiff problem.
        steady_rate: stop early once a grown pattern changes by less than this fraction of its
            standard deviation per unit time.
    """
    check_model(model, drawing=y0 is None)
    if t_end is not None:
        model = model.replace(t_end=t_end)
    model = with_array_parameters(model)
    stepping = Stepping.choose(model, solver, rtol, atol, max_steps, steady_rate)
    if y0 is None:
        n = 1 if n is None else n
        if not isinstance(n, numbers.Integral) or n < 1:
            raise ValueError(f"n is the number of patterns, a positive integer; got {n!r}.")
        model = without_needless_probing(model)
        function, items = _from_key, split(key, n)
    else:
        function, items = _from_state, _as_batch(model, y0, n)
    with precision(stepping, (model, items)):
        run = batching.map_items(function, (model, stepping), items, item_size=state_size(model))
    if not isinstance(run.status, np.ndarray):
        return run
    if np.all(run.status == Status.NO_STEADY_STATE):
        raise NoSteadyState.of(model, "at these parameter values")
    return run._replace(status=run.status.view(Statuses))


class NoSteadyState(ValueError):
    @classmethod
    def of(cls, model: Model, where: str) -> "NoSteadyState":
        return cls(
            f"No finite steady state of {type(model).__name__} was found {where}, so there is "
            "nothing to start from. Write or check `steady_state`, which gives the values for that."
        )


def _from_key(shared: tuple[Model, Stepping], item: Array) -> Simulation[Array]:
    return simulate_drawn(*shared, shared[0].initial_state(item))


def _from_state(shared: tuple[Model, Stepping], item: Array) -> Simulation[Array]:
    model, stepping = shared
    return solve(model, item, stepping, batching.on_cpu())


def simulate_drawn(model: Model, stepping: Stepping, y0: Array) -> Simulation[Array]:
    """From a state that the model's initial law gave."""
    run = solve(model, y0, stepping, batching.on_cpu())
    started = jnp.isfinite(y0).all()
    return run._replace(status=jnp.where(started, run.status, Status.NO_STEADY_STATE.value))


def without_needless_probing(model: Model) -> Model:
    """The default noise of a model whose steady state has no zero is far quicker to compile."""
    law = model.initial
    default = isinstance(law, ScaledNoise) and written_here(model, "initial_state")
    if not default or is_built_in(model) or batching.is_traced((model, jnp.zeros(()))):
        return model
    return copy_with(model, initial=copy_with(law, probing=not np.all(steady_sizes(model))))


@eqx.filter_jit
@full_precision()
def steady_sizes(model: Model) -> Array:
    return sizes(model.steady_state())


def a_start(model: Model) -> np.ndarray:
    """One initial state, to try the equations on. Zero where there is none."""
    ready = without_needless_probing(with_array_parameters(model))
    return np.nan_to_num(np.asarray(_first_start(ready), float))


@eqx.filter_jit
@full_precision()
@threefry()
def _first_start(model: Model) -> Array:
    return model.initial_state(jax.random.PRNGKey(0))


def state_size(model: Model) -> int:
    return math.prod(state_shape(model))


def precision(stepping: Stepping, inputs: Any = None) -> contextlib.AbstractContextManager:
    """A context with the precision that `stepping` needs."""
    if (
        stepping.float64
        and not jax.enable_x64.value
        and batching.is_traced((inputs, jnp.zeros(())))
    ):
        raise ValueError(
            f"{type(stepping.solver).__name__} needs float64 at this tolerance or in these units, "
            "and JAX cannot "
            "change precision inside jit, vmap or grad. Put the outermost call inside "
            "`with jax.enable_x64():`."
        )
    return jax.enable_x64(stepping.float64)


def with_array_parameters(model: AnyModel) -> AnyModel:
    """The model with its numbers as arrays, which are traced instead of compiled in."""
    values = {k: v for k, v in model.parameters.items() if not batching.is_traced(v)}
    for name, value in values.items():
        if not np.isfinite(value) or (name in ("L", "t_end") and value <= 0):
            needed = "positive" if np.isfinite(value) else "finite"
            raise ValueError(f"{type(model).__name__}'s {name} is {value}; it must be {needed}.")
    return model._with({name: np.array(value, float) for name, value in values.items()})


def _as_batch(model: Model, y0: Any, n: int | None) -> Any:
    if np.iscomplexobj(y0):
        raise ValueError(f"y0 is complex. {NO_COMPLEX}")
    y0 = y0.astype(float) if batching.is_traced(y0) else np.asarray(y0, float)
    shape = state_shape(model)
    batch = y0[None] if y0.shape == shape else y0
    if batch.shape[1:] != shape or not len(batch):
        raise ValueError(
            f"y0 has shape {y0.shape}, but the model's state is {shape}, or a batch of those. "
            "For another resolution, give the model grid=jaxcil.Grid(...)."
        )
    if n is not None and n != len(batch):
        raise ValueError(f"n is {n}, but y0 holds {len(batch)} states. Leave n out.")
    return batch
