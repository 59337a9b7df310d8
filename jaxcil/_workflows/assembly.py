"""From what the methods found, under one reading of the data or both, to a `Fit`."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._emulation.pool import Simulator, total_counts
from .._observation.effects.base import min_max
from .._pictures.scene import Scene
from .._problem import linear_theory, specimen
from .._problem.allowances import UNSEEN
from .._problem.box import Space, is_own
from .._problem.experiment import Observed
from .._problem.failures import Failure, counted_singly, failures_at
from .._problem.findings import REJECTION, Checks, Findings
from .._problem.posing import Problem
from .._results.fit import Fit
from .._results.records import Diagnostics, Settings
from .._results.warnings import warnings_for
from .._solvers.status import Status, tally
from .._space.grid import size_of
from .._statistics.mixing import mixing
from ..models import Model

_DISSENT = 0.15  # the share of predicted patterns that may disagree on the polarity


class Reading(NamedTuple):
    """What a method found under one reading of the data."""

    problem: Problem
    found: Findings


class Subject(NamedTuple):
    """What was fitted, as a `Fit` shows it.

    Attributes:
        notes: what was assumed about the measurement.
        known: those of the specimen's coordinates that have one value.
    """

    model: Model
    space: Space
    scene: Scene
    continuum: bool
    notes: list[str]
    data: np.ndarray
    predicted: np.ndarray
    known: dict[str, float]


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
        assert found.predicted is not None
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
        if problem.continuum and found.accuracy is not None:
            yield found.accuracy.in_words()


def _subject(problem: Problem, found: Findings) -> Subject:
    assert found.predicted is not None
    predicted, polarity = _in_the_datas_polarity(problem, found.predicted)
    report = problem.experiment.camera.report(problem.space.named(found.draws))
    notes, data = [*problem.notes, *report, *polarity], as_compared(problem)
    fitted = problem.model, problem.space, problem.scene, problem.continuum
    return Subject(*fitted, notes, data, predicted, problem.known)


def fit_of(found: Findings, subject: Subject, settings: Settings) -> Fit:
    model, space, scene, continuum, notes, data, predicted, known = subject
    independent = np.ones(len(space)), np.full(len(space), float(found.draws[..., 0].size))
    rhat, ess = independent if found.diagnostics.get("atlas") else mixing(found.draws.astype(float))
    draws, best = space.named(found.draws), space.named(found.best)
    fitted = list(filter(is_own, space.names))
    estimate = {name: float(best[name]) for name in fitted}
    constants = {name: np.full(found.draws.shape[:2], value) for name, value in known.items()}
    names = list(specimen.as_reported(draws))
    diagnostics: Diagnostics = {
        **found.diagnostics,
        "rhat": dict(zip(names, rhat.tolist())),
        "ess": dict(zip(names, ess.tolist())),
        "simulations": found.counts,
        "failures": found.failures,
        "continuum": continuum,
    }
    if (check := found.accuracy) is not None:
        diagnostics |= {"nodes": list(check.nodes), "solver_bias": check.shift}
    return Fit(
        samples={name: draws[name] for name in fitted},
        nuisance=specimen.as_reported(
            {k: x for k, x in (constants | draws).items() if k not in fitted}
        ),
        map=estimate,
        p_value=found.p_value,
        warnings=list(warnings_for(found, space, scene.warnings, continuum, rhat, ess)),
        assumptions=[*notes, *_allowances(found.diagnostics)],
        residuals=found.residuals,
        diagnostics=diagnostics,
        data=data,
        predicted=predicted,
        model=model.replace(**estimate),
        prior={name: space.priors[name] for name in fitted},
        settings=settings,
        _overview=None if scene.as_stored else scene.overview(),
    )


def _fit(problem: Problem, found: Findings, settings: Settings) -> Fit:
    experiment = problem.experiment
    settings = {**settings, "tolerance": float(experiment.stepping.rtol)}
    fit = fit_of(found, _subject(problem, found), settings)
    theory = linear_theory.of_posterior(experiment.model, fit.samples)
    fit = dataclasses.replace(fit, diagnostics={**fit.diagnostics, **theory})
    fit.diagnostics.setdefault("nodes", list(experiment.model.grid.shape))
    return fit


def _allowances(diagnostics: Checks) -> Iterator[str]:
    if diagnostics.get("tolerant"):
        yield (
            "the equations may be slightly wrong, in a way that looks like a change of parameters: "
            f"{UNSEEN:.0%} of each was allowed for that, and more for any misfit"
        )


def as_compared(problem: Problem) -> np.ndarray:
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
    inverted = float(np.mean(turned[formed] != data_turned))
    note = polarity_note(problem.components[0], inverted)
    return (1 - patterns if data_turned else patterns)[formed], [note]


def polarity_note(name: str, inverted: float) -> str:
    """For a picture that is the other way up from this share of its imitations."""
    if inverted > 1 - _DISSENT:
        return f"high {name} appears dark: the picture is inverted"
    if inverted < _DISSENT:
        return f"high {name} appears bright"
    return "the picture fits about as well inverted, so both polarities were allowed"
