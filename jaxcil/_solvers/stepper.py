"""What our three steppers share: the Diffrax interface, around one `_attempt` method."""

import abc
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from .system import State, System, system_of

# Diffrax's controllers are tuned to embedded pairs, whose estimate is of a cruder method's error.
_CAUTION = 2  # for an estimate of the step's own


class Attempt(NamedTuple):
    y: State
    error: State  # infinite if the step could not be made
    carry: Any  # handed to the next step, if this one is accepted
    evaluations: Array  # of the right-hand side
    longest_step: Array  # beyond which a step from here is unstable


class Stepper(diffrax.AbstractAdaptiveSolver):
    """A second-order adaptive method for stiff ODEs."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.ThirdOrderHermitePolynomialInterpolation
    _needs_float64: ClassVar[bool] = True
    _failure: ClassVar[Any] = diffrax.RESULTS.nonfinite

    @abc.abstractmethod
    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt: ...

    def _slope(self, system: System, y: State, carry: Any) -> State:
        return carry

    def order(self, terms: Any) -> int:
        return 2

    def func(self, terms: Any, t0: Any, y0: State, args: Any) -> State:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> Any:
        return system_of(terms, args).rhs(t0, y0)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[State, State, dict[str, State], Any, Any]:
        if made_jump is not False:
            solver_state = self.init(terms, t0, t1, y0, args)
        system, h = system_of(terms, args), t1 - t0
        made = self._attempt(system, t0, h, y0, solver_state)
        slopes = (self._slope(system, y0, carry) for carry in (solver_state, made.carry))
        k0, k1 = (jax.tree.map(lambda f: h * f, slope) for slope in slopes)
        # Diffrax heeds this only if the step is kept. An adaptive controller tries a shorter one.
        sound = jnp.stack([jnp.isfinite(e).all() for e in jax.tree.leaves(made.error)]).all()
        result = diffrax.RESULTS.where(sound, diffrax.RESULTS.successful, self._failure)
        caution = 1 if self.error_order(terms) == self.order(terms) else _CAUTION
        error = jax.tree.map(lambda e: caution * e, made.error)
        return made.y, error, {"y0": y0, "y1": made.y, "k0": k0, "k1": k1}, made.carry, result
