"""One trajectory, from its initial state to its pattern."""

import dataclasses
import enum
import functools
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models import Model
from ..models._reaction_diffusion import is_plain
from .control import Controller, Reporting
from .cpu_stencil import StencilSystem
from .exponential import MOST_NODES, Exponential, WaveSystem
from .semilinear import Semilinear
from .stabilised import RKC2
from .stepper import Stepper
from .structure import laplacian_powers
from .system import ModelSystem, State, System, SystemTerm
from .trbdf2 import TRBDF2

_FLOAT32_TOLERANCE = 5e-6  # tighter than this, the error estimate drowns in rounding
_LAGGING_TOLERANCE = 1e-4  # tighter than this, an error of first order in time is too much


class Status(enum.IntEnum):
    """How a simulation ended."""

    FINISHED = 0
    FLAT = 1  # it reached the end, and no pattern formed
    DIVERGED = 2  # it became infinite or NaN, or no step was small enough
    OUT_OF_STEPS = 3


class Simulation(NamedTuple):
    """The outcome of `simulate`, with one entry per pattern.

    Attributes:
        patterns: [n, component, *grid]. NaN where a simulation diverged or ran out of steps.
        status: values of `Status`.
        steps: accepted time steps.
        rhs_evaluations: calls of the right-hand side, in rejected steps too.
    """

    patterns: Any
    status: Any
    steps: Any
    rhs_evaluations: Any

    def __repr__(self) -> str:
        if not isinstance(self.status, np.ndarray):
            return f"Simulation(patterns={self.patterns!r})"
        return f"Simulation(patterns: {self.patterns.shape}; {describe(tally(self.status))})"


def tally(status: np.ndarray) -> dict[str, int]:
    return {s.name.lower().replace("_", " "): int(np.sum(status == s)) for s in Status}


