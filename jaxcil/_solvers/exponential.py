"""Exponential time differencing, for equations of fourth order and above, and for advection.

The first are too stiff for a stabilised method, and the second has imaginary eigenvalues, for which
it is unstable. But the grid's waves diagonalise the linear operator, so it is integrated exactly.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from equinox.internal import ω
from jax import Array

from .stepper import Attempt, Stepper
from .system import State, System, system_of
from .waves import DampedSystem, WaveSystem

_SERIES_TERMS = 16
_VISIBLE, _MOST_WEIGHT = 5.0, 30.0


class _Amplitudes(NamedTuple):
    state: State
    evaluated: State  # see WaveSystem.evaluate
    trend: State  # the rate of change of what the linear operator misses


class Exponential(Stepper):
    """Of third order, with a method of second order embedded; after Cox and Matthews (2002).

    The kinetics' mean slope joins the linear operator at every step, so that only its variation
    from place to place limits the step. The first stage extrapolates from the last step. Without
    that, a component that is slaved to the others lags, and it takes three times the steps.
    """

    _needs_float64: ClassVar[bool] = False

    def order(self, terms: Any) -> int:
        return 3

    def error_order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> _Amplitudes:
        system: Any = system_of(terms, args)
        state = system.transform(y0)
        return _Amplitudes(state, system.evaluate(t0, y0), tuple(map(jnp.zeros_like, state)))

    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt:
        assert isinstance(system, WaveSystem)
        state, evaluated, trend = map(ω, carry)  # ω does arithmetic on each component
        growth, slopes = ω(system.growth_rates()), ω(system.mean_slopes(t, y))
        z, rate, included = (growth + slopes) * h, growth * state + evaluated, slopes
        if isinstance(system, DampedSystem):
            rate, included = evaluated, growth + slopes
        phi1, phi2, phi3 = map(ω, zip(*map(_phi, z.ω)))

        def moved(change: ω) -> State:
            return (ω(y) + ω(system.inverse(change.ω))).ω

        def remainder(t: Array, change: ω) -> ω:
            """What the linear operator misses of the rate's change."""
            return ω(system.evaluate(t, moved(change))) - evaluated - included * change

        half1, half2, _ = map(ω, zip(*map(_phi, (z / 2).ω)))
        middle = remainder(t + h / 2, (half1 * rate + half2 * trend * (h / 2)) * (h / 2))
        end = remainder(t + h, (phi1 * rate + phi2 * middle * 2) * h)
        error = (phi2 * 4 - phi3 * 8) * h * (middle - end / 2)
        change = (phi1 * rate + phi2 * end) * h + error
        y_new = moved(change)
        following = _Amplitudes(
            (state + change).ω, system.evaluate(t + h, y_new), ((end * 3 - middle * 4) / h).ω
        )
        errors = tuple(map(_against_the_ripples, system.inverse(error.ω), y))
        return Attempt(y_new, errors, following, jnp.int32(3), jnp.inf + 0 * h)


def _against_the_ripples(error: Array, field: Array) -> Array:
    """An error counts for more while the field is nearly uniform.

    Long steps are stable, and would pass over the growth of ripples that the tolerance cannot see.
    """
    faintness = jnp.abs(field.mean()) / (_VISIBLE * field.std())
    return error * jax.lax.stop_gradient(jnp.clip(jnp.nan_to_num(faintness), 1, _MOST_WEIGHT))


def _phi(z: Array) -> tuple[Array, Array, Array]:
    """The sums of z^j / (j + k)! for k = 1, 2, 3. Their closed forms cancel near zero."""
    near = jnp.abs(z) < 1
    small, large = jnp.where(near, z, 0), jnp.where(near, 1, z)
    third = jnp.zeros_like(z)
    for j in reversed(range(_SERIES_TERMS)):
        third = third * small + 1 / math.factorial(j + 3)
    second = 1 / 2 + small * third
    phi1 = jnp.where(near, 1 + small * second, (jnp.exp(large) - 1) / large)
    phi2 = jnp.where(near, second, (phi1 - 1) / large)
    return phi1, phi2, jnp.where(near, third, (phi2 - 1 / 2) / large)
