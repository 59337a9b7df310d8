"""Step-size control that also counts work and knows when to stop."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ..models._scale import sizes
from .coefficients import rkc2_family
from .stepper import Attempt, Stepper
from .system import State, system_of

_SAFETY = 0.8
_MOST_GROWTH = 2.0
_MOST_SHRINKAGE = 0.1
_MOST_REJECTIONS = 12  # in a row
_PATIENCE = 4096  # steps, after which a solve is given up if stability alone would need too many
_ONSET = 0.01  # times the tolerance and the end time: the step in which a component leaves zero
# While the exact Laplacian lags, an error's weight: at least, and times this in faint ripples.
_PASSING, _FAINTEST = 1 / 20, 100
_ENDING = 16  # the power of the time with which that weight returns to 1
_SAMPLED = 4  # one row in so many shows the ripples well enough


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
        ends = {"y0": y0, "y1": made.y}
        return made.y, report_of(made, t0), ends, made.carry, diffrax.RESULTS.successful


def report_of(made: Attempt, t: Array) -> Attempt:
    """What the controller needs, in floats like the time."""
    return made._replace(y=None, carry=None, evaluations=made.evaluations.astype(t.dtype))


@eqx.filter_jit  # Diffrax traces a step three times, and this makes it once
def _attempt(stepper: Stepper, *arguments: Any) -> Attempt:
    return stepper._attempt(*arguments)


class History(NamedTuple):
    step: Array  # the last accepted step, or 0 before the first
    error: Array  # and its error
    rejections: Array  # since then
    evaluations: Array  # of the right-hand side, in rejected steps too
    sizes: Array  # the largest that each component has had
    attempts: Array
    allowed: Array  # attempts
    end: Array  # the time


class Controller(diffrax.AbstractStepSizeController):
    """Gustafsson's predictive control, as in ROCK2.

    Attributes:
        atol: None for `rtol` times each component's size.
        settled: given a step's two ends, its length and the sizes, whether the solve can stop.
        units: the components' sizes, if they are known. Otherwise they are followed.
        budget: the least and the most steps to allow. Between those, as many are allowed as
            Euler's method would need to stay stable at the start.
        longest: the most that a step may be.
        lagging: the stepper is `LaggedRKC2`.
    """

    rtol: Array
    atol: Array | None
    settled: Callable[[State, State, Array, Array], Array] | None = None
    units: Array | None = None
    budget: tuple[int, int] | None = eqx.field(static=True, default=None)
    longest: Array | float = jnp.inf
    lagging: bool = eqx.field(static=True, default=False)

    def wrap(self, direction: Any) -> "Controller":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: State, dt0: Any, args: Any, func: Any, order: Any
    ) -> tuple[Array, History]:
        size = lax.stop_gradient(sizes(y0) if self.units is None else self.units)
        rate = self._norm(func(terms, t0, y0, args), y0, y0, size, 0.0)
        first, end = lax.stop_gradient((jnp.fmin(1 / rate, (t1 - t0) / 100), t1))
        zero, none = jnp.zeros_like(first), jnp.int32(0)
        return t0 + first, History(zero, zero + 1, none, none + 1, size, none, zero, end)

    def adapt_step_size(
        self, t0: Any, t1: Any, y0: State, y1: State, args: Any, report: Any, order: Any, past: Any
    ) -> tuple[Array, Array, Array, bool, History, diffrax.RESULTS]:
        h, y0, y1, report = lax.stop_gradient((t1 - t0, y0, y1, report))
        size = past.sizes
        onset = h / (jnp.maximum(_ONSET * self.rtol, 32 * jnp.finfo(h.dtype).eps) * past.end)
        error = self._norm(report.error, y0, y1, size, lax.stop_gradient(onset))
        if self.lagging:
            error *= self._weight(lax.stop_gradient(t1) / past.end, y1, size)
        error = jnp.where(jnp.isnan(error), jnp.inf, jnp.maximum(error, 1e-10))
        keep = error <= 1

        trend = h / past.step * (past.error / error) ** (1 / order)
        trend = jnp.where(keep & (past.step > 0), jnp.minimum(trend, 1), 1)
        factor = _SAFETY * error ** (-1 / order) * trend
        growth = jnp.where(past.rejections > 0, 1, _MOST_GROWTH)
        # An infinite error says that the step failed, but not by how much.
        factor = jnp.where(jnp.isinf(error) & (past.rejections < 2), 0.4, factor)
        proposal = jnp.fmin(
            h * jnp.clip(factor, _MOST_SHRINKAGE, growth),
            lax.stop_gradient(jnp.fmin(0.9 * report.longest_step, self.longest)),
        )

        history = History(
            jnp.where(keep, h, past.step),
            jnp.where(keep, error, past.error),
            jnp.where(keep, 0, past.rejections + 1),
            past.evaluations + report.evaluations.astype(jnp.int32),
            size if self.units is not None else jnp.fmax(size, jnp.where(keep, sizes(y1), 0)),
            past.attempts + 1,
            self._allowed(past, report.longest_step),
            past.end,
        )
        start = jnp.where(keep, t1, t0)
        stuck = (history.rejections > _MOST_REJECTIONS) | ~(start + proposal > start)
        results = diffrax.RESULTS
        result = results.where(stuck, results.dt_min_reached, results.successful)
        if self.budget is not None:
            needed = (history.attempts >= _PATIENCE) * (past.end - start) / report.longest_step
            spent = (history.attempts + needed >= history.allowed) & (start < past.end)
            result = results.where(spent, results.max_steps_reached, result)
        if self.settled is not None:
            settled = keep & self.settled(y0, y1, h, history.sizes)
            result = results.where(settled, results.event_occurred, result)
        return keep, start, start + proposal, False, history, result

    def _weight(self, progress: Array, y: State, size: Array) -> Array:
        """The estimate is mostly of short waves that the next steps damp, so it counts for little
        until the end. But an error in ripples that are still faint grows with them.
        """
        floor = size if self.atol is None else self.atol / self.rtol
        rows = jnp.stack([u[::_SAMPLED] for u in y]).reshape(len(y), -1)
        faintness = jnp.nanmin((floor + jnp.abs(rows.mean(axis=1))) / (2 * rows.std(axis=1)))
        lasting = _PASSING + (1 - _PASSING) * progress**_ENDING
        return lax.stop_gradient(lasting * jnp.fmin(jnp.fmax(faintness, 1), _FAINTEST))

    def _allowed(self, past: History, longest_step: Array) -> Array:
        if self.budget is None:
            return past.allowed
        radius = float(rkc2_family().interval[-1]) / longest_step
        first = jnp.clip(jnp.nan_to_num(past.end * radius / 2), *self.budget)
        return jnp.where(past.attempts == 0, first, past.allowed)

    def _norm(self, error: State, y0: State, y1: State, size: Array, onset: Any) -> Array:
        """A component that has only ever been zero has no size to go by. As it leaves zero its
        relative error need not fall with the step, so it counts for no more than `onset`.
        """

        def square(error: Array, y0: Array, y1: Array, size: Array) -> Array:
            floor = self.rtol * size if self.atol is None else self.atol
            ratio = error / (floor + self.rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1)))
            if self.atol is None and self.units is None:
                capped = jnp.where(error == 0, 0, jnp.minimum(jnp.abs(ratio), onset))
                ratio = jnp.where((size == 0) & jnp.isfinite(error), capped, ratio)
            return ratio**2

        squares = list(map(square, error, y0, y1, size))
        return jnp.sqrt(sum(squares[1:], squares[0]).mean() / len(squares))
