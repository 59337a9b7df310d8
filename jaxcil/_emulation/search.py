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


class Search(NamedTuple):
    """Where a search ended, and all that is needed to go on from there."""

    simulator: Simulator
    region: Region
    rng: np.random.Generator


def search(simulator: Simulator, budget: int, rivals: int, later: float) -> Search:
    """Search with a share of the budget, which `rivals` other searches draw on too.

    Args:
        later: about how many simulations will follow, for the time that is left.
    """
    rng, limit = simulator.generator(), _SHARE * budget / (1 + rivals)
    region = _shrink(simulator, Sizes.of(simulator, budget), limit, later, rng)
    return Search(simulator, region, rng)


def region_scale(patterns: int) -> float:
    """How wide to simulate, next to the posterior from one pattern.

    Many patterns give a far narrower posterior, but the summaries can only be learnt from
    simulations that differ by about as much as single patterns do.
    """
    return max(0.6, patterns**-0.25)


def _shrink(
    simulator: Simulator, sizes: Sizes, limit: float, later: float, rng: np.random.Generator
) -> Region:
    """Shrink the prior's box, round by round, to the neighbourhood of the posterior.

    Regions are not nested, so a round can win back ground that an earlier one gave up.
    """
    region = whole = Region.everything(len(simulator.problem.space))
    size = sizes.wide_round
    simulator.progress.begin(_DOING, sizes.in_a_search() + later, compilations=1)
    simulator.renew_reference(region, "search-reference")
    data, space = simulator.data_features(), simulator.problem.space
    pool: Pool = simulator.draw(region, 3 * size // 2, "search 1", _LOOSE)
    simulator.forming = np.average(pool.formed, weights=np.exp(space.log_density(pool.x)))
    for number in itertools.count(2):
        inside = pool.where(region.contains(pool.x))
        endless = number > _MOST_ROUNDS and not simulator.as_released
        out_of_budget = endless or simulator.used + size > limit
        patience_spent = number > 3 and simulator.used > _PATIENCE * limit
        if inside.formed.sum() >= max(FEWEST_FORMED, size // 2):
            particles = Surrogate(inside).place(data, region, space.log_density, rng).particles
            wanted = Region.around(particles)
            following = region.towards(wanted, 1 / MOST_SHRINKAGE, 1.5, sizes.staged)
            shrunk = abs(np.linalg.det(region.inverse @ following.axes))
            # A pilot batch is as good as one more round, so the search can stop a round sooner.
            goal, near = (wanted, 1.2 * MOST_SHRINKAGE) if sizes.staged else (following, 1.6)
            stalled = shrunk > 0.6 or region.narrowing(goal, rng) < near
            settled = stalled and region.depth(following.centre) < 0.3
            if settled or out_of_budget:
                return Region.of(following.centre, region_scale(len(data)) * following.axes)
            region = following
        elif inside.formed.sum() > 3 * len(space) + 2:
            # Too few to regress on: first close in on where patterns form at all.
            region = region.towards(Region.around(inside.x[inside.formed]), 1 / MOST_SHRINKAGE, 1)
            if out_of_budget:
                break
        elif out_of_budget or (patience_spent and not pool.formed.any()):
            raise NoPatterns.among(simulator.counts)
        if size > sizes.round and whole.narrowing(region, rng) > _COMMITTED:
            size = sizes.round
        simulator.progress.begin(_DOING, sizes.in_a_search(number - 1) + later, compilations=1)
        pool = pool.join(simulator.draw(region, size, f"search {number}", _LOOSE))
    return region
