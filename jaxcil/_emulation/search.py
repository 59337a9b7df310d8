"""Closing in on the posterior, with quick simulations."""

import itertools
from typing import NamedTuple

import numpy as np

from .pool import NoPatterns, Pool, Simulator
from .region import Region
from .sizes import Sizes
from .surrogate import Surrogate

FEWEST_FORMED = 40
MOST_SHRINKAGE = 3.0  # of a region's axes, per round

_DOING = "Searching for values that imitate the data"
_LOOSE = 5.0  # times the solver tolerance
_COMMITTED = 5.0  # times narrower than the prior, in some direction
_SHARE = 0.55  # of the budget, for all the searches together
_PATIENCE = 0.15  # of that, after which a search that has seen no pattern gives up
_MOST_ROUNDS = 100  # where linear theory rules out nearly every point, rounds use up no budget
_MOST_GROWTH = 1.5  # of a region's axes, per round
_STALLED = 0.6  # the share of its volume that a region keeps, from which it has stopped shrinking
_CENTRAL = 0.3  # the Region.depth within which the next centre has stopped moving
# How many times too wide a region may be left. A pilot batch is as good as one more round.
_NEAR, _NEAR_WITH_A_PILOT = 1.6, 1.2 * MOST_SHRINKAGE
_LEAST_SCALE = 0.6


class Search(NamedTuple):
    """Where a search stands, and all that is needed to go on from there.

    Attributes:
        forming: roughly the share of the prior that forms patterns.
    """

    simulator: Simulator
    region: Region
    rng: np.random.Generator
    forming: float


def search(simulator: Simulator, budget: int, rivals: int, later: float) -> Search:
    """Search with a share of the budget, which `rivals` other searches draw on too.

    Args:
        later: about how many simulations will follow, for the time that is left.
    """
    sizes, space = Sizes.of(simulator, budget), simulator.problem.space
    whole = Region.everything(len(space))
    simulator.progress.begin(_DOING, sizes.in_a_search() + later, compilations=1)
    simulator.renew_reference(whole, "search-reference")
    data = simulator.data_features()
    pool = simulator.draw(whole, 3 * sizes.wide_round // 2, "search 1", _LOOSE)
    forming = np.average(pool.formed, weights=np.exp(space.log_density(pool.x)))
    start = Search(simulator, whole, simulator.generator(), forming)
    limit = _SHARE * budget / (1 + rivals)
    return start._replace(region=_shrink(start, pool, data, sizes, limit, later))


def region_scale(patterns: int) -> float:
    """How wide to simulate, next to the posterior from one pattern.

    Many patterns give a far narrower posterior, but the summaries can only be learnt from
    simulations that differ by about as much as single patterns do.
    """
    return max(_LEAST_SCALE, patterns**-0.25)


def _shrink(
    start: Search, pool: Pool, data: np.ndarray, sizes: Sizes, limit: float, later: float
) -> Region:
    """Shrink the prior's box, round by round, to the neighbourhood of the posterior.

    Regions are not nested, so a round can win back ground that an earlier one gave up.
    """
    simulator, region, size = start.simulator, start.region, sizes.wide_round
    for number in itertools.count(2):
        inside = pool.where(region.contains(pool.x))
        endless = number > _MOST_ROUNDS and not simulator.as_released
        out_of_budget = endless or simulator.used + size > limit
        patience_spent = number > 3 and simulator.used > _PATIENCE * limit
        if inside.formed.sum() >= max(FEWEST_FORMED, size // 2):
            region, settled = _follow_the_data(start._replace(region=region), inside, data, sizes)
            if settled or out_of_budget:
                return Region.of(region.centre, region_scale(len(data)) * region.axes)
        elif inside.formed.sum() > 3 * len(region.centre) + 2:
            # Too few to regress on: first close in on where patterns form at all.
            region = region.towards(Region.around(inside.x[inside.formed]), 1 / MOST_SHRINKAGE, 1)
            if out_of_budget:
                break
        elif out_of_budget or (patience_spent and not pool.formed.any()):
            raise NoPatterns.among(simulator.counts)
        if size > sizes.round and start.region.narrowing(region, start.rng) > _COMMITTED:
            size = sizes.round
        simulator.progress.begin(_DOING, sizes.in_a_search(number - 1) + later, compilations=1)
        pool = pool.join(simulator.draw(region, size, f"search {number}", _LOOSE))
    return region


def _follow_the_data(
    now: Search, inside: Pool, data: np.ndarray, sizes: Sizes
) -> tuple[Region, bool]:
    """The next region, and whether the search has settled."""
    region, log_prior = now.region, now.simulator.problem.space.log_density
    wanted = Region.around(Surrogate(inside).place(data, region, log_prior, now.rng))
    following = region.towards(wanted, 1 / MOST_SHRINKAGE, _MOST_GROWTH, sizes.staged)
    volume_kept = abs(np.linalg.det(region.inverse @ following.axes))
    goal, near = (wanted, _NEAR_WITH_A_PILOT) if sizes.staged else (following, _NEAR)
    stalled = volume_kept > _STALLED or region.narrowing(goal, now.rng) < near
    return following, bool(stalled and region.depth(following.centre) < _CENTRAL)
