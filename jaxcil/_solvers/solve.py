"""One trajectory, from its initial state to its pattern."""

import dataclasses
import functools
from typing import Any, Generic, NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.precision import full_precision
from ..models import Model
from ..models._calling import is_timed
from ..models._equations import with_edges
from ..models._reaction_diffusion import is_plain
from ..models._scale import is_built_in, sizes, unit_for
from .control import Controller
from .exponential import Exponential
from .lagged import LaggedRKC2, LaggedSystem
from .lanes import integrate_all
from .semilinear import Semilinear
from .status import Status, describe, tally
from .stencil import StencilSystem
from .stepping import MOST_STEPS, Stepping
from .structure import form_of
from .system import ModelSystem, State, System
from .trajectory import Ending, Trajectory
from .trbdf2 import TRBDF2
from .waves import DampedSystem, SemilinearSystem

Arrays = TypeVar("Arrays", bound=np.ndarray | Array)

_STEPS_IF_TIMED = 100  # at least, or a quiet spell would end in a step over all that follows


class Simulation(NamedTuple, Generic[Arrays]):
    """The outcome of `simulate`, with one entry per pattern.

    Attributes:
        patterns: [n, component, *grid]. NaN where a simulation diverged or ran out of steps.
        status: values of `Status`.
        steps: accepted time steps.
        rhs_evaluations: calls of the right-hand side, in rejected steps too.
    """

    patterns: Arrays
    status: Arrays
    steps: Arrays
    rhs_evaluations: Arrays

    def __repr__(self) -> str:
        if not isinstance(self.status, np.ndarray):
            return f"Simulation(patterns={self.patterns!r})"
        return f"Simulation(patterns: {self.patterns.shape}; {describe(tally(self.status))})"


def solve(model: Model, y0: Array, stepping: Stepping, on_cpu: bool) -> Simulation[Array]:
    """Integrate `model` from `y0`. Works under every JAX transformation."""
    dtype = jnp.result_type(float)
    inputs = jax.tree.map(
        lambda x: jnp.asarray(x, dtype) if eqx.is_inexact_array(x) else x, (model, y0, stepping)
    )
    arrays, static = eqx.partition(inputs, eqx.is_array)

    def alone(arrays: Any, *, differentiable: bool = False) -> Simulation[Array]:
        model, y0, stepping = eqx.combine(arrays, static)
        options = {"differentiable": differentiable, "on_cpu": on_cpu and not differentiable}
        with full_precision():
            return _outcome(model, y0, trajectory(model, y0, stepping, **options).integrate())

    def together(count: int, batched: Any, arrays: Any) -> tuple[Simulation[Array], Any]:
        def inputs(i: Array) -> tuple[Model, Array, Stepping]:
            own = jax.tree.map(lambda x, b: x[i] if b else x, arrays, *batched)
            return eqx.combine(own, static)

        varying = [x for x, b in zip(*map(jax.tree.leaves, (arrays, batched))) if b]
        with full_precision():
            endings, _ = integrate_all(lambda i: trajectory(*inputs(i)), count, _distinct(varying))
            runs = jax.vmap(lambda i, end: _outcome(*inputs(i)[:2], end))(np.arange(count), endings)
        return runs, jax.tree.map(lambda _: True, runs)

    if on_cpu:  # one pattern after another is fastest there: each stays in cache and none waits
        primal = jax.custom_batching.sequential_vmap(lambda arrays: alone(arrays))
    else:
        primal = jax.custom_batching.custom_vmap(lambda arrays: alone(arrays))
        primal.def_vmap(together)
    run = jax.custom_jvp(lambda arrays: primal(arrays))
    run.defjvp(functools.partial(jax.jvp, functools.partial(alone, differentiable=True)))
    return run(arrays)


def _distinct(batch: list[Array]) -> Array:
    """How many items there are before those that only repeat their predecessor."""
    changes = sum((x[1:] != x[:-1]).any(axis=range(1, x.ndim)) for x in batch)
    return jnp.max(jnp.where(changes, jnp.arange(2, len(batch[0]) + 1), 1), initial=1)


