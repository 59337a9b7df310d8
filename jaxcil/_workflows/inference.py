"""From a model and data to a `Fit`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._emulation.budget import fit_within, most_simulations, search_within
from .._emulation.method import Basis
from .._emulation.pool import Simulator, total_counts
from .._features.vector import Feature, as_features
from .._files.reading import measure
from .._observation.options import Observation, as_observation
from .._problem.failures import Failure
from .._problem.findings import Findings
from .._problem.posing import Problem, pose
from .._results.fit import Fit
from .._runtime.checkpoint import Checkpoint, opened
from .._runtime.keys import Key, key_data
from .._runtime.progress import Progress
from .._solvers.batches import precision
from .._solvers.stabilised import RKC2
from .._solvers.stepper import Stepper
from ..cil import Cost, _costs, _method
from ..cil._plan import Plan, budget_of
from ..methods import MCIL, SCIL, Emulated, _from_name
from ..models import Model
from ..models._mistakes import check_model
from . import released
from .assembly import assemble
from .settings import identity_of, settings_of

_AS_RELEASED = "as in the checkpoint from jaxcil 0.1.0; in a new folder, the data would decide"
_AFRESH = "the checkpoint from jaxcil 0.1.0 assumed otherwise, so the run started afresh beside it"

Results = list[tuple[Problem, Findings]]
Rest = tuple[dict[str, int], list[Failure]]  # of the simulations that no result includes


def infer(
    model: Model,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    method: str | Emulated | MCIL | SCIL = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Fit:
    """Find the parameters of `model` that could have produced `data`.

    Args:
        data: an array, a path, a folder, a glob, or a list of these; see `read_patterns`.
        prior: what to fit, by name; `model.default_prior` if not given. Each value is a pair
            (low, high), one of `jaxcil.priors`, or None for the default. For `L`, the default
            comes from the data's wavelength. Other parameters keep their values in `model`.
        observation: how the data were measured. What it leaves open is decided from the data.
        method: "emulated", "cil", "mcil", "scil", or one of `jaxcil.methods`.
        features: any of "values", "gradients", "spectrum", "moments", "profile", "coarse" and
            "direction", the norms in `jaxcil.cil.distances`, and JAX functions from one pattern to
            a vector. The paper's methods take only norms.
        solver, tolerance, max_steps: as `solver`, `rtol` and `max_steps` in `simulate`.
        key: the same key gives the same fit.
        checkpoint: a folder to save in as the run goes. The same call resumes from it.
    """
    method, key = _from_name(method), np.asarray(key_data(key))
    check_model(model)
    observation, reporter = as_observation(observation), Progress(progress)
    data = measure(data, model, observation.components)
    problems = pose(model, data, prior, observation, solver, tolerance, max_steps)
    reason = reason_for_reading(problems, observation)
    as_released = False
    if checkpoint is not None and (earlier := released.run_in(checkpoint)) is not None:
        if (why := released.correction(problems[0], earlier)) is not None:
            checkpoint, reason = released.beside(checkpoint, why), f"{reason}; {_AFRESH}"
        else:
            as_released, key = True, released.as_keyed(key, earlier)
            differs = len(problems) > 1 or problems[0].experiment.camera.drawn
            observation, reason = (
                released.as_observed(observation),
                _AS_RELEASED if differs else reason,
            )
            solver = solver or (None if model.implicit else RKC2())  # the only two that it chose
            model = released.as_started(model)
            problems = pose(model, data, prior, observation, solver, tolerance, max_steps)
            problems = list(map(released.as_solved, problems))
    for warning in problems[0].scene.warnings:
        reporter.say(warning)
    if not isinstance(method, Emulated):
        method = (released.as_printed(method) if as_released else method)._settled()

    with reporter, precision(problems[0].experiment.stepping):
        chosen, costs = _statistics(problems, method, features, key, as_released)
        settings = settings_of(problems[0], observation, method, chosen, key, max_steps)
        with opened(checkpoint, lambda: identity_of(problems, chosen, settings)) as store:
            if store.resumed:
                reporter.say(f"Resuming from {checkpoint}.")
            if isinstance(method, Emulated):
                simulators = _simulators(problems, chosen, key, store, reporter)
                results, rest, _ = emulate(simulators, method)
            else:
                results, rest = _sample(problems, costs, key, store, reporter)
        return assemble(results, *rest, reason, settings)


def reason_for_reading(problems: list[Problem], observation: Observation) -> str:
    if observation.continuum is not None:
        return "as stated"
    if len(problems) > 1:
        return "decided from the data"
    return "the default for a picture, or an array of another shape"


def _statistics(
    problems: list[Problem],
    method: Emulated | MCIL | SCIL,
    features: Sequence[Feature] | None,
    key: Key,
    as_released: bool,
) -> tuple[tuple[Feature, ...], list[Cost]]:
    """The features to use, and for the paper's methods each problem's cost."""
    if isinstance(method, Emulated):
        return features_to_emulate(problems[0], features, as_released), []
    costs = [_costs.build(problem, method, features, key) for problem in problems]
    Plan(problems[-1], costs[-1], budget_of(costs[-1])).check()
    return costs[0].norms, costs


def features_to_emulate(
    problem: Problem, given: Sequence[Feature] | None, as_released: bool = False
) -> tuple[Feature, ...]:
    # 0.1.0 chose the same features for scaled data as for raw.
    scaled = problem.experiment.camera.normalise and not as_released
    default = problem.default_features(scaled=scaled)
    return problem.features(default if given is None else as_features(given)).chosen


def emulate(simulators: list[Simulator], method: Emulated) -> tuple[Results, Rest, list[Basis]]:
    """Also gives the simulations that each of the results rests on."""
    problems = [simulator.problem for simulator in simulators]
    names, most = ", ".join(problems[0].space.names), most_simulations(problems, method)
    simulators[0].progress.say(f"Fitting {names} with at most {most:,} simulations.")
    found = fit_within(simulators, method)
    results = [(problems[simulators.index(s)], findings) for s, (findings, _) in found.items()]
    bases = [basis for _, basis in found.values()]
    return results, _rest([s for s in simulators if s not in found]), bases


def _sample(
    problems: list[Problem], costs: list[Cost], key: Key, store: Checkpoint, reporter: Progress
) -> tuple[Results, Rest]:
    """By the paper's methods. The default method's search settles the reading, for far less."""
    simulators, taken = [], [0]
    if len(problems) > 1:
        features = problems[0].default_features()
        simulators = _simulators(problems, features, key, store, reporter)
        searches = search_within(simulators, Emulated())
        taken = [simulators.index(search.simulator) for search in searches]
    counts = total_counts(simulators)
    share = max(0, budget_of(costs[0]) - sum(counts.values())) // len(taken)
    results = [
        (problems[i], _method.run(problems[i], costs[i], share, key, store, reporter))
        for i in taken
    ]
    return results, _rest(simulators)


def _rest(simulators: list[Simulator]) -> Rest:
    return total_counts(simulators), [f for simulator in simulators for f in simulator.failures]


def _simulators(
    problems: list[Problem],
    features: tuple[Feature, ...],
    key: Key,
    store: Checkpoint,
    reporter: Progress,
) -> list[Simulator]:
    return [Simulator(p, p.features(features), key, store, reporter) for p in problems]
