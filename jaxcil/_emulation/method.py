"""`infer` by further rounds, once they have closed in: the likelihood, and the checks on it."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.allowances import for_wrong_equations
from .._problem.box import Space, reflect
from .._problem.failures import NoPatterns
from .._problem.findings import REJECTION, Accuracy, Checks, Findings, unlike
from .._problem.posing import PREDICTED, Problem
from .._statistics.mixture import Mixture
from .._statistics.sampling import Annealed, LogDensity, sample
from ..methods import Emulated
from .accuracy import Repeats, repeat
from .likelihood import Emulator, emulate
from .pool import Pool
from .region import Region
from .rounds import FEWEST_FORMED, WIDTH, Sizes, State, go_round
from .sharing import Sharing, gains_from_calibrating, twins_needed
from .surrogate import Misfit, Surrogate

_DOING = "Simulating near those values"
_REFINED_TOLERANCE = 0.3  # times the last one, with each finer grid
_MOVE_ERROR = 0.5  # of the move that a finer grid is expected to make
_WORTH_REFINING = 0.05  # of the prior's standard deviation
_IF_BORDERLINE = 1.5  # times the simulations, if the p-value is near the level of rejection
_OVERFIT = 0.2  # see Emulator. This much widens the intervals by 12%.
_CRAMPED = 0.05  # the share of the posterior that may lie at the region's rim


class Basis(NamedTuple):
    """The simulations that a likelihood was learnt from.

    Attributes:
        pool: those in the `region`, which holds the posterior.
        best: the most probable point.
        worth: how many independent patterns the data are worth.
        forming: roughly the share of the prior that forms patterns.
    """

    region: Region
    pool: Pool
    repeats: Repeats
    best: np.ndarray
    worth: int
    forming: float


class _Learnt(NamedTuple):
    """A `Lesson`, with the likelihood and the test of the model."""

    guide: LogDensity
    width: float
    wanted: int
    surrogate: Surrogate
    emulator: Emulator
    misfit: Misfit
    tolerant: bool
    worth: int


class _Level(NamedTuple):
    """What was learnt on one grid."""

    state: State
    learnt: _Learnt
    repeats: Repeats
    sharing: Sharing
    posterior: Annealed
    accuracy: Accuracy


def run(state: State, method: Emulated, sizes: Sizes, allowed: int) -> tuple[Findings, Basis]:
    """The simulator stops short of `allowed` in all."""
    level = _on_a_fine_enough_grid(state, method, sizes, allowed - PREDICTED)
    (simulator, region, _, rng, forming), learnt = level.state, level.learnt
    space, data, emulator = region.space, simulator.data_features(), learnt.emulator

    simulator.progress.begin("Sampling the posterior", PREDICTED)
    log_posterior = region.log_posterior(emulator.likelihood)
    chains = sample(log_posterior, level.posterior, method.chains, method.steps, rng)
    draws, best = space.to_box(chains.draws), space.to_box(chains.best)
    cameras = functools.partial(learnt.surrogate.likely_cameras, data)
    predicted = simulator.problem.predict(draws, rng, cameras)

    draws = emulator.corrected(draws, space, rng)
    if learnt.tolerant:
        draws = for_wrong_equations(draws, emulator.hidden_errors(draws, space, rng), space, rng)
    labels = simulator.features.labels(simulator.problem.data.shape[1:])
    findings = Findings(
        draws=draws,
        best=reflect(best + emulator.correction(best[None], space)[0]),
        predicted=predicted,
        p_value=learnt.misfit.p_value,
        counts=simulator.counts,
        failures=simulator.failures,
        residuals=dict(zip(labels, learnt.misfit.residuals.tolist())),
        accuracy=level.accuracy,
        diagnostics={
            "acceptance_rate": chains.acceptance,
            "held_out_coverage": emulator.held_out.coverage,
            "tolerant": learnt.tolerant,
            **_calibration(learnt.surrogate, simulator.problem),
        },
        warnings=list(_warnings(level)),
    )
    pool = learnt.surrogate.pool
    return findings, Basis(region, pool, level.repeats, best, learnt.worth, forming)


def _on_a_fine_enough_grid(state: State, method: Emulated, sizes: Sizes, allowed: int) -> _Level:
    simulator = state.simulator
    checks = sizes.repeats + min(twins_needed(simulator), sizes.most // 8)
    if simulator.renew_reference(state.region):
        state = state._replace(pool=state.pool.emptied())
    while True:
        level = _on_this_grid(state, method, sizes, allowed - checks, allowed)
        finer, space = simulator.problem.experiment.finer(), state.region.space
        affordable = allowed - simulator.used - checks >= max(sizes.least // 2, 4 * FEWEST_FORMED)
        wanted = method.simulations is not None or _matters(level, simulator.problem)
        checkable = finer is not None and finer.finer() is not None
        if finer is None or not (level.accuracy.noticeable and affordable and wanted and checkable):
            return level
        simulator.switch_to(finer.with_tolerance(_REFINED_TOLERANCE))
        region = _corrected(level.state.region, level.learnt.emulator, space, state.rng)
        state = state._replace(region=region, pool=state.pool.emptied())


def _on_this_grid(
    state: State, method: Emulated, sizes: Sizes, before_checks: int, allowed: int
) -> _Level:
    simulator, pilot = state.simulator, max(sizes.round, sizes.least // 2)
    simulator.progress.begin(_DOING, sizes.least, compilations=1)
    for target in (pilot, sizes.most):
        count = min(target - state.inside.simulated, before_checks - simulator.used)
        if count > 0 and (target == pilot or state.inside.formed.sum() < 2 * FEWEST_FORMED):
            state = state.with_more(count)
    if (inside := state.inside).formed.sum() < FEWEST_FORMED:
        raise NoPatterns.among(simulator.counts)

    simulator.progress.begin("Checking the solver's accuracy", sizes.least - pilot, compilations=1)
    repeats = repeat(simulator, inside, sizes.repeats)
    sharing = Sharing.of(simulator, inside, state.rng)
    simulator.progress.begin(_DOING, sizes.least - pilot)
    learn = functools.partial(_learn, repeats, sharing, method.tolerant, sizes)
    state, learnt = go_round(state, learn, pilot, allowed)
    shift = np.nan if repeats.mostly_failed else learnt.emulator.solver_bias
    posterior = state.region.posterior(learnt.emulator.likelihood, state.rng)
    accuracy = Accuracy.of(simulator.problem.experiment, shift)
    return _Level(state, learnt, repeats, sharing, posterior, accuracy)


def _learn(
    repeats: Repeats, sharing: Sharing, tolerant: bool | None, sizes: Sizes, state: State
) -> _Learnt:
    (simulator, region, _, rng, _), data = state, state.simulator.data_features()
    if (inside := state.inside).formed.sum() < FEWEST_FORMED:
        raise NoPatterns.among(simulator.counts)
    surrogate = Surrogate(inside)
    shifts, (_, placed) = repeats.shifts(surrogate), surrogate.place(data, region, rng)

    def judged(worth: int) -> tuple[Misfit, bool, Emulator]:
        misfit = surrogate.test(data, worth, placed, shifts, region.space, rng)
        lenient = bool(misfit.p_value < REJECTION if tolerant is None else tolerant)
        allowance = lenient * misfit.discrepancy
        place, oddness = (placed[0], region.space), 1.0 if allowance.any() else misfit.oddness
        emulator = emulate(surrogate, data, sharing, *place, shifts, allowance, oddness, rng)
        return misfit, lenient, emulator

    misfit, lenient, emulator = judged(worth := sharing.worth_in_a_test(data))
    if emulator.variety.ratio != 1 and worth > 1:  # then theirs is no mean of like patterns
        misfit, lenient, emulator = judged(worth := 1)

    # More are wanted while they would still change the intervals, or the verdict.
    wanted = sizes.least * (_IF_BORDERLINE if 0.5 < misfit.p_value / REJECTION < 2 else 1)
    wanted = max(wanted, len(surrogate.x) * emulator.overfit / _OVERFIT)
    wanted = sizes.most if emulator.held_out.failed else min(int(wanted), sizes.most)
    return _Learnt(emulator.guide, WIDTH, wanted, surrogate, emulator, misfit, lenient, worth)


def _corrected(
    region: Region, emulator: Emulator, space: Space, rng: np.random.Generator
) -> Region:
    """Moved to where the posterior will lie without the solver's error.

    The move is extrapolated from the region, so that is also stretched along it.
    """
    shares, means, covariances = region.mixture
    centres = space.to_box(means)
    moves = space.to_scores(reflect(centres + emulator.correction(centres, space))) - means
    stretch = _MOVE_ERROR**2 * moves[:, :, None] * moves[:, None]
    return Region.of(space, Mixture(shares, means + moves, covariances + stretch), rng)


def _calibration(surrogate: Surrogate, problem: Problem) -> Checks:
    if not (drawn := problem.experiment.camera.drawn):
        return {}
    gains = gains_from_calibrating(surrogate, len(problem.data), problem.space, drawn)
    return {"calibration_gains": gains}


def _matters(level: _Level, problem: Problem) -> bool:
    """If refining is costly, an error that is tiny next to the prior is only allowed for."""
    space = problem.space
    left = level.accuracy.remainder * space.to_box(level.posterior.points).std(axis=0) / space.sd
    return not problem.experiment.costly or bool(left[space.own].max() > _WORTH_REFINING)


def _warnings(level: _Level) -> Iterator[str]:
    count, ratio = (
        len(level.state.simulator.problem.scene.whole),
        level.learnt.emulator.variety.ratio,
    )
    if count > 1 and ratio > 1:
        yield unlike(count, ratio)
    elif ratio < 1:
        yield (
            f"The {count} patterns are more alike than the model's own, as pictures of one "
            "specimen are. What they share was counted once."
        )
    if (check := level.learnt.emulator.held_out).failed:
        yield (
            f"The emulator failed its held-out check: its 90% regions held {check.coverage:.0%} of "
            f"unseen simulations, and other levels were off by up to {check.gap:.0%}. Treat the "
            "intervals as rough, and try more simulations or fewer fitted parameters."
        )
    if level.state.region.at_the_rim(level.posterior) > _CRAMPED:
        yield (
            "The posterior reaches the rim of the simulated region, so it may be cut short. "
            "Allow more simulations."
        )
