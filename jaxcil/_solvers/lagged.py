"""Reaction and diffusion on a spectral grid, at less than the stencil's cost.

The exact Laplacian is taken once a step, and the stencil acts on the step's increment, so steady
states are the exact ones. What the stencil misses is measured after each step, and extrapolated
to the middle of the next. That would be unstable for the shortest waves, so they are left out of
it, and keep an error of first order.

Stages are needed only for the short waves of the component that diffuses fastest, which follow
the rest at once. So its rates are smoothed (van der Houwen and Sommeijer 1990), which slows those
waves and changes no steady state. The last step's velocity makes up for it in the long ones.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .coefficients import Method, rkc2_family
from .stabilised import RKC2, Plan
from .stencil import StencilSystem
from .system import State, System

_DAMPING = 1.5  # a step leaves under two thirds of any short wave, for 8% more stages
# Smoothing multiplies a wave by p = 1 - 2.45 x + 1.575 x^2, where x is the stencil's eigenvalue
# over its largest. Then p stays above 0.04, and x p below an eighth.
_SMOOTHING, _SLOWER = (2.45, 1.575), 8
_WORTHWHILE = 2 * _SLOWER  # the least ratio of the two largest diffusivities


def far_fastest(diffusivities: np.ndarray) -> int | None:
    """The component that is worth smoothing, if any."""
    second, first = np.sort([0, *np.abs(diffusivities)])[-2:]
    alone = len(diffusivities) > 1 and first > _WORTHWHILE * second
    return int(np.argmax(np.abs(diffusivities))) if alone else None


class LaggedSystem(StencilSystem):
    """Its `rhs` is exact and its `change` is not, which only `LaggedRKC2` allows for.

    Attributes:
        fastest: the component whose rates are smoothed. Any choice is stable.
    """

    fastest: int | None = eqx.field(static=True)

    def rhs(self, t: Array, y: State) -> State:
        return self._rates(self.model.grid._laplacian, y, self.at(t)._reactions(y))

    def spectral_radius(self, t: Array, y: State) -> Array:
        slower = np.where(np.arange(len(y)) == self.fastest, _SLOWER, 1)
        return self.at(t)._bound_on_rates(y, self.model.grid._stencil_radius / slower)

    def change(self, t: Array, elapsed: Array, y: State, f: State, d: State) -> State:
        return self.smoothed(t, super().change(t, elapsed, y, f, d))

    def missed(self, t: Array, h: Array, y: State, f: State, d: State, f_new: State) -> State:
        """By the stencil, of the rate's change. Waves of two nodes are left out."""
        parts = zip(f_new, f, super().change(t, h, y, f, d))
        missed = [new - old - followed for new, old, followed in parts]
        return tuple(u + 2 / self.model.grid._stencil_radius * self._stencil(t, u) for u in missed)

    def smoothed(self, t: Array, rates: State, velocity: Array | None = None) -> State:
        """Long waves of a `velocity` that is expected of the fastest component are not slowed."""

        def smooth(rate: Array) -> Array:
            first, second = self._weights
            if velocity is not None:
                rate -= first * self._stencil(t, velocity)

            def horner(total: Array, weight: Array) -> tuple[Array, None]:
                total = total if self.on_cpu else lax.optimization_barrier(total)
                return weight * rate + self._stencil(t, total), None

            # Without a buffer, a barrier or a loop between two stencils, XLA computes each
            # neighbour anew. A loop makes a GPU wait for its host.
            weights = jnp.array([first, 1], rate.dtype)
            return lax.scan(horner, second * rate, weights, unroll=not self.differentiable)[0]

        return self._of_fastest(smooth, rates)

    @property
    def _spares(self) -> int:
        return 0 if self.fastest is None else 2

    def _in_buffers(self, change: State, spares: list, corner: tuple) -> tuple[State, list]:
        if self.fastest is None:
            return change, spares
        (first, second), stencil = self._weights, self.model.grid._stencil
        rate = lax.dynamic_update_slice(spares[0], change[self.fastest], corner)
        inner = first * rate[1:-1] + second * stencil(rate)
        inner = lax.dynamic_update_slice(spares[1], inner, corner)
        return self._of_fastest(lambda _: rate[1:-1] + stencil(inner), change), [rate, inner]

    @property
    def _weights(self) -> list[float]:
        return [c / self.model.grid._stencil_radius**k for k, c in enumerate(_SMOOTHING, 1)]

    def _of_fastest(self, function: Callable[[Array], Array], fields: State) -> State:
        return tuple(function(u) if i == self.fastest else u for i, u in enumerate(fields))


class _Carry(NamedTuple):
    f: State
    trend: State  # how fast the part of it that the stencil misses grows
    velocity: Array  # of the fastest component


class LaggedRKC2(RKC2):
    def _family(self) -> Method:
        return rkc2_family(_DAMPING)

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> _Carry:
        still = tuple(map(jnp.zeros_like, y0))
        return _Carry(super().init(terms, t0, t1, y0, args), still, still[0])

    def _plan(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Plan:
        assert isinstance(system, LaggedSystem)
        ahead = [f + h / 2 * trend for f, trend in zip(carry.f, carry.trend)]
        return super()._plan(system, t, h, y, system.smoothed(t, ahead, carry.velocity))

    def _finish(
        self, system: System, t: Array, h: Array, y: State, carry: Any, plan: Plan, change: State
    ) -> tuple[State, State, Any]:
        assert isinstance(system, LaggedSystem)
        y_new, error, f = super()._finish(system, t, h, y, carry.f, plan, change)
        trend = tuple(part / h for part in system.missed(t, h, y, carry.f, change, f))
        return y_new, system.smoothed(t, error), _Carry(f, trend, change[system.fastest or 0] / h)
