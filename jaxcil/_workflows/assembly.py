"""From what the methods found, under one reading of the data or both, to a `Fit`."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._emulation.pool import Simulator, total_counts
from .._observation.effects.base import min_max
from .._problem.experiment import Observed
from .._problem.failures import Failure, counted_singly, failures_at
from .._problem.findings import REJECTION, Checks, Findings
from .._problem.mixing import mixing
from .._problem.posing import Problem
from .._results.fit import Fit
from .._results.records import Diagnostics, Settings
from .._results.warnings import warnings_for
from .._solvers.status import Status, tally
from .._space.grid import size_of

_WORTH_STATING = 0.05  # the fraction by which knowing a setting would narrow the intervals
_DISSENT = 0.15  # the share of predicted patterns that may disagree on the polarity


class Reading(NamedTuple):
    """What a method found under one reading of the data."""

    problem: Problem
    found: Findings


def assemble(
    readings: Sequence[Reading], others: Sequence[Simulator], reason: str, settings: Settings
) -> Fit:
    """One fit from the `readings`, of which the likelier comes first.

    Args:
        others: made the simulations that none of the readings includes.
        reason: why a reading was taken, if only one is left.
    """
    kept = [readings[i] for i in taken(readings)]
    fits = [_fit(problem, found, settings) for problem, found in kept]
    fit = fits[0] if len(fits) == 1 else _covering(*fits)
    first, *rest = fit.assumptions
    counts, failures = _all_simulations(readings, others)
    return dataclasses.replace(
        fit,
        assumptions=[first, *_describe_readings(kept, reason), *rest],
        diagnostics={**fit.diagnostics, "simulations": counts, "failures": failures},
    )


def taken(readings: Sequence[Reading]) -> list[int]:
    """The readings that the data do not reject, or else the likelier."""
    return [i for i, (_, found) in enumerate(readings) if found.p_value >= REJECTION] or [0]


def _all_simulations(
    readings: Sequence[Reading], others: Sequence[Simulator]
) -> tuple[dict[str, int], list[Failure]]:
    counts, failures = total_counts(others), [f for other in others for f in other.failures]
    for _, found in readings:
        for part in (found.counts, tally(found.predicted.status)):
            counts = {name: counts[name] + count for name, count in part.items()}
        predicted = failures_at(found.predicted.values, counted_singly(found.predicted.status))
        failures += found.failures + predicted
    return counts, failures


def _covering(likelier: Fit, other: Fit) -> Fit:
    """The likelier fit, with every other draw taken from the other."""
    mixed = {
        name: np.where(np.arange(draws.shape[1]) % 2, other.samples[name], draws)
        for name, draws in likelier.samples.items()
    }
    first, second = likelier.diagnostics, other.diagnostics
    rhat, ess = _worse(max, first["rhat"], second["rhat"]), _worse(min, first["ess"], second["ess"])
    return dataclasses.replace(
        likelier,
        samples=mixed,
        p_value=max(likelier.p_value, other.p_value),
        warnings=list(dict.fromkeys(likelier.warnings + other.warnings)),
        diagnostics={**first, "rhat": rhat, "ess": ess, "continuum": None},
    )


def _worse(
    pick: Callable[[float, float], float], first: dict[str, float], second: dict[str, float]
) -> dict[str, float]:
    return {k: pick(value, second.get(k, value)) for k, value in (second | first).items()}


def _describe_readings(kept: Sequence[Reading], reason: str) -> Iterator[str]:
    problem = kept[0][0]
    own = f"the model's grid of {size_of(problem.model.grid.shape)} nodes"
    if len(kept) > 1:
        yield (
            f"they may show the PDE itself or have been made on {own}, and do not tell which, so "
            "the intervals cover both; if you know, set continuum"
        )
    elif not problem.continuum:
        yield f"they were made on {own} ({reason})"
    else:
        yield f"they show the PDE itself ({reason})"
    for problem, found in kept:
        if problem.continuum and (check := found.accuracy) is not None:
            simulated = f"the PDE was simulated on {size_of(check.nodes)} nodes"
            if check.finer is not None and np.isfinite(check.shift):
                simulated += (
                    f"; repeats on {size_of(check.finer)} moved the estimate by "
                    f"{check.shift:.1f} sd, which was allowed for"
                )
            yield simulated


def _fit(problem: Problem, found: Findings, settings: Settings) -> Fit:
    space = problem.space
    rhat, ess = mixing(found.draws.astype(float))
    draws, best = space.named(found.draws), space.named(found.best)
    fitted = [name for name in space.names if name in problem.model.parameters]
    estimate = {name: float(best[name]) for name in fitted}
    predicted, polarity = _in_the_datas_polarity(problem, found.predicted)
    nuisance = {name: x for name, x in draws.items() if name not in fitted}
    diagnostics: Diagnostics = {
        **found.diagnostics,
        "rhat": dict(zip(space.names, rhat.tolist())),
        "ess": dict(zip(space.names, ess.tolist())),
        "simulations": found.counts,
        "continuum": problem.continuum,
        "nodes": list(problem.experiment.model.grid.shape),
    }
    if (check := found.accuracy) is not None:
        diagnostics |= {"nodes": list(check.nodes), "solver_bias": check.shift}
    return Fit(
        samples={name: draws[name] for name in fitted},
        nuisance=nuisance,
        map=estimate,
        p_value=found.p_value,
        warnings=list(warnings_for(found, problem, rhat, ess)),
        assumptions=[
            *problem.notes,
            *problem.experiment.camera.report(nuisance),
            *polarity,
            *_allowances(found.diagnostics),
        ],
        residuals=found.residuals,
        diagnostics=diagnostics,
        data=_as_compared(problem),
        predicted=predicted,
        model=problem.model.replace(**estimate),
        prior={name: space.priors[name] for name in fitted},
        settings={**settings, "tolerance": float(problem.experiment.stepping.rtol)},
        _overview=None if problem.scene.as_stored else problem.scene.overview(),
    )


def _allowances(diagnostics: Checks) -> Iterator[str]:
    if gains := diagnostics.get("calibration_gains"):
        first, *others = sorted(gains, key=gains.__getitem__, reverse=True)
        rest = ", ".join(
            f"{name} {gains[name]:.0%}" for name in others if gains[name] >= _WORTH_STATING
        )
        yield (
            f"of the camera's unknowns, {first} costs the most precision: stating it would narrow "
            f"the intervals by about {gains[first]:.0%}{f' ({rest})' * bool(rest)}"
            if gains[first] >= _WORTH_STATING
            else "no one of the camera's unknowns costs much precision"
        )
    if diagnostics.get("tolerant") and diagnostics.get("unseen"):
        yield (
            "the equations may be slightly wrong, in a way that looks like a change of parameters: "
            f"{diagnostics['unseen']:.0%} of each was allowed for that, and more for any misfit"
        )


def _as_compared(problem: Problem) -> np.ndarray:
    """The data at the scales that were compared, with their own lighting and polarity."""
    camera, data = problem.experiment.camera, problem.measured
    if problem.continuum:
        data = np.stack([camera.view.resolve(jnp.asarray(x)) for x in data])
    return np.stack([min_max(x) for x in data]) if camera.normalise else data


def _in_the_datas_polarity(problem: Problem, predicted: Observed) -> tuple[np.ndarray, list[str]]:
    """The predicted patterns that formed, and a note on the polarity if it was unknown."""
    patterns, status, turned, *_ = predicted
    formed = status == Status.FINISHED
    if problem.experiment.camera.invert is not None or not formed.any():
        return patterns[formed], []
    data_turned = problem.turned.mean() > 0.5
    inverted = np.mean(turned[formed] != data_turned)
    name = problem.components[0]
    note = (
        f"high {name} appears dark: the picture is inverted"
        if inverted > 1 - _DISSENT
        else f"high {name} appears bright"
        if inverted < _DISSENT
        else "the picture fits about as well inverted, so both polarities were allowed"
    )
    return (1 - patterns if data_turned else patterns)[formed], [note]
