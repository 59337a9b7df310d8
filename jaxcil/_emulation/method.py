"""`infer` by emulation, from where the search ended: a final design, and the checks on it."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.box import Space
from .._problem.findings import Accuracy, Findings
from .._problem.posing import PREDICTED, Problem
from ..methods import Emulated
from . import design, sampling, widening
from .accuracy import Repeats, repeat
from .pool import Pool, Simulator
from .region import Region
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


def run(search: Search, method: Emulated, budget: int, allowed: int) -> tuple[Findings, Basis]:
    """Batches are sized by `budget`, and the simulator stops short of `allowed` in all."""
    simulator, region, rng = search
    sizes, allowed = Sizes.of(simulator, budget), allowed - PREDICTED
    checks = sizes.repeats + min(twins_needed(simulator), sizes.most // 8)
    simulator.renew_reference(region, "final-reference")

    for level in itertools.count(1):
        suffix = f" on grid {level}" * (level > 1)
        sizes = sizes.at_most(max(2 * FEWEST_FORMED, allowed - simulator.used - checks))
        doing = design.DOING if level == 1 else "Simulating again on a finer grid"
        simulator.progress.begin(doing, sizes.least, compilations=1)
        pool = design.pilot(simulator, region, sizes, f"emulator{suffix}")
        simulator.progress.begin(
            "Checking the solver's accuracy", sizes.least - sizes.pilot, compilations=1
        )
        repeats = repeat(simulator, pool, sizes.repeats, f"solver check{suffix}")
        sharing = Sharing.of(simulator, pool, rng, f"camera check{suffix}")
        search = Search(simulator, region, rng)
        learn = functools.partial(design.learn, search, repeats, sharing, method.tolerant)
        found = design.fill(search, pool, learn, sizes, allowed, suffix)
        shift = np.nan if repeats.mostly_failed else found.emulator.solver_bias
        accuracy = Accuracy.of(simulator.problem.experiment, shift)
        region, sizes = found.region, sizes.at_most(2 * sizes.most // 3)
        affordable = allowed - simulator.used - checks >= max(sizes.most, 4 * FEWEST_FORMED)
        wanted = method.simulations is not None or _matters(accuracy, found, simulator.problem)
        if not (accuracy.noticeable and affordable and wanted and _refine(simulator)):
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
    findings = Findings(
        draws=draws,
        best=best,
        predicted=predicted,
        p_value=found.misfit.p_value,
        counts=simulator.counts,
        failures=simulator.failures,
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
    worth = sharing.worth_in_a_test(simulator.data_features())
    pool = found.surrogate.pool
    return findings, Basis(problem.space, region, pool, repeats, worth, simulator.forming)


def _calibration(surrogate: Surrogate, problem: Problem) -> dict[str, dict[str, float]]:
    if not (drawn := problem.experiment.camera.drawn):
        return {}
    gains = gains_from_calibrating(surrogate, len(problem.data), problem.space.names, drawn)
    return {"calibration_gains": gains}


def _matters(accuracy: Accuracy, found: design.Emulation, problem: Problem) -> bool:
    """If refining is costly, an error that is tiny next to the prior is only allowed for."""
    left = accuracy.remainder * found.particles.std(axis=0) / problem.space.sd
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
