"""What our three steppers share: the Diffrax interface, around one `_attempt` method."""

import abc
from typing import Any, ClassVar, NamedTuple

import diffrax
from jax import Array

from .system import State, System, system_of


class Attempt(NamedTuple):
    y: State
    error: State  # infinite if the step could not be made
    carry: Any  # handed to the next step, if this one is accepted
    evaluations: Array  # of the right-hand side
    longest_step: Array  # beyond which a step from here is unstable


class Stepper(diffrax.AbstractAdaptiveSolver):
    """A second-order adaptive method for stiff ODEs."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation
    _needs_float64: ClassVar[bool] = True

    @abc.abstractmethod
    def _attempt(self, system: System, t: Array, h: Array, y: State, carry: Any) -> Attempt: ...

    def order(self, terms: Any) -> int:
        return 2

    def func(self, terms: Any, t0: Any, y0: State, args: Any) -> State:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> Any:
        return self.func(terms, t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, solver_state: Any, made_jump: Any
    ) -> tuple[State, State, dict[str, State], Any, Any]:
        if made_jump is not False:
            solver_state = self.init(terms, t0, t1, y0, args)
        made = self._attempt(system_of(terms, args), t0, terms.contr(t0, t1), y0, solver_state)
        return made.y, made.error, {"y0": y0, "y1": made.y}, made.carry, diffrax.RESULTS.successful
