"""From several models and data to a `Comparison`."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checkpoint import Checkpoint, folder_for
from .._emulation.pool import Simulator
from .._evidence.ranking import rank
from .._features.vector import Feature, as_features
from .._files.measurement import Measurement
from .._keys import Key, key_data
from .._observation.options import Observation
from .._pictures.scene import Choices
from .._problem.posing import Problem, pose
from .._problem.yardstick import Yardstick
from .._progress import Progress
from .._results.comparison import Comparison
from .._results.description import plain
from .._simulation import precision
from .._solvers.stepper import Stepper
from ..methods import Emulated, _from_name
from ..models import Model
from .assembly import assemble, taken
from .candidates import Candidate, Prior, candidates_from, measure_once
from .inference import emulate, features_to_emulate, reason_for_reading
from .judging import Contender, judge
from .settings import identity_of, settings_of

T = TypeVar("T")
U = TypeVar("U")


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
    options = _Options(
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
    survivors = _Survivors(Progress(progress))

    posed = _pose_alike(candidates, measurement, options, survivors)
    problems = [problem for each in posed.values() for problem in each.problems]
    yardstick = Yardstick.among(problems, options.features or ())
    runs = survivors.map(lambda _, each: _plan(each, yardstick, options), posed)
    # All are opened now, so that one from another run is refused before any long work.
    stores = {name: _open(checkpoint, name, run) for name, run in runs.items()}
    survivors.tell(*dict.fromkeys(w for problem in problems for w in problem.scene.warnings))

    def fit(name: str, run: _Run) -> Contender:
        resuming = ", resuming from its checkpoint" * stores[name].resumed
        survivors.tell(f"\n{name}, {list(runs).index(name) + 1} of {len(runs)}{resuming}")
        return _fit(run, stores[name], options)

    contenders = survivors.map(fit, runs)
    survivors.tell()
    bases = {name: contender.basis for name, contender in contenders.items()}
    ranking = rank(bases, yardstick.of_data(), options.key)
    return judge(contenders, ranking, yardstick, survivors.failures)


class _Options(NamedTuple):
    """What all the fits share."""

    method: Emulated
    features: tuple[Feature, ...] | None
    solver: Stepper | None
    tolerance: float | None
    max_steps: int | None
    key: np.ndarray
    progress: bool


class _Posed(NamedTuple):
    problems: list[Problem]  # one for each reading of the data
    observation: Observation


class _Run(NamedTuple):
    """A fit that is ready to start.

    Attributes:
        yardsticks: for each of the problems; None where its own features are the common ones.
    """

    posed: _Posed
    features: tuple[Feature, ...]
    yardsticks: list[Yardstick | None]
    settings: dict[str, Any]
    identity: dict[str, Any]


@dataclasses.dataclass
class _Survivors:
    """Takes the candidates through each stage, and keeps the reason why any dropped out."""

    reporter: Progress
    failures: dict[str, str] = dataclasses.field(default_factory=dict)
    told: int = 0

    def map(self, stage: Callable[[str, T], U], inputs: Mapping[str, T]) -> dict[str, U]:
        outputs, errors = {}, {}
        for name, each in inputs.items():
            try:
                outputs[name] = stage(name, each)
            except OSError:  # a full disk is no fault of a model's
                raise
            except Exception as error:  # users' equations can raise anything
                errors[name], kind = error, f"{type(error).__name__}: "
                self.failures[name] = f"{kind * (not isinstance(error, ValueError))}{error}"
        if not outputs:
            first, *_ = errors.values()
            if len(set(self.failures.values())) == 1:  # then the data or an option are at fault
                raise first
            causes = " ".join(f"{name}: {cause}" for name, cause in self.failures.items())
            raise ValueError(f"No candidate could be fitted. {causes}") from first
        return outputs

    def tell(self, *news: str) -> None:
        """Say this, after who has dropped out since the last time."""
        lost = [f"{name} is left out. {cause}" for name, cause in self.failures.items()]
        for message in (*lost[self.told :], *news):
            self.reporter.say(message)
        self.told = len(lost)


def _emulated(method: object) -> Emulated:
    if not isinstance(chosen := _from_name(method), Emulated):
        raise ValueError(
            f"{type(chosen).__name__}'s costs cannot be compared between models. Leave `method` "
            "out, or give an Emulated."
        )
    return chosen


def _pose_alike(
    candidates: dict[str, Candidate], data: Measurement, options: _Options, survivors: _Survivors
) -> dict[str, _Posed]:
    """All the models must see the same tiles, and if one takes the scale as arbitrary, all do."""

    def posed(name: str, choices: Choices | None = None, **stated: Any) -> _Posed:
        model, prior, observation = candidates[name]
        observation = dataclasses.replace(observation, **stated)
        if (rank := data.patterns.ndim - 2) != len(model.grid.shape):
            raise ValueError(f"The data are {rank}-D, and this model is not. Give it another grid.")
        stepping = options.solver, options.tolerance, options.max_steps
        return _Posed(
            pose(model, data, prior, observation, *stepping, choices=choices), observation
        )

    alone = survivors.map(lambda name, _: posed(name), candidates)
    firsts = [each.problems[0] for each in alone.values()]
    choices = functools.reduce(Choices.shared_with, (problem.choices for problem in firsts))
    normalise = any(problem.experiment.camera.normalise for problem in firsts)

    def alike(name: str, own: _Posed) -> _Posed:
        if own.problems[0].experiment.camera.normalise != normalise:
            return posed(name, choices, normalise=True)
        return own if own.problems[0].choices.cuts_as(choices) else posed(name, choices)

    return survivors.map(alike, alone)


def _plan(posed: _Posed, yardstick: Yardstick, options: _Options) -> _Run:
    problems, observation = posed
    with precision(problems[0].experiment.stepping):
        features = features_to_emulate(problems[0], options.features)
        yardsticks = [
            None if yardstick.is_own(p, p.features(features)) else yardstick for p in problems
        ]
        settings = settings_of(
            problems[0], observation, options.method, features, options.key, options.max_steps
        )
        identity = identity_of(problems, settings)
    common = [each and plain(each.description()) for each in yardsticks]
    if any(common):
        identity["what the candidates have in common"] = common
    return _Run(posed, features, yardsticks, settings, identity)


def _open(checkpoint: str | os.PathLike | None, name: str, run: _Run) -> Checkpoint:
    folder = None if checkpoint is None else Path(checkpoint) / folder_for(name)
    return Checkpoint(folder, run.identity)


def _fit(run: _Run, store: Checkpoint, options: _Options) -> Contender:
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
