"""`infer` by emulation, from where the search ended: a final design, and the checks on it."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.findings import REJECTION, Accuracy, Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from . import nuts, widening
from .accuracy import Repeats, repeat
from .likelihood import Emulator, emulate
from .pool import NoPatterns, Pool, Simulator
from .region import Region
from .search import FEWEST_FORMED, MOST_SHRINKAGE, Search, region_scale
from .sharing import Sharing, gains_from_calibrating, twins_needed
from .surrogate import Misfit, Surrogate

_AT_THE_RIM = 0.85  # Region.depth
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
    many, allowed = len(simulator.problem.data) > 1, allowed - PREDICTED
    size, most = (budget // 4, budget // 25) if many else (budget // 5, budget // 100)
    checks = most + min(twins_needed(simulator), size // 8)
    simulator.renew_reference(region, "final-reference")

    for level in itertools.count(1):
        suffix = f" on grid {level}" * (level > 1)
        size = max(2 * FEWEST_FORMED, min(size, allowed - simulator.used - checks))
        pool = simulator.draw(region, size, f"emulator{suffix}")
        if pool.formed.sum() < FEWEST_FORMED:
            raise NoPatterns.among(simulator.counts)
        repeats = repeat(simulator, pool, most, f"solver check{suffix}")
        sharing = Sharing.of(simulator, pool, rng, f"camera check{suffix}")
        search = Search(simulator, region, rng)
        found = _emulate(search, pool, repeats, sharing, method, allowed, suffix)
        shift = np.nan if repeats.mostly_failed else found.emulator.solver_bias
        accuracy = Accuracy.of(simulator.problem.experiment, shift)
        region, size = found.region, 2 * size // 3
        affordable = allowed - simulator.used - checks >= max(size, 4 * FEWEST_FORMED)
        if not (accuracy.noticeable and affordable and _refine(simulator)):
            break

    problem, emulator = simulator.problem, found.emulator
    draws, best, acceptance = nuts.sample(
        emulator.likelihood,
        region,
        problem.space.stiffness,
        found.particles,
        method.chains,
        method.steps,
        rng,
    )
    if accuracy.noticeable and repeats.remainder:
        draws, best = widening.for_the_grid(emulator, draws, problem.space, repeats.remainder, rng)
    predicted = problem.predict(draws, rng)  # the closest imitation, whatever the true values are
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
    allowed: int,
    suffix: str,
) -> _Emulation:
    """Learn the likelihood, and simulate more while the region suits the posterior badly."""
    simulator, region, rng = search
    space, data = simulator.problem.space, simulator.data_features()
    size, scale = pool.simulated, region_scale(len(data))
    for attempt in itertools.count():
        surrogate = Surrogate(pool.where(region.contains(pool.x)))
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
        spare = min(2 * size // 3, allowed - simulator.used)
        loose = attempt < len(space) / 4 and region.narrowing(wanted, rng) > 2.8
        if not (cramped or loose) or spare < size // 4:
            break
        region = wanted
        pool = pool.join(simulator.draw(region, spare, f"refinement {attempt + 1}{suffix}"))
    return _Emulation(surrogate, emulator, region, particles, misfit, tolerant, cramped)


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
