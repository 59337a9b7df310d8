"""The loop: learn from the simulations in a region, and simulate more where the posterior lies."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .._problem.failures import NoPatterns
from .._statistics.regression import Classifier
from .._statistics.sampling import LogDensity
from .region import Region
from .runner import BatchRunner, SimulationTable
from .surrogate import Surrogate

FEWEST_FORMED = 40  # to regress on
WIDTH = 1.8  # of a region, over that of the posterior from one pattern

_CLOSING_IN = "Searching for values that imitate the data"
_ROUGH_WIDTH = 2.5  # the same while the posterior is known only roughly
_WASTEFUL = 3.0  # a region is moved if it has this many times the volume that is wanted
_CRAMPED = 0.11  # or if more than this share of what is wanted lies at its rim
_USUAL_ROUNDS, _MOST_ROUNDS = 4, 40


class Sizes(NamedTuple):
    """How many simulations each step gets. They grow with the budget.

    Attributes:
        least, most: patterns in the final region.
        repeats: the most to run again more accurately.
    """

    round: int
    least: int
    most: int
    repeats: int

    @classmethod
    def of(cls, budget: int, patterns: int) -> "Sizes":
        # The emulator's own error does not shrink with more patterns, so those need all it can get.
        if patterns > 1:
            return cls(max(60, budget // 50), budget // 4, budget // 4, budget // 25)
        least = max(budget // 12, min(300, budget // 5))
        return cls(max(60, budget // 50), least, budget // 5, max(budget // 100, 12))

    @property
    def first(self) -> int:
        return 2 * self.round

    @property
    def to_close_in(self) -> int:
        return self.first + _USUAL_ROUNDS * self.round


class State(NamedTuple):
    """Where the rounds stand.

    Attributes:
        forming: roughly the share of the prior that forms patterns.
    """

    runner: BatchRunner
    region: Region
    table: SimulationTable
    rng: np.random.Generator
    forming: float

    @property
    def inside(self) -> SimulationTable:
        return self.table.where(self.region.contains(self.table.x))

    def with_more(self, count: int) -> "State":
        return self._replace(table=self.table.join(self.runner.draw(self.region, count)))


class RoundResult(Protocol):
    """What a round has learnt.

    Attributes:
        guide: the log likelihood that the next region follows, at so many times its `width`.
        wanted: how many patterns the region should hold.
    """

    @property
    def guide(self) -> LogDensity: ...
    @property
    def width(self) -> float: ...
    @property
    def wanted(self) -> int: ...


AnyResult = TypeVar("AnyResult", bound=RoundResult)


def go_round(
    state: State, learn: Callable[[State], AnyResult], size: int, allowed: float
) -> tuple[State, AnyResult]:
    """Until the region suits the posterior and is full, or `allowed` simulations have been used.

    Regions are not nested, so a round can win back ground that an earlier one gave up. The
    likelihood is conditional on the point, so the simulations of all rounds serve.

    Args:
        size: the fewest simulations after a move.
    """
    rng = state.rng
    for number in itertools.count(1):
        result, spare = learn(state), int(allowed - state.runner.used)
        region, at_the_rim = state.region.following(result.guide, result.width, rng)
        wasteful = state.region.log_volume(rng) - region.log_volume(rng) > np.log(_WASTEFUL)
        moved, cramped = state._replace(region=region), at_the_rim > _CRAMPED
        following = moved if (wasteful or cramped) and spare >= size else state
        there = following.inside
        lacking = (
            (result.wanted - there.formed.sum()) * (1 + there.simulated) / (1 + there.formed.sum())
        )
        count = min(spare, size if following is moved else max(int(lacking), 0))
        if count < min(size // 4, 1 + result.wanted // 10) or number == _MOST_ROUNDS:
            break
        state = following.with_more(count)
    return state, result


class _Rough(NamedTuple):
    guide: LogDensity
    width: float
    wanted: int


def close_in(runner: BatchRunner, sizes: Sizes, allowed: float, later: float) -> State:
    """From the whole prior to the neighbourhood of the posterior, going by all the features.

    Args:
        later: about how many simulations will follow, for the time that is left.
    """
    whole, rng = Region.everything(runner.problem.transform), runner.generator()
    runner.progress.begin(_CLOSING_IN, sizes.to_close_in + later, compilations=1)
    runner.renew_reference(whole)
    data, table = runner.data_features(), runner.first_round(sizes.first)
    fewest = max(FEWEST_FORMED, sizes.round // 2)

    def learn(state: State) -> _Rough:
        runner.progress.left = max(runner.progress.left, sizes.round + later)
        if (inside := state.inside).formed.sum() >= FEWEST_FORMED:
            return _Rough(Surrogate(inside).place(data, state.region, rng)[0], _ROUGH_WIDTH, fewest)
        if not state.table.formed.any() and runner.used >= 2 * sizes.first:
            raise NoPatterns.among(runner.counts)
        # Too few to regress on: first close in on where patterns form at all.
        if inside.formed.sum() > 3 * len(whole.transform) + 2:
            return _Rough(Classifier.fit(inside.x, inside.formed).log_chance, 1.0, fewest)
        return _Rough(lambda x: np.zeros(len(x)), 1.0, int(inside.formed.sum()) + 1)

    start = State(runner, whole, table, rng, float(table.formed.mean()))
    state, result = go_round(start, learn, sizes.round, allowed)
    if state.inside.formed.sum() <= 3 * len(whole.transform) + 2:
        raise NoPatterns.among(runner.counts)
    return state._replace(region=state.region.following(result.guide, WIDTH, rng)[0])