def describe(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


class Stepping(eqx.Module):
    """How to integrate. The tolerances are traced, so changing them compiles nothing.

    Attributes:
        lagging: whether stages may leave a spectral grid's exact Laplacian as it was at the start
            of the step. Only RKC2 damps short waves enough to stay stable then.
    """

    solver: Stepper
    rtol: Any
    atol: Any
    max_steps: int
    steady_rate: Any
    float64: bool
    lagging: bool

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
        power = 1 if is_plain(model) else max(laplacian_powers(model) or [0])
        if solver is None:
            exponential = power > 1 and max(model.grid.shape) <= MOST_NODES
            solver = TRBDF2() if model.implicit else Exponential() if exponential else RKC2()
        if not isinstance(solver, Stepper):
            raise TypeError(f"solver must be RKC2(), ROCK2() or TRBDF2(); got {solver!r}.")
        rtol = model.tolerance if rtol is None else rtol
        atol = rtol if atol is None else atol
        limits = {"rtol": rtol, "atol": atol, "max_steps": max_steps, "steady_rate": steady_rate}
        for name, value in limits.items():
            if value is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be a positive number; got {value}.")
        tight = max(rtol, atol) < _FLOAT32_TOLERANCE
        float64 = solver._needs_float64 or tight or jax.enable_x64.value
        rate = None if steady_rate is None else np.array(steady_rate)
        loose = bool(max(rtol, atol) >= _LAGGING_TOLERANCE)
        lagging = loose and model.grid.spectral and isinstance(solver, RKC2) and power == 1
        if max_steps is None:
            usual = 16**4 if lagging else 16**3  # a lag takes several times the steps
            short = tight or solver.error_order(None) == 2 or isinstance(solver, Exponential)
            max_steps = 16**5 if short else usual
        return cls(solver, np.array(rtol), np.array(atol), max_steps, rate, float64, lagging)

    def scaled(self, factor: float, *, float64: bool = False) -> "Stepping":
        """The same, with both tolerances multiplied by `factor`, and in float64 if asked."""
        rtol, atol = np.array(self.rtol * factor), np.array(self.atol * factor)
        return dataclasses.replace(self, rtol=rtol, atol=atol, float64=float64 or self.float64)


def solve(model: Model, y0: Array, stepping: Stepping, on_cpu: bool) -> Simulation:
    """Integrate `model` from `y0`. Works under every JAX transformation."""
    dtype = jnp.result_type(float)
    inputs = jax.tree.map(
        lambda x: jnp.asarray(x, dtype) if eqx.is_inexact_array(x) else x, (model, y0, stepping)
    )
    arrays, static = eqx.partition(inputs, eqx.is_array)

    def fast(arrays: Any) -> Simulation:
        return _integrate(*eqx.combine(arrays, static), differentiable=False, on_cpu=on_cpu)

    def differentiable(arrays: Any) -> Simulation:
        return _integrate(*eqx.combine(arrays, static), differentiable=True, on_cpu=False)

    # On a CPU, a batch is fastest one pattern after another: each stays in cache and none waits.
    primal = jax.custom_batching.sequential_vmap(fast) if on_cpu else fast
    run = jax.custom_jvp(lambda arrays: primal(arrays))
    run.defjvp(functools.partial(jax.jvp, differentiable))
    return run(arrays)


def _integrate(
    model: Model, y0: Array, stepping: Stepping, *, differentiable: bool, on_cpu: bool
) -> Simulation:
    solver = stepping.solver
    if isinstance(solver, TRBDF2) and solver.newton_tolerance is None:
        solver = dataclasses.replace(solver, newton_tolerance=0.1 * stepping.rtol)
    start = model.pattern(y0)

    def settled(before: State, after: State, h: Array) -> Array:
        old, new = model.pattern(jnp.stack(before)), model.pattern(jnp.stack(after))
        grown = (_spread(new).max() > 2 * _spread(start).max()) & ~_is_flat(new, start)
        return grown & jnp.all(_spread(new - old) <= stepping.steady_rate * h * _spread(new))

    solution = diffrax.diffeqsolve(
        SystemTerm(_system(model, stepping, differentiable=differentiable, on_cpu=on_cpu)),
        Reporting(solver),
        t0=jnp.zeros((), y0.dtype),
        t1=model.t_end,
        dt0=None,
        y0=tuple(y0),
        saveat=diffrax.SaveAt(t1=True, controller_state=True),
        stepsize_controller=Controller(
            stepping.rtol, stepping.atol, None if stepping.steady_rate is None else settled
        ),
        adjoint=diffrax.DirectAdjoint() if differentiable else diffrax.ForwardMode(),
        max_steps=stepping.max_steps,
        throw=False,
    )
    pattern = model.pattern(jnp.concatenate(solution.ys))
    failed = ~diffrax.is_okay(solution.result) | ~jnp.isfinite(pattern).all()
    status = jnp.select(
        [solution.result == diffrax.RESULTS.max_steps_reached, failed, _is_flat(pattern, start)],
        [Status.OUT_OF_STEPS.value, Status.DIVERGED.value, Status.FLAT.value],
        Status.FINISHED.value,
    )
    return Simulation(
        jnp.where(failed, jnp.nan, pattern),
        status.astype(jnp.int32),
        solution.stats["num_accepted_steps"].astype(jnp.int32),
        solution.controller_state.evaluations,
    )


def _system(model: Model, stepping: Stepping, *, differentiable: bool, on_cpu: bool) -> System:
    """The quickest form of the equations that the solver can use."""
    options = {"differentiable": differentiable, "on_cpu": on_cpu}
    if isinstance(stepping.solver, TRBDF2):
        return ModelSystem(model, **options)
    if not is_plain(model) and any(powers := laplacian_powers(model) or ()):
        if isinstance(stepping.solver, Exponential):
            return WaveSystem(model, Semilinear(model, powers), **options)
        if max(powers) == 1:
            model = Semilinear(model, powers).as_reaction_diffusion()
    stencil = on_cpu and is_plain(model) and (stepping.lagging or not model.grid.spectral)
    kind: Any = StencilSystem if stencil else ModelSystem
    return kind(model, **options)


def _spread(pattern: Array) -> Array:
    return pattern.reshape(len(pattern), -1).std(axis=1)


def _is_flat(pattern: Array, start: Array) -> Array:
    """Whether every component varies little, next to its level and to the initial noise."""
    level = jnp.abs(pattern.reshape(len(pattern), -1).mean(axis=1))
    return jnp.all(_spread(pattern) <= 1e-3 * level + 0.1 * _spread(start).max())
