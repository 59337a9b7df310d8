"""Reaction-diffusion stages, in which the stencil acts on a step's increment alone.

Diffusion is linear, so it need never see the rounding of the state itself.

On a CPU they take the one form that XLA vectorises well. `pad`, `concatenate` and an update at a
constant index all become a branch inside the fused loop, and LLVM then leaves the loop scalar. So
each component lives in a buffer with a spare row at either end, where the grid's stencil reads it,
and a stage is written in place at an index that is only known at run time.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..models import ReactionDiffusion
from .system import ModelSystem, State

_SMALL = 512  # nodes; below this, starting a kernel costs more than running it


class StencilSystem(ModelSystem):
    model: ReactionDiffusion

    def rhs(self, t: Array, y: State) -> State:
        return self._rates(lambda u: self._stencil(t, u), y, self.at(t)._reactions(y))

    def change(self, t: Array, elapsed: Array, y: State, f: State, d: State) -> State:
        gained = self._gained(t, elapsed, y, d)
        return self._rates(lambda u: self._stencil(t, u), d, gained)

    def sweep(self, t: Array, h: Array, y: State, f: State, rows: Array, pairs: Array) -> State:
        if not self.on_cpu:
            return super().sweep(t, h, y, f, rows, pairs)

        def run(rows: Array, pairs: Array) -> State:
            corner = self._corner(pairs >= 0)
            reaction = self.at(t)._reactions(y)

            def stage(j: Array, last: State, older: State) -> State:
                a, b, c, e, elapsed = lax.dynamic_index_in_dim(rows, j, keepdims=False)
                gained = self._gained(t, elapsed, y, [d[1:-1] for d in last], reaction)
                change = self._rates(self.model.grid._stencil, last, gained)
                change, spares = self._in_buffers(change, older[len(y) :], corner)
                updated = []
                for d1, d2, df, f0 in zip(last, older, change, f):
                    previous = lax.dynamic_slice(d2, corner, f0.shape)
                    value = a * d1[1:-1] + b * previous + c * df + e * f0
                    updated.append(lax.dynamic_update_slice(d2, value, corner))
                return updated + spares

            first = [self._buffer(rows[0, 3] * rate, corner) for rate in f]
            older = [jnp.zeros_like(first[0])] * (len(y) + self._spares)
            last = self.leapfrog(stage, first + older[len(y) :], older, pairs, len(rows))
            return tuple(d[1:-1] for d in last[: len(y)])

        rows = rows * jnp.where(np.arange(5) >= 2, h, 1)
        return self.one_kernel(run, rows, pairs) if y[0].size < _SMALL else run(rows, pairs)

    @property
    def _spares(self) -> int:
        """How many further buffers `_in_buffers` needs."""
        return 0

    def _in_buffers(self, change: State, spares: list, corner: tuple) -> tuple[State, list]:
        """Whatever a subclass adds to `change`, in the CPU's form. It hands the buffers back."""
        return change, spares

    def _gained(self, t: Array, elapsed: Array, y: State, d: State, before: State = None) -> State:
        """By the reactions' rates."""
        after = self.at(t + elapsed)._reactions([u + step for u, step in zip(y, d)])
        return [new - old for new, old in zip(after, before or self.at(t)._reactions(y))]

    def _stencil(self, t: Array, field: Array) -> Array:
        if not self.on_cpu:
            return self.model.grid._differences(field)
        return self.model.grid._stencil(self._buffer(field, self._corner(t >= 0)))

    def _corner(self, true: Array) -> tuple[Array, ...]:
        """The index (1, 0), from a condition that holds but that the compiler cannot decide."""
        return (true.astype(jnp.uint32), jnp.uint32(0))[: len(self.model.grid.shape)]

    def _buffer(self, field: Array, corner: tuple[Array, ...]) -> Array:
        empty = jnp.zeros((len(field) + 2, *field.shape[1:]), field.dtype)
        return lax.dynamic_update_slice(empty, field, corner)

    def _rates(self, laplacian: Callable[[Array], Array], fields: State, reactions: State) -> State:
        model = self.model
        rates = []
        for field, rate, d, moves in zip(fields, reactions, model.diffusion(), model.smooth):
            if moves:
                rate = rate + d / model.spacing**2 * laplacian(field)
            rates.append(jnp.broadcast_to(rate, model.grid.shape).astype(field.dtype))
        return tuple(rates)
