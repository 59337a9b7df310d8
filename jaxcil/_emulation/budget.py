"""How many simulations a fit may use, and how its discretisations share them."""

from collections.abc import Sequence

from .._problem.failures import NoPatterns
from .._problem.posterior import Posterior
from .._problem.problem import Problem
from .._problem.simulator import PREDICTED
from ..methods import Emulated
from .discretisation import allowed_discretisations
from .method import TrainingSet, run
from .rounds import Sizes, State, close_in
from .runner import BatchRunner

_BASE, _PER_UNKNOWN = 3000, 1500  # simulations
_TO_CLOSE_IN = 0.55  # of a budget


def most_simulations(problems: Sequence[Problem], method: Emulated) -> int:
    """A stated budget is for all the discretisations together. By default each has its own."""
    return method.simulations or sum(_budget(problem, method) for problem in problems)


def close_in_on_each(runners: Sequence[BatchRunner], method: Emulated) -> list[State]:
    """Each discretisation that the data allow, the likelier first."""
    sizes, states = [_sizes(runner.problem, method) for runner in runners], []
    for i, runner in enumerate(runners):
        later = sum(each.to_close_in for each in sizes[i + 1 :]) + sizes[i].least
        share = _TO_CLOSE_IN / (len(runners) if method.simulations else 1)
        try:
            allowed = share * _budget(runner.problem, method)
            states.append(close_in(runner, sizes[i], allowed, later))
        except NoPatterns:
            if runner is runners[-1] and not states:
                raise
    return allowed_discretisations(states, sizes[0])


def fit_within(
    runners: Sequence[BatchRunner], method: Emulated
) -> dict[BatchRunner, tuple[Posterior, TrainingSet]]:
    """For each discretisation that the data allow, the likelier first."""
    most = most_simulations([runner.problem for runner in runners], method)
    states = close_in_on_each(runners, method)
    found: dict[BatchRunner, tuple[Posterior, TrainingSet]] = {}
    for waiting, state in zip(range(len(states), 0, -1), states):
        problem = state.runner.problem
        used = sum(runner.used for runner in runners) + PREDICTED * len(found)
        allowed = min(_budget(problem, method), state.runner.used + (most - used) // waiting)
        try:
            found[state.runner] = run(state, method, _sizes(problem, method), allowed)
        except NoPatterns:
            if waiting == 1 and not found:
                raise
    return found


def _budget(problem: Problem, method: Emulated) -> int:
    return method.simulations or _BASE + _PER_UNKNOWN * max(2, len(problem.transform))


def _sizes(problem: Problem, method: Emulated) -> Sizes:
    return Sizes.of(_budget(problem, method), len(problem.data))
