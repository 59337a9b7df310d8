"""Filling the final region with simulations, until more would not change the posterior."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem.box import Space
from .._problem.findings import REJECTION
from .accuracy import Repeats
from .likelihood import Emulator, emulate
from .pool import NoPatterns, Pool, Simulator
from .region import Region
from .search import FEWEST_FORMED, MOST_SHRINKAGE, Search, region_scale
from .sharing import Sharing
from .sizes import Sizes
from .surrogate import Misfit, Surrogate

DOING = "Simulating near those values"

_AT_THE_RIM = 0.85  # Region.depth
_CRAMPED = 0.02  # the share of the posterior that may lie there
_SCALE_IF_CRAMPED = 0.8  # at least; see region_scale
_MOST_GROWTH = 2.0  # of a region's axes, per move
_IF_BORDERLINE = 1.5  # times the simulations, if the p-value is near the level of rejection
_LOOSE, _LOOSE_IN_STAGES = 2.8, 2.0  # how many times too wide a region may be, in any direction
_GAIN = 1.6  # by which a move must have narrowed the intervals, for another to be tried
_OVERFIT = 0.25  # see Emulator. This much widens the intervals by 15%.


class Emulation(NamedTuple):
    surrogate: Surrogate
    emulator: Emulator
    region: Region
    particles: np.ndarray  # a rough posterior
    spread: np.ndarray  # the same, as if the data were one pattern
    misfit: Misfit
    tolerant: bool

    @property
    def cramped(self) -> bool:
        """Whether the posterior reaches the region's rim."""
        return bool(np.mean(self.region.depth(self.particles) > _AT_THE_RIM) > _CRAMPED)


def pilot(simulator: Simulator, region: Region, sizes: Sizes, label: str) -> Pool:
    pool = simulator.draw(region, sizes.pilot, label)
    if sizes.staged and pool.formed.sum() < 2 * FEWEST_FORMED:
        pool = pool.join(simulator.draw(region, sizes.most - sizes.pilot, f"{label} continued"))
    if pool.formed.sum() < FEWEST_FORMED:
        raise NoPatterns.among(simulator.counts)
    return pool


def learn(
    search: Search,
    repeats: Repeats,
    sharing: Sharing,
    tolerant: bool | None,
    pool: Pool,
    region: Region,
) -> Emulation:
    """The likelihood and the test of the model, from these simulations."""
    simulator, rng = search.simulator, search.rng
    space, data = simulator.problem.space, simulator.data_features()
    surrogate = Surrogate(pool)
    shifts = repeats.shifts(surrogate)
    placed = surrogate.place(data, region, space.log_density, rng)
    misfit = surrogate.test(data, sharing.worth_in_a_test(data), placed, shifts, rng)
    tolerant = bool(misfit.p_value < REJECTION if tolerant is None else tolerant)
    allowance = tolerant * misfit.discrepancy
    emulator = emulate(
        surrogate,
        data,
        sharing,
        placed[0],
        shifts,
        allowance,
        rng,
        oddness=1.0 if allowance.any() or simulator.as_released else misfit.oddness,
        rounding_measured=repeats.float64,
    )
    particles, spread = (
        region.particles(lambda x, part=part: part(x) + space.log_density(x), rng)  # type: ignore[misc]
        for part in (emulator.likelihood, emulator.single)
    )
    return Emulation(surrogate, emulator, region, particles, spread, misfit, tolerant)


def fill(
    search: Search,
    pool: Pool,
    learn: Callable[[Pool, Region], Emulation],
    sizes: Sizes,
    allowed: int,
    suffix: str,
) -> Emulation:
    """Add batches to the `pool`, moving the region if it suits the posterior badly."""
    simulator, region, rng, _ = search
    space, scale = simulator.problem.space, region_scale(len(simulator.problem.data))
    former, moves, width = region, 0, np.inf
    for number in itertools.count(1):
        # The likelihood is conditional on the point, so the points need not be evenly spread.
        inside = pool.where(region.contains(pool.x) | (sizes.staged & former.contains(pool.x)))
        found = learn(inside, region)
        wanted = Region.around(
            found.spread, max(scale, _SCALE_IF_CRAMPED) if found.cramped else scale
        )
        wanted = region.towards(wanted, 1 if found.cramped else 1 / MOST_SHRINKAGE, _MOST_GROWTH)
        loose = region.narrowing(wanted, rng) > (_LOOSE_IN_STAGES if sizes.staged else _LOOSE)
        before, width = width, _width(found.particles, space)
        promising = before / width > _GAIN if sizes.staged else moves < len(space) / 4

        count = _shortfall(inside, found, sizes) if sizes.staged else 0
        if moving := found.cramped or (loose and promising):
            count = max(count, sizes.move)
        if (count := min(count, allowed - simulator.used)) < sizes.pilot // 4:
            break
        if moving or loose:
            former, region, moves = region if moving else former, wanted, moves + 1
        simulator.progress.begin(DOING, count)
        pool = pool.join(simulator.draw(region, count, f"refinement {number}{suffix}"))
    return found


def _shortfall(pool: Pool, found: Emulation, sizes: Sizes) -> int:
    """How many more simulations would still change the intervals, or the verdict."""
    least = sizes.least * pool.simulated / pool.formed.sum()
    if REJECTION / 2 < found.misfit.p_value < 2 * REJECTION:
        least *= _IF_BORDERLINE
    needed = max(least, pool.simulated * found.emulator.overfit / _OVERFIT)
    needed = sizes.most if found.emulator.held_out.failed else min(needed, sizes.most)
    return int(needed) - pool.simulated


def _width(particles: np.ndarray, space: Space) -> float:
    """The geometric mean of the standard deviations of the model's own parameters."""
    return float(np.exp(np.log(particles[:, space.own].std(axis=0) + 1e-300).mean()))
