"""Step-size control that also counts work and knows when to stop."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .stepper import Attempt, Stepper
from .system import State, system_of

_SAFETY = 0.8
_MOST_GROWTH = 2.0
_MOST_SHRINKAGE = 0.1
_MOST_REJECTIONS = 12  # in a row


class Reporting(diffrax.AbstractAdaptiveSolver):
    """Passes a stepper's whole report to the controller, in place of the error estimate.

    That is Diffrax's only channel between the two, and the only one that survives a rejection.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    stepper: Stepper

    def error_order(self, terms: Any) -> Any:
        return self.stepper.error_order(terms)

    def func(self, terms: Any, t0: Any, y0: State, args: Any) -> State:
        return self.stepper.func(terms, t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> Any:
        return self.stepper.init(terms, t0, t1, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[State, Attempt, dict[str, State], Any, Any]:
        made = _attempt(self.stepper, system_of(terms, args), t0, t1 - t0, y0, solver_state)
        report = made._replace(y=None, carry=None, evaluations=made.evaluations.astype(t0.dtype))
        return made.y, report, {"y0": y0, "y1": made.y}, made.carry, diffrax.RESULTS.successful


@eqx.filter_jit  # Diffrax traces a step three times, and this makes it once
def _attempt(stepper: Stepper, *arguments: Any) -> Attempt:
    return stepper._attempt(*arguments)


class History(NamedTuple):
    step: Array  # the last accepted step, or 0 before the first
    error: Array  # and its error
    rejections: Array  # since then
    evaluations: Array  # of the right-hand side, in rejected steps too


class Controller(diffrax.AbstractStepSizeController):
    """Gustafsson's predictive control, as in ROCK2.

    Attributes:
        settled: given a step's two ends and its length, whether the solve can stop there.
    """

    rtol: Array
    atol: Array
    settled: Callable[[State, State, Array], Array] | None = None

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: State, dt0: Any, args: Any, func: Any, order: Any
    ) -> tuple[Array, History]:
        rate = self._norm(func(terms, t0, y0, args), y0, y0)
        first = lax.stop_gradient(jnp.fmin(1 / rate, (t1 - t0) / 100))
        zero = jnp.zeros_like(first)
        return t0 + first, History(zero, zero + 1, jnp.int32(0), jnp.int32(1))

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: State, y1: State, args: Any, report: Any, order: Any, past: Any
    ) -> tuple[Array, Array, Array, bool, History, diffrax.RESULTS]:
        h, y0, y1, report = lax.stop_gradient((t1 - t0, y0, y1, report))
        error = self._norm(report.error, y0, y1)
        error = jnp.where(jnp.isnan(error), jnp.inf, jnp.maximum(error, 1e-10))
        keep = error <= 1

        trend = h / past.step * (past.error / error) ** (1 / order)
        trend = jnp.where(keep & (past.step > 0), jnp.minimum(trend, 1), 1)
        factor = _SAFETY * error ** (-1 / order) * trend
        growth = jnp.where(past.rejections > 0, 1, _MOST_GROWTH)
        # An infinite error says that the step failed, but not by how much.
        factor = jnp.where(jnp.isinf(error) & (past.rejections < 2), 0.4, factor)
        proposal = jnp.fmin(
            h * jnp.clip(factor, _MOST_SHRINKAGE, growth), 0.9 * report.longest_step
        )

        history = History(
            jnp.where(keep, h, past.step),
            jnp.where(keep, error, past.error),
            jnp.where(keep, 0, past.rejections + 1),
            past.evaluations + report.evaluations.astype(jnp.int32),
        )
        start = jnp.where(keep, t1, t0)
        stuck = (history.rejections > _MOST_REJECTIONS) | ~(start + proposal > start)
        results = diffrax.RESULTS
        result = results.where(stuck, results.dt_min_reached, results.successful)
        if self.settled is not None:
            result = results.where(keep & self.settled(y0, y1, h), results.event_occurred, result)
        return keep, start, start + proposal, False, history, result

    def _norm(self, error: State, y0: State, y1: State) -> Array:
        def square(error: Array, y0: Array, y1: Array) -> Array:
            return (error / (self.atol + self.rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1)))) ** 2

        squares = jax.tree.map(square, error, y0, y1)
        return jnp.sqrt(sum(squares[1:], squares[0]).mean() / len(squares))
