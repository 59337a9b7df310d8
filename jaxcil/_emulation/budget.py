"""How many simulations a fit may use, and how the readings of its data share them."""

from collections.abc import Sequence

from .._problem.findings import Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from .method import Basis, run
from .pool import NoPatterns, Simulator
from .readings import search_each
from .search import Search

_BASE, _PER_UNKNOWN = 3000, 1500  # simulations


def most_simulations(problems: Sequence[Problem], method: Emulated) -> int:
    """A stated budget is for all the readings together. By default each has its own."""
    return method.simulations or sum(_budget(problem, method) for problem in problems)


def search_within(simulators: Sequence[Simulator], method: Emulated) -> list[Search]:
    budgets = [_budget(simulator.problem, method) for simulator in simulators]
    return search_each(simulators, budgets, shared=method.simulations is not None)


def fit_within(
    simulators: Sequence[Simulator], method: Emulated
) -> dict[Simulator, tuple[Findings, Basis]]:
    """For each reading that the data allow, the likelier first."""
    most = most_simulations([simulator.problem for simulator in simulators], method)
    searches = search_within(simulators, method)
    found: dict[Simulator, tuple[Findings, Basis]] = {}
    for waiting, search in zip(range(len(searches), 0, -1), searches):
        budget = _budget(search.simulator.problem, method)
        used = sum(simulator.used for simulator in simulators) + PREDICTED * len(found)
        allowed = min(budget, search.simulator.used + (most - used) // waiting)
        try:
            found[search.simulator] = run(search, method, budget, allowed)
        except NoPatterns:
            if waiting == 1 and not found:
                raise
    return found


def _budget(problem: Problem, method: Emulated) -> int:
    return method.simulations or _BASE + _PER_UNKNOWN * max(2, len(problem.space))
