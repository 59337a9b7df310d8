"""From what the methods found, under one reading of the data or both, to a `Fit`."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._observation.effects.base import min_max
from .._problem.experiment import Observed
from .._problem.failures import Failure, failures_at, one_each
from .._problem.findings import REJECTION, Findings
from .._problem.mixing import mixing
from .._problem.posing import Problem
from .._results.fit import Fit
from .._results.warnings import warnings_for
from .._solvers.status import Status, tally
from .._space.grid import size_of


def assemble(
    results: Sequence[tuple[Problem, Findings]],
    counts: dict[str, int],
    failures: list[Failure],
    reason: str,
    settings: dict[str, Any],
) -> Fit:
    """One fit from the `results` of each reading, the likelier first.

    Args:
        counts, failures: of the simulations that none of the results includes.
        reason: why a reading was taken, if only one is left.
    """
    for _, found in results:
        for part in (found.counts, tally(found.predicted.status)):
            counts = {name: counts.get(name, 0) + count for name, count in part.items()}
        predicted = failures_at(found.predicted.values, one_each(found.predicted.status))
        failures = [*failures, *found.failures, *predicted]
    kept = [results[i] for i in taken(results)]
    fits = [_fit(problem, found, settings) for problem, found in kept]
    fit = fits[0] if len(fits) == 1 else _covering(*fits)
    first, *rest = fit.assumptions
    return dataclasses.replace(
        fit,
        assumptions=[first, *_describe_readings(kept, reason), *rest],
        diagnostics=fit.diagnostics | {"simulations": counts, "failures": failures},
    )


def taken(results: Sequence[tuple[Problem, Findings]]) -> list[int]:
    """The readings that the data do not reject, or else the likelier."""
    return [i for i, (_, found) in enumerate(results) if found.p_value >= REJECTION] or [0]


def _covering(likelier: Fit, other: Fit) -> Fit:
    """The likelier fit, with every other draw taken from the other."""
    mixed = {
        name: np.where(np.arange(draws.shape[1]) % 2, other.samples[name], draws)
        for name, draws in likelier.samples.items()
    }
    worst = {
        kind: {
            name: pick(fit.diagnostics[kind].get(name, value) for fit in (likelier, other))
            for name, value in (other.diagnostics[kind] | likelier.diagnostics[kind]).items()
        }
        for kind, pick in (("rhat", max), ("ess", min))
    }
    return dataclasses.replace(
        likelier,
        samples=mixed,
        p_value=max(likelier.p_value, other.p_value),
        warnings=list(dict.fromkeys(likelier.warnings + other.warnings)),
        diagnostics=likelier.diagnostics | worst | {"continuum": None},
    )


def _describe_readings(kept: Sequence[tuple[Problem, Findings]], reason: str) -> Iterator[str]:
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


def _fit(problem: Problem, found: Findings, settings: dict[str, Any]) -> Fit:
    space = problem.space
    rhat, ess = mixing(found.draws.astype(float))
    draws, best = space.named(found.draws), space.named(found.best)
    fitted = [name for name in space.names if name in problem.model.parameters]
    estimate = {name: float(best[name]) for name in fitted}
    predicted, polarity = _in_the_datas_polarity(problem, found.predicted)
    nuisance = {name: x for name, x in draws.items() if name not in fitted}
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
        diagnostics=found.diagnostics
        | {
            "rhat": dict(zip(space.names, rhat.tolist())),
            "ess": dict(zip(space.names, ess.tolist())),
            "continuum": problem.continuum,
            "nodes": list(problem.experiment.model.grid.shape),
        }
        | _checked(found),
        data=_as_compared(problem),
        predicted=predicted,
        model=problem.model.replace(**estimate),
        prior={name: space.priors[name] for name in fitted},
        settings=settings | {"tolerance": float(problem.experiment.stepping.rtol)},
        _overview=None if problem.scene.as_stored else problem.scene.overview(),
    )


def _allowances(diagnostics: dict[str, Any]) -> Iterator[str]:
    if gains := diagnostics.get("calibration_gains"):
        first, *others = sorted(gains, key=gains.get, reverse=True)
        rest = ", ".join(f"{name} {gains[name]:.0%}" for name in others if gains[name] >= 0.05)
        yield (
            f"of the camera's unknowns, {first} costs the most precision: stating it would narrow "
            f"the intervals by about {gains[first]:.0%}{f' ({rest})' * bool(rest)}"
            if gains[first] >= 0.05
            else "no one of the camera's unknowns costs much precision"
        )
    if diagnostics.get("tolerant") and diagnostics.get("unseen"):
        yield (
            "the equations may be slightly wrong, in a way that looks like a change of parameters: "
            f"{diagnostics['unseen']:.0%} of each was allowed for that, and more for any misfit"
        )


def _checked(found: Findings) -> dict[str, Any]:
    check = found.accuracy
    return {} if check is None else {"nodes": list(check.nodes), "solver_bias": check.shift}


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
        if inverted > 0.85
        else f"high {name} appears bright"
        if inverted < 0.15
        else "the picture fits about as well inverted, so both polarities were allowed"
    )
    return (1 - patterns if data_turned else patterns)[formed], [note]
