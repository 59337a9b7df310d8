"""From several models and data to a `Comparison`."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._emulation.pool import Simulator
from .._evidence.ranking import rank
from .._features.vector import Feature, as_features
from .._observation.options import Observation
from .._problem.yardstick import Yardstick
from .._results.comparison import Comparison
from .._runtime.checkpoint import Checkpoint, folder_for, opened
from .._runtime.keys import Key, key_data
from .._runtime.progress import Progress
from .._solvers.batches import precision
from .._solvers.stepper import Stepper
from ..methods import Emulated, _from_name
from ..models import Model
from .alike import Options, Run, plan, pose_alike
from .assembly import assemble, taken
from .candidates import Prior, candidates_from, measure_once
from .inference import emulate, reason_for_reading
from .judging import Contender, judge
from .survivors import Survivors


def compare(
    models: Sequence[Model] | Mapping[str, Model],
    data: Any,
    *,
    prior: Prior | Sequence[Prior | None] | None = None,
    observation: Observation | Mapping[str, Observation] | Sequence[Observation] | None = None,
    method: str | Emulated = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Find how probable each of `models` is, given `data`. Beforehand they are equally so.

    Args:
        models: each is named after its class, and a class that appears again gets "-2", "-3" and
            so on. A dict gives them other names.
        prior: as in `infer`, for each model: in a list, or in a dict by the model's name. Or else
            one prior for all, from which each model takes the parameters that it has. A model that
            has none of them but `L` fits its default ones as well.
        observation: one for all. A list or a dict gives each its own `components` or `pixel_size`.
        method: "emulated" or an `Emulated`, whose budget is for each fit.
        checkpoint: a folder, in which each model gets one of its own.

    The other arguments are those of `infer`, and hold for every model.
    """
    options = Options(
        _emulated(method),
        None if features is None else as_features(features),
        solver,
        tolerance,
        max_steps,
        np.asarray(key_data(key)),
        progress,
    )
    candidates = candidates_from(models, prior, observation)
    measurement = measure_once(data, candidates.values())
    survivors = Survivors(Progress(progress))

    posed = pose_alike(candidates, measurement, options, survivors)
    problems = [problem for each in posed.values() for problem in each.problems]
    yardstick = Yardstick.among(problems, options.features or ())
    runs = survivors.map(lambda _, each: plan(each, yardstick, options), posed)

    def fit(name: str, run: Run) -> Contender:
        resuming = ", resuming from its checkpoint" * stores[name].resumed
        survivors.tell(f"\n{name}, {list(runs).index(name) + 1} of {len(runs)}{resuming}")
        return _fit(run, stores[name], options)

    with contextlib.ExitStack() as held:
        # All are opened now, so that one from another run is refused before any long work.
        stores = {
            name: held.enter_context(opened(_folder(checkpoint, name), run.identity))
            for name, run in runs.items()
        }
        survivors.tell(*dict.fromkeys(w for problem in problems for w in problem.scene.warnings))
        contenders = survivors.map(fit, runs)
    survivors.tell()
    bases = {name: contender.basis for name, contender in contenders.items()}
    observed = yardstick.of_data()
    ranking = rank(bases, observed, options.key)
    return judge(contenders, ranking, yardstick, observed, survivors.failures)


def _emulated(method: object) -> Emulated:
    if not isinstance(chosen := _from_name(method), Emulated):
        raise ValueError(
            f"{type(chosen).__name__}'s costs cannot be compared between models. Leave `method` "
            "out, or give an Emulated."
        )
    return chosen


def _folder(checkpoint: str | os.PathLike | None, name: str) -> Path | None:
    return None if checkpoint is None else Path(checkpoint) / folder_for(name)


def _fit(run: Run, store: Checkpoint, options: Options) -> Contender:
    problems, observation = run.posed
    with Progress(options.progress) as reporter, precision(problems[0].experiment.stepping):
        simulators = [
            Simulator(p, p.features(run.features), options.key, store, reporter, yardstick)
            for p, yardstick in zip(problems, run.yardsticks)
        ]
        results, rest, bases = emulate(simulators, options.method)
        fit = assemble(results, *rest, reason_for_reading(problems, observation), run.settings)
    shown = taken(results)[0]
    return Contender(fit, results[shown][1], bases[shown])
