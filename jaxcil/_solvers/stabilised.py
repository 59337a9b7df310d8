"""Explicit methods whose stable step grows with the square of their number of stages."""

import abc
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .coefficients import Method, rkc2_family, rock2_family
from .stepper import Attempt, Stepper
from .system import State, System


class Plan(NamedTuple):
    """Of a step: the arguments of `System.sweep`, and what is needed after it."""

    f: State
    rows: Array
    pairs: Array
    method: Any
    longest: Array  # the family's longest stable step


class Stabilised(Stepper):
    """A step is planned, swept through its stages and concluded. A GPU pauses in the sweep."""

    _finishing: ClassVar[int] = 0  # stages after the sweep

    @abc.abstractmethod
    def _family(self) -> Method: ...

    @abc.abstractmethod
    def _finish(
        self, system: System, t: Array, h: Array, y: State, carry: Any, plan: Plan, change: State
    ) -> tuple[State, State, Any]:
        """The new state, its error and the new carry."""

    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt:
        plan = self._plan(system, t, h, y, carry)
        change = system.sweep(t, h, y, plan.f, plan.rows, plan.pairs)
        return self._conclude(system, t, h, y, carry, plan, change)

    def _plan(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Plan:
        """With the fewest stages that are stable."""
        family, dtype = self._family(), jnp.result_type(*jax.tree.leaves(y))
        radius = system.spectral_radius(t, lax.stop_gradient(y))
        radius = lax.stop_gradient(radius).astype(dtype)
        intervals = family.interval.astype(dtype)
        index = jnp.sum(intervals[:-1] < h * radius)
        stages = jnp.asarray(family.stages, jnp.int32)[index]
        method: Any = Method._make((stages, *(jnp.asarray(x, dtype)[index] for x in family[1:])))
        pairs = (stages - 1 - self._finishing) // 2
        return Plan(carry, method.rows, pairs, method, intervals[-1] / radius)

    def _conclude(
        self, system: System, t: Array, h: Array, y: State, carry: Any, plan: Plan, change: State
    ) -> Attempt:
        y_new, error, carry = self._finish(system, t, h, y, carry, plan, change)
        penalty = jnp.where(h <= plan.longest, 0, jnp.inf)
        error = jax.tree.map(lambda e: e + penalty.astype(e.dtype), error)
        return Attempt(y_new, error, carry, plan.method.stages, plan.longest)


class RKC2(Stabilised):
    """The Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1998).

    The default solver. Its stages are kept as increments, which makes it accurate in float32.
    """

    _needs_float64: ClassVar[bool] = False

    def error_order(self, terms: Any) -> int:
        return 3

    def _family(self) -> Method:
        return rkc2_family()

    def _finish(
        self, system: System, t: Array, h: Array, y: State, f: Any, plan: Plan, change: State
    ) -> tuple[State, State, Any]:
        y_new = jax.tree.map(jnp.add, y, change)
        f_new = system.rhs(t + h, y_new)
        error = jax.tree.map(lambda d, f0, f1: 0.4 * h * (f0 + f1) - 0.8 * d, change, f, f_new)
        return y_new, error, f_new


class ROCK2(Stabilised):
    """The orthogonal Runge-Kutta-Chebyshev method of Abdulle and Medovikov (2001).

    Its last two stages amplify rounding errors by (h rho)^2, so `simulate` runs it in float64.
    """

    _finishing: ClassVar[int] = 2

    def error_order(self, terms: Any) -> int:
        return 2

    def _family(self) -> Method:
        return rock2_family()

    def _finish(
        self, system: System, t: Array, h: Array, y: State, f: Any, plan: Plan, change: State
    ) -> tuple[State, State, Any]:
        sigma, tau = plan.method.finish
        g = jax.tree.map(jnp.add, y, change)
        f1 = system.rhs(t + (1 - 2 * sigma) * h, g)
        g = jax.tree.map(lambda g, f1: g + h * sigma * f1, g, f1)
        f2 = system.rhs(t + (1 - sigma) * h, g)
        error = jax.tree.map(lambda f1, f2: h * (tau / sigma - sigma) * (f2 - f1), f1, f2)
        y_new = jax.tree.map(lambda g, f2, e: g + h * sigma * f2 + e, g, f2, error)
        return y_new, error, system.rhs(t + h, y_new)
