"""An L-stable implicit method, for stiff ODEs and for one algebraic constraint."""

import math
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..models import ConstrainedModel
from ..models._calling import call, copy_with
from .linear import shifted_inverse
from .stepper import Attempt, Stepper
from .system import State, System, system_of

_GAMMA = 2 - math.sqrt(2)  # gives both stages the same Newton matrix
_ERROR_CONSTANT = (3 * _GAMMA**2 - 4 * _GAMMA + 2) / (6 * (1 - _GAMMA) ** 2)
_NEWTON_LIMIT = 10
_DRIFT = 1e-8  # allowed in the invariant, relative to itself


class _Carry(NamedTuple):
    rate: Array
    multiplier: Array
    invariant: Array  # its initial value, so that errors in it do not add up


class _Iterate(NamedTuple):
    y: Array
    multiplier: Array
    iterations: Array
    converged: Array


class TRBDF2(Stepper):
    """A trapezoidal stage and a BDF2 stage (Bank et al. 1985), solved by Newton's method.

    A `ConstrainedModel` has its constraint imposed on both stages. `simulate` runs it in float64.

    Args:
        newton_tolerance: the relative correction at which the iteration stops. By default,
            `simulate` uses a tenth of its own tolerance, and `diffeqsolve` 1e-8.
    """

    _failure: ClassVar[Any] = diffrax.RESULTS.nonlinear_divergence

    newton_tolerance: float | None = eqx.field(default=None, kw_only=True)

    def error_order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> _Carry:
        system = system_of(terms, args)
        rate = system.flatten(system.rhs(t0, y0))[0]
        if (model := _constrained(system, t0)) is None:
            return _Carry(rate, jnp.zeros((), rate.dtype), jnp.zeros((), rate.dtype))
        return _Carry(rate, model.multiplier(jnp.stack(y0)), model.invariant(jnp.stack(y0)))

    def _slope(self, system: System, y: State, carry: _Carry) -> State:
        return system.flatten(y)[1](carry.rate)

    def _attempt(self, system: System, t: Array, h: Array, state: State, carry: _Carry) -> Attempt:
        y, unflatten = system.flatten(state)
        s = _GAMMA * h / 2
        model = _constrained(system, t)
        tolerance = 1e-8 if self.newton_tolerance is None else self.newton_tolerance

        def rhs(t: Array, y: Array, multiplier: Array) -> Array:
            if model is None:
                return system.flatten(system.rhs(t, unflatten(y)))[0]
            rate = call(
                _constrained(system, t), "constrained_rhs", jnp.stack(unflatten(y)), multiplier
            )
            return system.flatten(tuple(rate))[0]

        ahead = y + s * carry.rate
        solve = shifted_inverse(system, lambda y: rhs(t, y, carry.multiplier), y, s)
        if model is not None:
            drift = jax.value_and_grad(
                lambda y: model.invariant(jnp.stack(unflatten(y))) - carry.invariant
            )
            # The border column of the Newton matrix, eliminated by its Schur complement.
            force = jax.jacfwd(rhs, argnums=2)(t, y, carry.multiplier)
            response = solve(lax.stop_gradient(s * force))

        def stage(t: Array, known: Array, guess: Array, multiplier: Array) -> _Iterate:
            """Solve y - s F(y) = known."""

            def improve(old: _Iterate) -> _Iterate:
                step = solve(known + s * rhs(t, old.y, old.multiplier) - old.y)
                multiplier, holds = old.multiplier, jnp.array(True)
                if model is not None:
                    excess, normal = drift(old.y)
                    change = -(excess + jnp.sum(normal * step)) / jnp.sum(normal * response)
                    step, multiplier = step + change * response, multiplier + change
                    holds = jnp.abs(drift(old.y + step)[0]) <= _DRIFT * jnp.abs(carry.invariant)
                units = system.units(unflatten(old.y + step))
                small = jnp.mean((step / (units + jnp.abs(old.y))) ** 2) < tolerance**2
                return _Iterate(old.y + step, multiplier, old.iterations + 1, small & holds)

            start = _Iterate(guess, multiplier, jnp.int32(0), jnp.array(False))
            return system.loop(_unfinished, improve, start, _NEWTON_LIMIT)

        mid = stage(t + _GAMMA * h, ahead, y + solve(2 * s * carry.rate), carry.multiplier)
        known = y + (mid.y - y) / (_GAMMA * (2 - _GAMMA))
        end = stage(t + h, known, y + (mid.y - y) / _GAMMA, mid.multiplier)

        curvature = end.y - y - (mid.y - y) / _GAMMA**2 + h * (1 - _GAMMA) / _GAMMA * carry.rate
        # The solve removes the estimate's stiff part, which the method damps (Shampine's filter).
        error = solve(_ERROR_CONSTANT * curvature)
        error = jnp.where(mid.converged & end.converged, error, jnp.inf)
        carry = _Carry((end.y - known) / s, end.multiplier, carry.invariant)
        unlimited = jnp.array(jnp.inf, y.dtype)
        return Attempt(
            unflatten(end.y), unflatten(error), carry, mid.iterations + end.iterations, unlimited
        )


def _unfinished(iterate: _Iterate) -> Array:
    return ~iterate.converged & (iterate.iterations < _NEWTON_LIMIT)


def _constrained(system: System, t: Array) -> ConstrainedModel | None:
    model = getattr(system, "model", None)
    return copy_with(model, _time=t) if isinstance(model, ConstrainedModel) else None
