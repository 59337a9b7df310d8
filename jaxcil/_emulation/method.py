"""`infer` by emulation: search rounds, a final design, and the checks on it."""

import itertools
from collections.abc import Iterator

import numpy as np

from .._checkpoint import Checkpoint
from .._features.vector import Features
from .._keys import Key, generator
from .._problem.findings import REJECTION, Findings
from .._problem.posing import PREDICTED, Problem
from .._progress import Progress
from ..methods import Emulated
from . import nuts
from .likelihood import Emulator, emulate
from .pool import Pool, Simulator, no_patterns
from .region import Region
from .surrogate import Surrogate

_LOOSE, _TIGHT = 5.0, 0.1  # times the solver tolerance: in the search, and in the bias check
_FEWEST_FORMED = 40
_MOST_SHRINKAGE = 3.0  # of a region's axes, per round
_AT_THE_RIM = 0.85  # Region.depth


def run(
    problem: Problem,
    features: Features,
    method: Emulated,
    key: Key,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Findings:
    space, n, rng = problem.space, len(problem.data), generator(key, 5)
    budget = method.simulations or 3000 + 1500 * max(2, len(space))
    simulator = Simulator(problem, features, key, checkpoint, progress)
    progress.say(f"Fitting {', '.join(space.names)} with at most {budget:,} simulations.")

    # Many patterns give a posterior far narrower than one does, but the summaries can only be
    # learnt from simulations that differ by about as much as single patterns do.
    scale = max(0.6, n**-0.25)
    region = _search(problem, simulator, budget, scale, rng)
    simulator.renew_reference(region, "final-reference")
    data = _data_features(simulator)
    size, repeats = (budget // 5, budget // 100) if n == 1 else (budget // 4, budget // 25)
    budget -= PREDICTED
    size = min(size, budget - simulator.used - repeats)
    pool = simulator.draw(region, size, "emulator")
    if pool.formed.sum() < _FEWEST_FORMED:
        raise no_patterns(simulator.counts)
    before = pool.where(np.flatnonzero(pool.formed)[:repeats])
    after = simulator.run(before.x, before.key, "solver check", _TIGHT)
    before, after = before.where(after.formed), after.where(after.formed)

    for attempt in itertools.count():
        surrogate = Surrogate(pool.where(region.contains(pool.x)))
        shifts = surrogate.standardise(after.features) - surrogate.standardise(before.features)
        shifts = shifts if len(shifts) else np.zeros((1, data.shape[1]))
        placed = surrogate.place(data, region, space.log_density, rng).particles
        p_value, residuals, discrepancy = surrogate.test(data, placed, shifts, rng)
        tolerant = p_value < REJECTION if method.tolerant is None else method.tolerant
        emulator = emulate(surrogate, data, placed[0], shifts, tolerant * discrepancy, rng)
        particles, spread = (
            region.particles(lambda x, part=part: part(x) + space.log_density(x), rng)  # type: ignore[misc]
            for part in (emulator.likelihood, emulator.single)
        )
        cramped = np.mean(region.depth(particles) > _AT_THE_RIM) > 0.02
        wanted = Region.around(spread, max(scale, 0.8) if cramped else scale)
        wanted = region.towards(wanted, 1 if cramped else 1 / _MOST_SHRINKAGE, 2)
        spare = min(2 * size // 3, budget - simulator.used)
        loose = attempt < len(space) / 4 and region.narrowing(wanted, rng) > 2.8
        if not (cramped or loose) or spare < size // 4:
            break
        region = wanted
        pool = pool.join(simulator.draw(region, spare, f"refinement {attempt + 1}"))

    draws, best, acceptance = nuts.sample(
        emulator.likelihood, region, space.stiffness, particles, method.chains, method.steps, rng
    )
    return Findings(
        draws=draws,
        best=best,
        predicted=simulator.problem.predict(draws, rng),
        p_value=float(p_value),
        counts=simulator.counts,
        residuals=dict(zip(simulator.features.labels(problem.data.shape[1:]), residuals.tolist())),
        diagnostics={
            "acceptance_rate": acceptance,
            "held_out_coverage": emulator.held_out.coverage,
            "solver_bias": emulator.solver_bias,
            "tolerant": bool(tolerant),
        },
        warnings=list(_warnings(emulator, cramped, repeats_failed=2 * len(after.x) < repeats)),
    )


def _search(
    problem: Problem, simulator: Simulator, budget: int, scale: float, rng: np.random.Generator
) -> Region:
    """Shrink the prior's box, round by round, to the neighbourhood of the posterior.

    Regions are not nested, so a round can win back ground that an earlier one gave up.
    """
    region = Region.everything(len(problem.space))
    simulator.renew_reference(region, "search-reference")
    data, size = _data_features(simulator), max(60, budget // 40)
    pool: Pool = simulator.draw(region, 3 * size // 2, "search 1", _LOOSE)
    for number in itertools.count(2):
        inside = pool.where(region.contains(pool.x))
        out_of_budget = simulator.used + size > 0.55 * budget
        if inside.formed.sum() >= max(_FEWEST_FORMED, size // 2):
            particles = (
                Surrogate(inside).place(data, region, problem.space.log_density, rng).particles
            )
            following = region.towards(Region.around(particles), 1 / _MOST_SHRINKAGE, 1.5)
            shrunk = abs(np.linalg.det(region.inverse @ following.axes))
            stalled = shrunk > 0.6 or region.narrowing(following, rng) < 1.6
            settled = stalled and region.depth(following.centre) < 0.3
            if settled or out_of_budget:
                return Region.of(following.centre, scale * following.axes)
            region = following
        elif inside.formed.sum() > 3 * len(problem.space) + 2:
            # Too few to regress on: first close in on where patterns form at all.
            region = region.towards(Region.around(inside.x[inside.formed]), 1 / _MOST_SHRINKAGE, 1)
            if out_of_budget:
                break
        elif out_of_budget or (number > 3 and not pool.formed.any()):
            raise no_patterns(simulator.counts)
        pool = pool.join(simulator.draw(region, size, f"search {number}", _LOOSE))
    return region


def _warnings(emulator: Emulator, cramped: bool, repeats_failed: bool) -> Iterator[str]:
    if (check := emulator.held_out).failed:
        yield (
            f"The emulator failed its held-out check: its 90% regions held {check.coverage:.0%} of "
            f"unseen simulations, and other levels were off by up to {check.gap:.0%}. Treat the "
            "intervals as rough, and try more simulations or fewer fitted parameters."
        )
    if cramped:
        yield (
            "The posterior reaches the rim of the simulated region, so it may be cut short. "
            "Allow more simulations."
        )
    if emulator.solver_bias > 3 or repeats_failed:
        yield (
            "A ten times tighter solver tolerance changed the patterns noticeably, or failed. "
            "Any shift was corrected for, but a smaller `tolerance` is safer."
        )


def _data_features(simulator: Simulator) -> np.ndarray:
    data = simulator.data_features()
    if not np.isfinite(data).all():
        raise ValueError("A feature of the data is NaN or infinite. Check your feature functions.")
    return data
