"""An ODE system as the steppers see it."""

import abc
from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

from ..models import Model, ReactionDiffusion
from ..models._calling import copy_with
from ..models._equations import rates
from ..models._scale import is_built_in, sizes

State = Any  # a pytree of arrays

_POWER_ITERATIONS = 12
_POWER_MARGIN = 1.25  # power iteration approaches the radius from below


class System(eqx.Module):
    """A right-hand side, and the operations on it that a special structure can speed up.

    Attributes:
        differentiable: use bounded loops, which are slower but support both modes of autodiff.
        on_cpu: the solve runs alone on one core, so hints for XLA's CPU compiler apply.
    """

    differentiable: bool = eqx.field(static=True, default=True, kw_only=True)
    on_cpu: bool = eqx.field(static=True, default=False, kw_only=True)

    @abc.abstractmethod
    def rhs(self, t: Array, y: State) -> State: ...

    @property
    def bandwidth(self) -> int | None:
        return None

    def flatten(self, y: State) -> tuple[Array, Callable[[Array], State]]:
        """`y` as a vector, ordered to keep the Jacobian banded, and the way back."""
        return ravel_pytree(y)

    def units(self, y: State) -> Any:
        """For each entry of the flattened `y`, a size against which its changes are judged."""
        return 1.0

    def spectral_radius(self, t: Array, y: State) -> Array:
        (flat, unflatten), units = self.flatten(y), self.units(y)
        _, jacobian = jax.linearize(lambda v: self.flatten(self.rhs(t, unflatten(v)))[0], flat)

        def iterate(_: int, vector: Array) -> Array:
            return (
                jacobian(vector / (jnp.linalg.norm(vector) + jnp.finfo(flat.dtype).tiny) * units)
                / units
            )

        start = jnp.asarray(np.random.default_rng(0).normal(size=flat.shape), flat.dtype)
        return _POWER_MARGIN * jnp.linalg.norm(lax.fori_loop(0, _POWER_ITERATIONS, iterate, start))

    def sweep(self, t: Array, h: Array, y: State, f: State, rows: Array, pairs: Array) -> State:
        """Run the three-term recurrence of a stabilised method, on increments d from `y`.

        Row j of `rows` holds (a, b, c, e, time), and with f = F(y)

            d_j = a d_{j-1} + b d_{j-2} + c h (F(y + d_{j-1}) - f) + e h f.

        Row 0 needs no evaluation; `2 * pairs` more follow. Returns the last increment.
        """

        def stage(j: Array, last: State, older: State) -> State:
            return self.stage(t, h, y, f, rows[j], last, older)

        return self.leapfrog(stage, *self.first_stage(h, f, rows), pairs, len(rows) // 2)

    def first_stage(self, h: Array, f: State, rows: Array) -> tuple[State, State]:
        """Its increment, and the one before."""
        return jax.tree.map(lambda f: rows[0, 3] * h * f, f), jax.tree.map(jnp.zeros_like, f)

    def stage(
        self, t: Array, h: Array, y: State, f: State, row: Array, last: State, older: State
    ) -> State:
        a, b, c, e, time = row

        def update(last: Array, older: Array, change: Array, f: Array) -> Array:
            return a * last + b * older + c * h * change + e * h * f

        return jax.tree.map(update, last, older, self.change(t, time * h, y, f, last), f)

    def change(self, t: Array, elapsed: Array, y: State, f: State, d: State) -> State:
        """Of the rate, from `f` at `y`, as the state moves by `d`."""
        return jax.tree.map(jnp.subtract, self.rhs(t + elapsed, jax.tree.map(jnp.add, y, d)), f)

    def leapfrog(
        self, stage: Callable[..., State], last: State, older: State, pairs: Array, limit: int
    ) -> State:
        """Take stages two at a time, so each overwrites the older buffer and none is copied."""

        def two_stages(carry: tuple[Array, State, State]) -> tuple[Array, State, State]:
            j, last, older = carry
            older = stage(j, last, older)
            return j + 2, stage(j + 1, older, last), older

        end = 2 * pairs.astype(jnp.uint32)
        return self.loop(lambda c: c[0] < end, two_stages, (jnp.uint32(1), last, older), limit)[1]

    def loop(self, condition: Callable, body: Callable, carry: Any, limit: int) -> Any:
        """A while loop whose `condition` fails within `limit` turns."""
        if self.differentiable:
            return eqxi.while_loop(condition, body, carry, max_steps=limit, kind="bounded")
        return lax.while_loop(condition, body, carry)

    def one_kernel(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call `function`, asking XLA to compile its loops into a single native routine.

        On small arrays the CPU runtime otherwise spends longer starting kernels than in them.
        """
        if not self.on_cpu:
            return function(*args)
        traced, shape = jax.make_jaxpr(function, return_shape=True)(*args)

        def kernel(captured: list[Any], *leaves: Array) -> Any:
            # XLA aborts if such a routine ignores an operand, so it hands them back.
            return jax.core.eval_jaxpr(traced.jaxpr, captured, *leaves), [x + 0 for x in captured]

        results = jax.jit(kernel)(traced.consts, *jax.tree.leaves(args))
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(jax.tree.structure(shape), results[0])


class ModelSystem(System):
    """A model, with its state held as a tuple of components."""

    model: Model

    def rhs(self, t: Array, y: State) -> State:
        return tuple(rates(self.model, t, jnp.stack(y)).astype(y[0].dtype))

    def at(self, t: Array) -> Any:
        return copy_with(self.model, _time=t)

    @property
    def bandwidth(self) -> int | None:
        # An exact Laplacian couples each node with every other.
        return None if self.model.grid.spectral else self.model.bandwidth

    def flatten(self, y: State) -> tuple[Array, Callable[[Array], State]]:
        nodes = jnp.stack(y, axis=-1)
        return nodes.ravel(), lambda flat: jnp.unstack(flat.reshape(nodes.shape), axis=-1)

    def units(self, y: State) -> Any:
        if is_built_in(self.model):
            return 1.0
        each = lax.stop_gradient(sizes(y))
        each = jnp.where(each > 0, each, jnp.where(each.any(), each.max(), 1))
        return jnp.tile(each, y[0].size)

    def spectral_radius(self, t: Array, y: State) -> Array:
        bound = self.at(t).spectral_radius(jnp.stack(y))
        if bound is None:
            return super().spectral_radius(t, y)
        ours = type(self.model).spectral_radius is ReactionDiffusion.spectral_radius
        if self.model.grid.spectral and not ours:  # it may have been worked out for the stencil
            return jnp.maximum(bound, super().spectral_radius(t, y))
        return bound


class SystemTerm(diffrax.ODETerm):
    """Carries a `System` through `diffeqsolve`."""

    system: System

    def __init__(self, system: System):
        self.vector_field = None  # type: ignore[assignment]
        self.system = system

    def vf(self, t: Any, y: State, args: Any) -> State:
        return self.system.rhs(t, y)


class _AnyTerm(System):
    term: diffrax.AbstractTerm
    args: Any

    def rhs(self, t: Array, y: State) -> State:
        # Diffrax's time always rises. The control over a unit of it says which way the user's runs.
        return self.term.vf_prod(t, y, self.args, self.term.contr(0.0, 1.0))


def system_of(term: diffrax.AbstractTerm, args: Any) -> System:
    inner = getattr(term, "term", term)  # Diffrax wraps terms to set the direction of time
    return inner.system if isinstance(inner, SystemTerm) else _AnyTerm(term, args)
