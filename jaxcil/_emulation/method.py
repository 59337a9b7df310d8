"""`infer` by emulation, from where the search ended: a final design, and the checks on it."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.box import Space
from .._problem.experiment import Observed
from .._problem.findings import Accuracy, Checks, Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from . import design, widening
from .accuracy import Repeats, repeat
from .pool import Pool, Simulator
from .region import Region
from .sampling import Chains, sample
from .search import FEWEST_FORMED, Search
from .sharing import Sharing, gains_from_calibrating, twins_needed
from .sizes import Sizes
from .surrogate import Surrogate

_REFINED_TOLERANCE = 0.3  # times the last one, with each finer grid
_WORTH_REFINING = 0.05  # of the prior's standard deviation


class Basis(NamedTuple):
    """The simulations that a likelihood was learnt from.

    Attributes:
        pool: those in and about the `region`, which holds the posterior.
        worth: how many independent patterns the data are worth.
        forming: roughly the share of the prior that forms patterns.
    """

    space: Space
    region: Region
    pool: Pool
    repeats: Repeats
    worth: int
    forming: float


class _Level(NamedTuple):
    """What was learnt on one grid."""

    found: design.Emulation
    repeats: Repeats
    sharing: Sharing
    accuracy: Accuracy


def run(search: Search, method: Emulated, budget: int, allowed: int) -> tuple[Findings, Basis]:
    """Batches are sized by `budget`, and the simulator stops short of `allowed` in all."""
    level = _emulate_on_a_fine_enough_grid(search, method, budget, allowed - PREDICTED)
    chains = _sample(search, level.found, method)
    chains = _allow_for_the_grid(search, level, chains)
    predicted = _imitate(search, level.found, chains)  # as closely as can be, so before widening
    chains, unseen = _allow_for_wrong_equations(search, level.found, chains)
    return _findings(search.simulator, level, chains, predicted, unseen), _basis(search, level)


def _emulate_on_a_fine_enough_grid(
    search: Search, method: Emulated, budget: int, allowed: int
) -> _Level:
    simulator, sizes = search.simulator, Sizes.of(search.simulator, budget)
    checks = sizes.repeats + min(twins_needed(simulator), sizes.most // 8)
    simulator.renew_reference(search.region, "final-reference")
    for number in itertools.count(1):
        sizes = sizes.at_most(max(2 * FEWEST_FORMED, allowed - simulator.used - checks))
        level = _emulate(search, method, sizes, allowed, number)
        search = search._replace(region=level.found.region)
        sizes = sizes.at_most(2 * sizes.most // 3)
        affordable = allowed - simulator.used - checks >= max(sizes.most, 4 * FEWEST_FORMED)
        wanted = method.simulations is not None or _matters(level, simulator.problem)
        if not (level.accuracy.noticeable and affordable and wanted and _refine(simulator)):
            break
    return level


def _emulate(search: Search, method: Emulated, sizes: Sizes, allowed: int, number: int) -> _Level:
    """On the simulator's present grid, which is the fit's `number`th."""
    simulator, suffix = search.simulator, f" on grid {number}" * (number > 1)
    doing = design.DOING if number == 1 else "Simulating again on a finer grid"
    simulator.progress.begin(doing, sizes.least, compilations=1)
    pool = design.pilot(simulator, search.region, sizes, f"emulator{suffix}")
    doing = "Checking the solver's accuracy"
    simulator.progress.begin(doing, sizes.least - sizes.pilot, compilations=1)
    repeats = repeat(simulator, pool, sizes.repeats, f"solver check{suffix}")
    sharing = Sharing.of(simulator, pool, search.rng, f"camera check{suffix}")
    learn = functools.partial(design.learn, search, repeats, sharing, method.tolerant)
    found = design.fill(search, pool, learn, sizes, allowed, suffix)
    shift = np.nan if repeats.mostly_failed else found.emulator.solver_bias
    return _Level(found, repeats, sharing, Accuracy.of(simulator.problem.experiment, shift))


def _sample(search: Search, found: design.Emulation, method: Emulated) -> Chains:
    search.simulator.progress.begin("Sampling the posterior", PREDICTED)
    return sample(
        lambda x: found.emulator.likelihood(x) + search.simulator.problem.space.log_density(x),
        found.region,
        found.particles,
        method.chains,
        method.steps,
        search.rng,
    )


def _allow_for_the_grid(search: Search, level: _Level, chains: Chains) -> Chains:
    if not (level.accuracy.noticeable and (remainder := level.repeats.remainder)):
        return chains
    emulator, space = level.found.emulator, search.simulator.problem.space
    draws, best = widening.for_the_grid(emulator, chains.draws, space, remainder, search.rng)
    return chains._replace(draws=draws, best=best)


def _imitate(search: Search, found: design.Emulation, chains: Chains) -> Observed:
    cameras = functools.partial(found.surrogate.likely_cameras, search.simulator.data_features())
    return search.simulator.problem.predict(chains.draws, search.rng, cameras)


def _allow_for_wrong_equations(
    search: Search, found: design.Emulation, chains: Chains
) -> tuple[Chains, float]:
    """Also gives the fraction of each parameter that was allowed for what cannot be seen."""
    if not found.tolerant or search.simulator.as_released:
        return chains, 0.0
    space = search.simulator.problem.space
    draws = widening.for_wrong_equations(found.emulator, chains.draws, space, search.rng)
    return chains._replace(draws=draws), widening.UNSEEN


def _findings(
    simulator: Simulator, level: _Level, chains: Chains, predicted: Observed, unseen: float
) -> Findings:
    problem, found = simulator.problem, level.found
    labels = simulator.features.labels(problem.data.shape[1:])
    return Findings(
        draws=chains.draws,
        best=chains.best,
        predicted=predicted,
        p_value=found.misfit.p_value,
        counts=simulator.counts,
        failures=simulator.failures,
        residuals=dict(zip(labels, found.misfit.residuals.tolist())),
        accuracy=level.accuracy,
        diagnostics={
            "acceptance_rate": chains.acceptance,
            "held_out_coverage": found.emulator.held_out.coverage,
            "tolerant": found.tolerant,
            "unseen": unseen,
            **_calibration(found.surrogate, problem),
        },
        warnings=list(_warnings(found)),
    )


def _basis(search: Search, level: _Level) -> Basis:
    return Basis(
        space=search.simulator.problem.space,
        region=level.found.region,
        pool=level.found.surrogate.pool,
        repeats=level.repeats,
        worth=level.sharing.worth_in_a_test(search.simulator.data_features()),
        forming=search.forming,
    )


def _calibration(surrogate: Surrogate, problem: Problem) -> Checks:
    if not (drawn := problem.experiment.camera.drawn):
        return {}
    gains = gains_from_calibrating(surrogate, len(problem.data), problem.space, drawn)
    return {"calibration_gains": gains}


def _matters(level: _Level, problem: Problem) -> bool:
    """If refining is costly, an error that is tiny next to the prior is only allowed for."""
    left = level.accuracy.remainder * level.found.particles.std(axis=0) / problem.space.sd
    return not problem.experiment.costly or bool(left[problem.space.own].max() > _WORTH_REFINING)


def _refine(simulator: Simulator) -> bool:
    """Go on with a finer grid, if there is one that can be checked in its turn."""
    finer = simulator.problem.experiment.finer()
    if finer is None or finer.finer() is None:
        return False
    simulator.switch_to(finer.with_tolerance(_REFINED_TOLERANCE))
    return True


def _warnings(found: design.Emulation) -> Iterator[str]:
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
