"""Reaction-diffusion stages in the one form that XLA's CPU compiler vectorises well.

`pad`, `concatenate` and an update at a constant index all become a branch inside the fused loop,
and LLVM then leaves the loop scalar. So each component lives in a buffer with a spare row at
either end, where the grid's stencil reads it, and a stage is written in place at an index that is
only known at run time.

On a spectral grid the exact Laplacian is taken once a step, and the stencil acts on the step's
increment alone. Steady states are then the exact ones, at nearly the stencil's cost. The
difference between the two operators lags by a step, which is an error of first order in time.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..models import ReactionDiffusion
from .system import ModelSystem, State

_SMALL = 512  # nodes; below this, starting a kernel costs more than running it


class StencilSystem(ModelSystem):
    """A reaction-diffusion model, for one pattern on one CPU core."""

    model: ReactionDiffusion

    def rhs(self, t: Array, y: State) -> State:
        grid, reactions = self.model.grid, self.at(t)._reactions(y)
        if grid.spectral:
            return self._rates(grid._laplacian, y, reactions)
        corner = self._corner(t >= 0)
        return self._rates(grid._stencil, [self._buffer(u, corner) for u in y], reactions)

    def spectral_radius(self, t: Array, y: State) -> Array:
        if self.model.grid.spectral:
            return self.at(t)._bound_on_rates(y, self.model.grid._stencil_radius)
        return super().spectral_radius(t, y)

    def sweep(self, t: Array, h: Array, y: State, f: State, rows: Array, pairs: Array) -> State:
        def run(rows: Array, pairs: Array) -> State:
            corner = self._corner(pairs >= 0)
            reaction = self.at(t)._reactions(y)

            def stage(j: Array, last: State, older: State) -> State:
                a, b, c, e, elapsed = lax.dynamic_index_in_dim(rows, j, keepdims=False)
                moved = self.at(t + elapsed)._reactions([u + d[1:-1] for u, d in zip(y, last)])
                # Diffusion is linear, so it acts on the increment and never sees y's rounding.
                gained = [new - old for new, old in zip(moved, reaction)]
                change = self._rates(self.model.grid._stencil, last, gained)
                updated = []
                for d1, d2, df, f0 in zip(last, older, change, f):
                    previous = lax.dynamic_slice(d2, corner, f0.shape)
                    value = a * d1[1:-1] + b * previous + c * df + e * f0
                    updated.append(lax.dynamic_update_slice(d2, value, corner))
                return updated

            first = [self._buffer(rows[0, 3] * rate, corner) for rate in f]
            older = [jnp.zeros_like(buffer) for buffer in first]
            return tuple(d[1:-1] for d in self.leapfrog(stage, first, older, pairs, len(rows)))

        rows = rows * jnp.where(np.arange(5) >= 2, h, 1)
        return self.one_kernel(run, rows, pairs) if y[0].size < _SMALL else run(rows, pairs)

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
