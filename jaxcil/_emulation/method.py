"""`infer` by emulation, from where the search ended: a final design, and the checks on it."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.box import Space
from .._problem.findings import REJECTION, Accuracy, Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from . import sampling, widening
from .accuracy import Repeats, repeat
from .likelihood import Emulator, emulate
from .pool import NoPatterns, Pool, Simulator
from .region import Region
from .search import FEWEST_FORMED, MOST_SHRINKAGE, Search, region_scale
from .sharing import Sharing, gains_from_calibrating, twins_needed
from .sizes import Sizes
from .surrogate import Misfit, Surrogate

_AT_THE_RIM = 0.85  # Region.depth
_LOOSE, _LOOSE_IN_STAGES = 2.8, 2.0  # how many times too wide a region may be, in any direction
_GAIN = 1.6  # by which a move must have narrowed the intervals, for another to be tried
_OVERFIT = 0.2  # see Emulator. This much widens the intervals by about a tenth.
_DOING = "Simulating near those values"
_REFINED_TOLERANCE = 0.3  # times the last one, with each finer grid


class _Emulation(NamedTuple):
    surrogate: Surrogate
    emulator: Emulator
    region: Region
    particles: np.ndarray
    misfit: Misfit
    tolerant: bool
    cramped: bool  # the posterior reaches the region's rim


def run(search: Search, method: Emulated, budget: int, allowed: int) -> Findings:
    """Batches are sized by `budget`, and the simulator stops short of `allowed` in all."""
    simulator, region, rng = search
    sizes, allowed = Sizes.of(simulator, budget), allowed - PREDICTED
    checks = sizes.repeats + min(twins_needed(simulator), sizes.most // 8)
    simulator.renew_reference(region, "final-reference")

    for level in itertools.count(1):
        suffix = f" on grid {level}" * (level > 1)
        sizes = sizes.at_most(max(2 * FEWEST_FORMED, allowed - simulator.used - checks))
        doing = _DOING if level == 1 else "Simulating again on a finer grid"
        simulator.progress.begin(doing, sizes.least)
        pool = simulator.draw(region, sizes.pilot, f"emulator{suffix}")
        if pool.formed.sum() < FEWEST_FORMED:
            raise NoPatterns.among(simulator.counts)
        simulator.progress.begin("Checking the solver's accuracy", sizes.least - sizes.pilot)
        repeats = repeat(simulator, pool, sizes.repeats, f"solver check{suffix}")
        sharing = Sharing.of(simulator, pool, rng, f"camera check{suffix}")
        search = Search(simulator, region, rng)
        found = _emulate(search, pool, repeats, sharing, method, sizes, allowed, suffix)
        shift = np.nan if repeats.mostly_failed else found.emulator.solver_bias
        accuracy = Accuracy.of(simulator.problem.experiment, shift)
        region, sizes = found.region, sizes.at_most(2 * sizes.most // 3)
        affordable = allowed - simulator.used - checks >= max(sizes.most, 4 * FEWEST_FORMED)
        if not (accuracy.noticeable and affordable and _refine(simulator)):
            break

    problem, emulator = simulator.problem, found.emulator
    simulator.progress.begin("Sampling the posterior", PREDICTED)
    draws, best, acceptance = sampling.sample(
        lambda x: emulator.likelihood(x) + problem.space.log_density(x),
        region,
        found.particles,
        method.chains,
        method.steps,
        rng,
    )
    if accuracy.noticeable and repeats.remainder:
        draws, best = widening.for_the_grid(emulator, draws, problem.space, repeats.remainder, rng)
    cameras = functools.partial(found.surrogate.likely_cameras, simulator.data_features())
    predicted = problem.predict(draws, rng, cameras)  # the closest imitation, so before widening
    if unseen := widening.UNSEEN * (found.tolerant and not simulator.as_released):
        draws = widening.for_wrong_equations(emulator, draws, problem.space, rng)
    labels = simulator.features.labels(problem.data.shape[1:])
    return Findings(
        draws=draws,
        best=best,
        predicted=predicted,
        p_value=found.misfit.p_value,
        counts=simulator.counts,
        residuals=dict(zip(labels, found.misfit.residuals.tolist())),
        accuracy=accuracy,
        diagnostics={
            "acceptance_rate": acceptance,
            "held_out_coverage": emulator.held_out.coverage,
            "tolerant": found.tolerant,
            "unseen": unseen,
        }
        | _calibration(found.surrogate, problem),
        warnings=list(_warnings(found)),
    )


def _emulate(
    search: Search,
    pool: Pool,
    repeats: Repeats,
    sharing: Sharing,
    method: Emulated,
    sizes: Sizes,
    allowed: int,
    suffix: str,
) -> _Emulation:
    """Learn the likelihood, and simulate more while that would change it."""
    simulator, region, rng = search
    space, data = simulator.problem.space, simulator.data_features()
    scale, moves, former, width = region_scale(len(data)), 0, region, np.inf
    for number in itertools.count(1):
        # The likelihood is conditional on the point, so the points need not be evenly spread.
        inside = pool.where(region.contains(pool.x) | sizes.staged & former.contains(pool.x))
        surrogate = Surrogate(inside)
        shifts = repeats.shifts(surrogate)
        placed = surrogate.place(data, region, space.log_density, rng).particles
        misfit = surrogate.test(data, sharing.worth_in_a_test(data), placed, shifts, rng)
        tolerant = bool(misfit.p_value < REJECTION if method.tolerant is None else method.tolerant)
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
        cramped = bool(np.mean(region.depth(particles) > _AT_THE_RIM) > 0.02)
        wanted = Region.around(spread, max(scale, 0.8) if cramped else scale)
        wanted = region.towards(wanted, 1 if cramped else 1 / MOST_SHRINKAGE, 2)
        before, width = width, _width(particles, space)
        promising = before / width > _GAIN if sizes.staged else moves < len(space) / 4
        loose = region.narrowing(wanted, rng) > (_LOOSE_IN_STAGES if sizes.staged else _LOOSE)
        count = _shortfall(inside, emulator, misfit, sizes)
        if cramped or (loose and promising):
            count = max(count, sizes.move)
        count = min(count, allowed - simulator.used)
        if count < sizes.pilot // 4:
            break
        if cramped or loose:
            former, region, moves = region, wanted, moves + 1
        simulator.progress.begin(_DOING, count)
        pool = pool.join(simulator.draw(region, count, f"refinement {number}{suffix}"))
    return _Emulation(surrogate, emulator, region, particles, misfit, tolerant, cramped)


def _shortfall(inside: Pool, emulator: Emulator, misfit: Misfit, sizes: Sizes) -> int:
    """How many more simulations would still change the intervals, or the verdict."""
    if not sizes.staged:
        return 0
    least = sizes.least * inside.simulated / inside.formed.sum()
    if REJECTION / 2 < misfit.p_value < 2 * REJECTION:
        least *= 1.5
    needed = max(least, inside.simulated * emulator.overfit / _OVERFIT)
    return (
        int(sizes.most if emulator.held_out.failed else min(needed, sizes.most)) - inside.simulated
    )


def _width(particles: np.ndarray, space: Space) -> float:
    """The geometric mean of the standard deviations of the model's own parameters."""
    own = [not name.startswith("observation.") for name in space.names]
    return float(np.exp(np.log(particles[:, own].std(axis=0) + 1e-300).mean()))


def _calibration(surrogate: Surrogate, problem: Problem) -> dict[str, dict[str, float]]:
    if not (drawn := problem.experiment.camera.drawn):
        return {}
    gains = gains_from_calibrating(surrogate, len(problem.data), problem.space.names, drawn)
    return {"calibration_gains": gains}


def _refine(simulator: Simulator) -> bool:
    """Go on with a finer grid, if there is one that can be checked in its turn."""
    finer = simulator.problem.experiment.finer()
    if finer is None or finer.finer() is None:
        return False
    simulator.switch_to(finer.with_tolerance(_REFINED_TOLERANCE))
    return True


def _warnings(found: _Emulation) -> Iterator[str]:
    if (check := found.emulator.held_out).failed:
        yield (
            f"The emulator failed its held-out check: its 90% regions held {check.coverage:.0%} of "
            f"unseen simulations, and other levels were off by up to {check.gap:.0%}. Treat the "
            "intervals as rough, and try more simulations or fewer fitted parameters."
        )
    if found.cramped:
        yield (
            "The posterior reaches the rim of the simulated region, so it may be cut short. "
            "Allow more simulations."
        )
