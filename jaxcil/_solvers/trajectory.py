"""One initial value problem, as a solver is given it and as it leaves it."""

from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
from jax import Array

from .control import Controller, History, Reporting
from .stepper import Stepper
from .system import State, System, SystemTerm


class Ending(NamedTuple):
    t: Array
    y: State
    result: Any  # of diffrax.RESULTS
    history: History
    steps: Array  # that were accepted


class Trajectory(NamedTuple):
    system: System
    stepper: Stepper
    controller: Controller
    y0: State
    end: Array
    max_steps: int
    equations: str  # see Stepping. Diffrax keeps its own traces.

    def integrate(self) -> Ending:
        differentiable = self.system.differentiable
        solution = diffrax.diffeqsolve(
            SystemTerm(self.system),
            Reporting(self.stepper),
            t0=jnp.zeros((), self.y0[0].dtype),
            t1=self.end,
            dt0=None,
            y0=self.y0,
            args=self.equations,
            saveat=diffrax.SaveAt(t1=True, controller_state=True),
            stepsize_controller=self.controller,
            adjoint=diffrax.DirectAdjoint() if differentiable else diffrax.ForwardMode(),
            max_steps=self.max_steps,
            throw=False,
        )
        y, steps = tuple(u[0] for u in solution.ys), solution.stats["num_accepted_steps"]
        return Ending(solution.ts[0], y, solution.result, solution.controller_state, steps)
