"""How many simulations a fit may use, and how the readings of its data share them."""

from collections.abc import Sequence

from .._problem.failures import NoPatterns
from .._problem.findings import Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from .method import Basis, run
from .pool import Simulator
from .readings import allowed_readings
from .rounds import Sizes, State, close_in

_BASE, _PER_UNKNOWN = 3000, 1500  # simulations
_TO_CLOSE_IN = 0.55  # of a budget


def most_simulations(problems: Sequence[Problem], method: Emulated) -> int:
    """A stated budget is for all the readings together. By default each has its own."""
    return method.simulations or sum(_budget(problem, method) for problem in problems)


def close_in_on_each(simulators: Sequence[Simulator], method: Emulated) -> list[State]:
    """Each reading that the data allow, the likelier first."""
    sizes, states = [_sizes(simulator.problem, method) for simulator in simulators], []
    for i, simulator in enumerate(simulators):
        later = sum(each.to_close_in for each in sizes[i + 1 :]) + sizes[i].least
        share = _TO_CLOSE_IN / (len(simulators) if method.simulations else 1)
        try:
            allowed = share * _budget(simulator.problem, method)
            states.append(close_in(simulator, sizes[i], allowed, later))
        except NoPatterns:
            if simulator is simulators[-1] and not states:
                raise
    return allowed_readings(states, sizes[0])


def fit_within(
    simulators: Sequence[Simulator], method: Emulated
) -> dict[Simulator, tuple[Findings, Basis]]:
    """For each reading that the data allow, the likelier first."""
    most = most_simulations([simulator.problem for simulator in simulators], method)
    states = close_in_on_each(simulators, method)
    found: dict[Simulator, tuple[Findings, Basis]] = {}
    for waiting, state in zip(range(len(states), 0, -1), states):
        problem = state.simulator.problem
        used = sum(simulator.used for simulator in simulators) + PREDICTED * len(found)
        allowed = min(_budget(problem, method), state.simulator.used + (most - used) // waiting)
        try:
            found[state.simulator] = run(state, method, _sizes(problem, method), allowed)
        except NoPatterns:
            if waiting == 1 and not found:
                raise
    return found


def _budget(problem: Problem, method: Emulated) -> int:
    return method.simulations or _BASE + _PER_UNKNOWN * max(2, len(problem.space))


def _sizes(problem: Problem, method: Emulated) -> Sizes:
    return Sizes.of(_budget(problem, method), len(problem.data))
