"""Explicit methods whose stable step grows with the square of their number of stages."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from .coefficients import Method, rkc2_family, rock2_family
from .stepper import Attempt, Stepper
from .system import State, System


class RKC2(Stepper):
    """The Runge-Kutta-Chebyshev method of Sommeijer, Shampine and Verwer (1998).

    The default solver. Its stages are kept as increments, which makes it accurate in float32.
    """

    _needs_float64: ClassVar[bool] = False

    def error_order(self, terms: Any) -> int:
        return 3

    def _attempt(self, system: System, t: Array, h: Array, y: State, f: State) -> Attempt:
        method, longest = _fewest_stages(rkc2_family(), system, t, h, y)
        change = system.sweep(t, h, y, f, method.rows, (method.stages - 1) // 2)
        y_new = jax.tree.map(jnp.add, y, change)
        f_new = system.rhs(t + h, y_new)
        error = jax.tree.map(lambda d, f0, f1: 0.4 * h * (f0 + f1) - 0.8 * d, change, f, f_new)
        return Attempt(y_new, _unless_unstable(error, h, longest), f_new, method.stages, longest)


class ROCK2(Stepper):
    """The orthogonal Runge-Kutta-Chebyshev method of Abdulle and Medovikov (2001).

    Its last two stages amplify rounding errors by (h rho)^2, so `simulate` runs it in float64.
    """

    def error_order(self, terms: Any) -> int:
        return 2

    def _attempt(self, system: System, t: Array, h: Array, y: State, f: State) -> Attempt:
        method, longest = _fewest_stages(rock2_family(), system, t, h, y)
        sigma, tau = method.finish
        change = system.sweep(t, h, y, f, method.rows, (method.stages - 3) // 2)
        g = jax.tree.map(jnp.add, y, change)
        f1 = system.rhs(t + (1 - 2 * sigma) * h, g)
        g = jax.tree.map(lambda g, f1: g + h * sigma * f1, g, f1)
        f2 = system.rhs(t + (1 - sigma) * h, g)
        error = jax.tree.map(lambda f1, f2: h * (tau / sigma - sigma) * (f2 - f1), f1, f2)
        y_new = jax.tree.map(lambda g, f2, e: g + h * sigma * f2 + e, g, f2, error)
        f_new = system.rhs(t + h, y_new)
        return Attempt(y_new, _unless_unstable(error, h, longest), f_new, method.stages, longest)


def _fewest_stages(
    family: Method, system: System, t: Array, h: Array, y: State
) -> tuple[Any, Array]:
    """The cheapest member that is stable for this step, and the family's longest stable step."""
    dtype = jnp.result_type(*jax.tree.leaves(y))
    radius = system.spectral_radius(t, lax.stop_gradient(y))
    radius = lax.stop_gradient(radius).astype(dtype)
    intervals = family.interval.astype(dtype)
    index = jnp.sum(intervals[:-1] < h * radius)
    stages = jnp.asarray(family.stages, jnp.int32)[index]
    rest = (jnp.asarray(table, dtype)[index] for table in family[1:])
    return Method._make((stages, *rest)), intervals[-1] / radius


def _unless_unstable(error: State, h: Array, longest: Array) -> State:
    penalty = jnp.where(h <= longest, 0, jnp.inf)
    return jax.tree.map(lambda e: e + penalty.astype(e.dtype), error)
