"""`infer` by further rounds, once they have closed in: the likelihood, and the checks on it."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._problem.discrepancy import for_wrong_equations
from .._problem.failures import NoPatterns
from .._problem.posterior import REJECTION, Accuracy, Checks, Posterior, unlike
from .._problem.problem import Problem
from .._problem.simulator import PREDICTED
from .._problem.transform import PriorTransform, reflect
from .._statistics.mixture import Mixture
from .._statistics.sampling import Annealed, LogDensity, sample
from ..methods import Emulated
from .accuracy import AccurateRepeats, repeat
from .dependence import Dependence, gains_from_calibrating, twins_needed
from .likelihood import Emulator, emulate
from .region import Region
from .rounds import FEWEST_FORMED, WIDTH, Sizes, State, go_round
from .runner import SimulationTable
from .surrogate import Misfit, Surrogate

_DOING = "Simulating near those values"
_REFINED_TOLERANCE = 0.3  # times the last one, with each finer grid
_MOVE_ERROR = 0.5  # of the move that a finer grid is expected to make
_WORTH_REFINING = 0.05  # of the prior's standard deviation
_IF_BORDERLINE = 1.5  # times the simulations, if the p-value is near the level of rejection
_OVERFIT = 0.2  # see Emulator. This much widens the intervals by 12%.
_CRAMPED = 0.05  # the share of the posterior that may lie at the region's rim


class TrainingSet(NamedTuple):
    """The simulations that a likelihood was learnt from.

    Attributes:
        table: those in the `region`, which holds the posterior.
        best: the most probable point.
        effective_size: how many independent patterns the data are worth.
        forming: roughly the share of the prior that forms patterns.
    """

    region: Region
    table: SimulationTable
    repeats: AccurateRepeats
    best: np.ndarray
    effective_size: int
    forming: float


class _FittedRound(NamedTuple):
    """A `RoundResult`, with the likelihood and the test of the model."""

    guide: LogDensity
    width: float
    wanted: int
    surrogate: Surrogate
    emulator: Emulator
    misfit: Misfit
    tolerant: bool
    effective_size: int


class _Level(NamedTuple):
    """What was learnt on one grid."""

    state: State
    fitted: _FittedRound
    repeats: AccurateRepeats
    dependence: Dependence
    posterior: Annealed
    accuracy: Accuracy


def run(
    state: State, method: Emulated, sizes: Sizes, allowed: int
) -> tuple[Posterior, TrainingSet]:
    """The simulator stops short of `allowed` in all."""
    level = _on_a_fine_enough_grid(state, method, sizes, allowed - PREDICTED)
    (runner, region, _, rng, forming), fitted = level.state, level.fitted
    transform, data, emulator = region.transform, runner.data_features(), fitted.emulator

    runner.progress.begin("Sampling the posterior", PREDICTED)
    log_posterior = region.log_posterior(emulator.likelihood)
    chains = sample(log_posterior, level.posterior, method.chains, method.steps, rng)
    draws, best = transform.to_box(chains.draws), transform.to_box(chains.best)
    cameras = functools.partial(fitted.surrogate.likely_cameras, data)
    predicted = runner.simulator.predict(transform, draws, rng, cameras)

    draws = emulator.corrected(draws, transform, rng)
    if fitted.tolerant:
        draws = for_wrong_equations(
            draws, emulator.hidden_errors(draws, transform, rng), transform, rng
        )
    labels = runner.features.labels(runner.problem.data.shape[1:])
    posterior = Posterior(
        draws=draws,
        best=reflect(best + emulator.correction(best[None], transform)[0]),
        predicted=predicted,
        p_value=fitted.misfit.p_value,
        counts=runner.counts,
        failures=runner.failures,
        residuals=dict(zip(labels, fitted.misfit.residuals.tolist())),
        accuracy=level.accuracy,
        diagnostics={
            "acceptance_rate": chains.acceptance,
            "held_out_coverage": emulator.held_out.coverage,
            "tolerant": fitted.tolerant,
            **_calibration(fitted.surrogate, runner.problem),
        },
        warnings=list(_warnings(level)),
    )
    table = fitted.surrogate.table
    return posterior, TrainingSet(
        region, table, level.repeats, best, fitted.effective_size, forming
    )


def _on_a_fine_enough_grid(state: State, method: Emulated, sizes: Sizes, allowed: int) -> _Level:
    runner = state.runner
    checks = sizes.repeats + min(twins_needed(runner), sizes.most // 8)
    if runner.renew_reference(state.region):
        state = state._replace(table=state.table.emptied())
    while True:
        level = _on_this_grid(state, method, sizes, allowed - checks, allowed)
        finer, transform = runner.simulator.finer(), state.region.transform
        affordable = allowed - runner.used - checks >= max(sizes.least // 2, 4 * FEWEST_FORMED)
        wanted = method.simulations is not None or _matters(level, runner.problem)
        checkable = finer is not None and finer.finer() is not None
        if finer is None or not (level.accuracy.noticeable and affordable and wanted and checkable):
            return level
        runner.simulator = finer.with_tolerance(_REFINED_TOLERANCE)
        region = _corrected(level.state.region, level.fitted.emulator, transform, state.rng)
        state = state._replace(region=region, table=state.table.emptied())


def _on_this_grid(
    state: State, method: Emulated, sizes: Sizes, before_checks: int, allowed: int
) -> _Level:
    runner, pilot = state.runner, max(sizes.round, sizes.least // 2)
    runner.progress.begin(_DOING, sizes.least, compilations=1)
    for target in (pilot, sizes.most):
        count = min(target - state.inside.simulated, before_checks - runner.used)
        if count > 0 and (target == pilot or state.inside.formed.sum() < 2 * FEWEST_FORMED):
            state = state.with_more(count)
    if (inside := state.inside).formed.sum() < FEWEST_FORMED:
        raise NoPatterns.among(runner.counts)

    runner.progress.begin("Checking the solver's accuracy", sizes.least - pilot, compilations=1)
    repeats = repeat(runner, inside, sizes.repeats)
    dependence = Dependence.of(runner, inside, state.rng)
    runner.progress.begin(_DOING, sizes.least - pilot)
    learn = functools.partial(_learn, repeats, dependence, method.tolerant, sizes)
    state, fitted = go_round(state, learn, pilot, allowed)
    shift = np.nan if repeats.mostly_failed else fitted.emulator.solver_bias
    posterior = state.region.posterior(fitted.emulator.likelihood, state.rng)
    accuracy = Accuracy.of(runner.simulator, shift)
    return _Level(state, fitted, repeats, dependence, posterior, accuracy)


def _learn(
    repeats: AccurateRepeats,
    dependence: Dependence,
    tolerant: bool | None,
    sizes: Sizes,
    state: State,
) -> _FittedRound:
    (runner, region, _, rng, _), data = state, state.runner.data_features()
    if (inside := state.inside).formed.sum() < FEWEST_FORMED:
        raise NoPatterns.among(runner.counts)
    surrogate = Surrogate(inside)
    solver_error, (_, placed) = repeats.solver_error(surrogate), surrogate.place(data, region, rng)

    def judged(effective_size: int) -> tuple[Misfit, bool, Emulator]:
        misfit = surrogate.test(data, effective_size, placed, solver_error, region.transform, rng)
        lenient = bool(misfit.p_value < REJECTION if tolerant is None else tolerant)
        allowance = lenient * misfit.discrepancy
        place, variance_inflation = (
            (placed[0], region.transform),
            1.0 if allowance.any() else misfit.variance_inflation,
        )
        emulator = emulate(
            surrogate, data, dependence, *place, solver_error, allowance, variance_inflation, rng
        )
        return misfit, lenient, emulator

    misfit, lenient, emulator = judged(effective_size := dependence.effective_size(data))
    if (
        emulator.dispersion.ratio != 1 and effective_size > 1
    ):  # then theirs is no mean of like patterns
        misfit, lenient, emulator = judged(effective_size := 1)

    # More are wanted while they would still change the intervals, or the verdict.
    wanted = sizes.least * (_IF_BORDERLINE if 0.5 < misfit.p_value / REJECTION < 2 else 1)
    wanted = max(wanted, len(surrogate.x) * emulator.overfit / _OVERFIT)
    wanted = sizes.most if emulator.held_out.failed else min(int(wanted), sizes.most)
    return _FittedRound(
        emulator.guide, WIDTH, wanted, surrogate, emulator, misfit, lenient, effective_size
    )


def _corrected(
    region: Region, emulator: Emulator, transform: PriorTransform, rng: np.random.Generator
) -> Region:
    """Moved to where the posterior will lie without the solver's error.

    The move is extrapolated from the region, so that is also stretched along it.
    """
    shares, means, covariances = region.mixture
    centres = transform.to_box(means)
    moves = transform.to_scores(reflect(centres + emulator.correction(centres, transform))) - means
    stretch = _MOVE_ERROR**2 * moves[:, :, None] * moves[:, None]
    return Region.of(transform, Mixture(shares, means + moves, covariances + stretch), rng)


def _calibration(surrogate: Surrogate, problem: Problem) -> Checks:
    if not (drawn := problem.simulator.camera.drawn):
        return {}
    gains = gains_from_calibrating(surrogate, len(problem.data), problem.transform, drawn)
    return {"calibration_gains": gains}


def _matters(level: _Level, problem: Problem) -> bool:
    """If refining is costly, an error that is tiny next to the prior is only allowed for."""
    transform = problem.transform
    left = (
        level.accuracy.remainder
        * transform.to_box(level.posterior.points).std(axis=0)
        / transform.sd
    )
    return not problem.simulator.costly or bool(left[transform.own].max() > _WORTH_REFINING)


def _warnings(level: _Level) -> Iterator[str]:
    count, ratio = (
        len(level.state.runner.problem.scene.whole),
        level.fitted.emulator.dispersion.ratio,
    )
    if count > 1 and ratio > 1:
        yield unlike(count, ratio)
    elif ratio < 1:
        yield (
            f"The {count} patterns are more alike than the model's own, as pictures of one "
            "specimen are. What they share was counted once."
        )
    if (check := level.fitted.emulator.held_out).failed:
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