def trajectory(
    model: Model,
    y0: Array,
    stepping: Stepping,
    *,
    differentiable: bool = False,
    on_cpu: bool = False,
) -> Trajectory:
    solver = LaggedRKC2() if stepping.lagging else stepping.solver
    if isinstance(solver, TRBDF2) and solver.newton_tolerance is None:
        solver = dataclasses.replace(solver, newton_tolerance=0.1 * stepping.rtol)
    start, y0 = model.pattern(y0), with_edges(model, 0.0, y0)
    growing = stepping.grows and not differentiable

    def settled(before: State, after: State, h: Array, size: Array) -> Array:
        old, new = model.pattern(jnp.stack(before)), model.pattern(jnp.stack(after))
        noise = _noise(start, size)
        grown = jnp.any(_spread(new) > 2 * noise) & ~_is_flat(new, noise)
        return grown & jnp.all(_spread(new - old) <= stepping.steady_rate * h * _spread(new))

    controller = Controller(
        stepping.rtol,
        stepping.atol,
        settled=None if stepping.steady_rate is None else settled,
        units=_units(y0) if is_built_in(model) else None,
        budget=(stepping.max_steps, MOST_STEPS) if growing else None,
        longest=model.t_end / _STEPS_IF_TIMED if is_timed(model) else jnp.inf,
        lagging=stepping.lagging,
    )
    system = _system(model, y0, stepping, differentiable=differentiable, on_cpu=on_cpu)
    end, most = jnp.asarray(model.t_end, y0.dtype), MOST_STEPS if growing else stepping.max_steps
    return Trajectory(system, solver, controller, tuple(y0), end, most, stepping.equations)


def _outcome(model: Model, y0: Array, end: Ending) -> Simulation[Array]:
    pattern = model.pattern(with_edges(model, end.t, jnp.stack(end.y)))
    failed = ~diffrax.is_okay(end.result) | ~jnp.isfinite(pattern).all()
    flat = _is_flat(pattern, _noise(model.pattern(y0), end.history.sizes))
    status = jnp.select(
        [end.result == diffrax.RESULTS.max_steps_reached, failed, flat],
        [Status.OUT_OF_STEPS.value, Status.DIVERGED.value, Status.FLAT.value],
        Status.FINISHED.value,
    )
    return Simulation(
        jnp.where(failed, jnp.nan, pattern),
        status.astype(jnp.int32),
        end.steps.astype(jnp.int32),
        end.history.evaluations,
    )


def _system(
    model: Model, y0: Array, stepping: Stepping, *, differentiable: bool, on_cpu: bool
) -> System:
    """The quickest form of the equations that the solver can use."""
    options, form = {"differentiable": differentiable, "on_cpu": on_cpu}, form_of(model)
    if isinstance(stepping.solver, Exponential):
        if form.damped:
            return DampedSystem(model, **options).about(tuple(y0))
        return SemilinearSystem(model, Semilinear(model, form), **options)
    if isinstance(stepping.solver, TRBDF2) or not form.is_reaction_diffusion:
        return ModelSystem(model, **options)
    if not is_plain(model):
        model = Semilinear(model, form).as_reaction_diffusion()
    if stepping.lagging:
        return LaggedSystem(model, stepping.fastest, **options)  # type: ignore[arg-type]
    kind: Any = ModelSystem if model.grid.spectral else StencilSystem
    return kind(model, **options)


def _units(y0: Array) -> Array:
    """For dimensionless equations: 1, unless a component starts at a level that is far from it."""
    level = jax.lax.stop_gradient(sizes(y0))
    return unit_for(jnp.where(level > 10 * _spread(y0), level, 0))


def _spread(pattern: Array) -> Array:
    return pattern.reshape(len(pattern), -1).std(axis=1)


def _noise(start: Array, size: Array) -> Array:
    """Each component's initial spread. One that had none is as rough as the rest, for its size."""
    own = _spread(start)
    size = size if len(size) == len(own) else jnp.ones_like(own)
    return jnp.where(own > 0, own, size * jnp.max(own / jnp.where(size > 0, size, 1)))


def _is_flat(pattern: Array, noise: Array) -> Array:
    """Whether every component varies little, next to its level and to its initial noise."""
    level = jnp.abs(pattern.reshape(len(pattern), -1).mean(axis=1))
    return jnp.all(_spread(pattern) <= 1e-3 * level + 0.1 * noise)
