"""From the posterior under one discretisation, or under both, to a `Fit`."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._emulation.runner import BatchRunner, total_counts
from .._grids.grid import size_of
from .._observation.effects.base import min_max
from .._pictures.scene import Scene
from .._problem import linear_theory, specimen
from .._problem.discrepancy import DISCREPANCY
from .._problem.failures import Failure, counted_singly, failures_at
from .._problem.posterior import REJECTION, Checks, Posterior
from .._problem.problem import Problem
from .._problem.simulator import Observed
from .._problem.transform import PriorTransform, is_own
from .._results.fit import Fit
from .._results.records import Diagnostics, Settings
from .._results.warnings import warnings_for
from .._solvers.status import Status, tally
from .._statistics.convergence import rhat_and_ess
from ..models import Model

_DISSENT = 0.15  # the share of predicted patterns that may disagree on the polarity


class Branch(NamedTuple):
    """What a method found under one discretisation that may have made the data."""

    problem: Problem
    found: Posterior


class Subject(NamedTuple):
    """What was fitted, as a `Fit` shows it.

    Attributes:
        notes: what was assumed about the measurement.
        known: those of the specimen's coordinates that have one value.
    """

    model: Model
    transform: PriorTransform
    scene: Scene
    continuum: bool
    notes: list[str]
    data: np.ndarray
    predicted: np.ndarray
    known: dict[str, float]


def assemble(
    branches: Sequence[Branch], others: Sequence[BatchRunner], reason: str, settings: Settings
) -> Fit:
    """One fit from the `branches`, of which the likelier comes first.

    Args:
        others: made the simulations that none of the discretisations includes.
        reason: why a discretisation was taken, if only one is left.
    """
    kept = [branches[i] for i in taken(branches)]
    fits = [_fit(problem, found, settings) for problem, found in kept]
    fit = fits[0] if len(fits) == 1 else _covering(*fits)
    first, *rest = fit.assumptions
    counts, failures = _all_simulations(branches, others)
    return dataclasses.replace(
        fit,
        assumptions=[first, *_describe_discretisations(kept, reason), *rest],
        diagnostics={**fit.diagnostics, "simulations": counts, "failures": failures},
    )


def taken(branches: Sequence[Branch]) -> list[int]:
    """The discretisations that the data do not reject, or else the likelier."""
    return [i for i, (_, found) in enumerate(branches) if found.p_value >= REJECTION] or [0]


def _all_simulations(
    branches: Sequence[Branch], others: Sequence[BatchRunner]
) -> tuple[dict[str, int], list[Failure]]:
    counts, failures = total_counts(others), [f for other in others for f in other.failures]
    for _, found in branches:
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


def _describe_discretisations(kept: Sequence[Branch], reason: str) -> Iterator[str]:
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


def _subject(problem: Problem, found: Posterior) -> Subject:
    assert found.predicted is not None
    predicted, polarity = _in_the_datas_polarity(problem, found.predicted)
    report = problem.simulator.camera.report(problem.transform.named(found.draws))
    notes, data = [*problem.notes, *report, *polarity], as_compared(problem)
    fitted = problem.model, problem.transform, problem.scene, problem.continuum
    return Subject(*fitted, notes, data, predicted, problem.known)


def fit_of(found: Posterior, subject: Subject, settings: Settings) -> Fit:
    model, transform, scene, continuum, notes, data, predicted, known = subject
    independent = np.ones(len(transform)), np.full(len(transform), float(found.draws[..., 0].size))
    rhat, ess = (
        independent if found.diagnostics.get("atlas") else rhat_and_ess(found.draws.astype(float))
    )
    draws, best = transform.named(found.draws), transform.named(found.best)
    fitted = list(filter(is_own, transform.names))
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
        warnings=list(warnings_for(found, transform, scene.warnings, continuum, rhat, ess)),
        assumptions=[*notes, *_allowances(found.diagnostics)],
        residuals=found.residuals,
        diagnostics=diagnostics,
        data=data,
        predicted=predicted,
        model=model.replace(**estimate),
        prior={name: transform.priors[name] for name in fitted},
        settings=settings,
        _overview=None if scene.as_stored else scene.overview(),
    )


def _fit(problem: Problem, found: Posterior, settings: Settings) -> Fit:
    simulator = problem.simulator
    settings = {**settings, "tolerance": float(simulator.stepping.rtol)}
    fit = fit_of(found, _subject(problem, found), settings)
    theory = linear_theory.of_posterior(simulator.model, fit.samples)
    fit = dataclasses.replace(fit, diagnostics={**fit.diagnostics, **theory})
    fit.diagnostics.setdefault("nodes", list(simulator.model.grid.shape))
    return fit


def _allowances(diagnostics: Checks) -> Iterator[str]:
    if diagnostics.get("tolerant"):
        yield (
            "the equations may be slightly wrong, in a way that looks like a change of parameters: "
            f"{DISCREPANCY:.0%} of each was allowed for that, and more for any misfit"
        )


def as_compared(problem: Problem) -> np.ndarray:
    """The data at the scales that were compared, with their own lighting and polarity."""
    camera, data = problem.simulator.camera, problem.measured
    if problem.continuum:
        data = np.stack([camera.view.resolve(jnp.asarray(x)) for x in data])
    return np.stack([min_max(x) for x in data]) if camera.normalise else data


def _in_the_datas_polarity(problem: Problem, predicted: Observed) -> tuple[np.ndarray, list[str]]:
    """The predicted patterns that formed, and a note on the polarity if it was unknown."""
    patterns, status, turned, *_ = predicted
    formed = status == Status.FINISHED
    if problem.simulator.camera.invert is not None or not formed.any():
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
