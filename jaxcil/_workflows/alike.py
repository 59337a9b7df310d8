"""Setting up the candidates' fits, so that all see the same data and share their features."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from .._features.vector import Feature
from .._files.measurement import Measurement
from .._observation.options import Observation
from .._pictures.scene import Choices
from .._problem.posing import Problem, pose
from .._problem.yardstick import Yardstick
from .._results.description import plain
from .._runtime.manifest import Identity
from .._solvers.batches import precision
from .._solvers.stepper import Stepper
from ..methods import Emulated
from .candidates import Candidate
from .inference import features_to_emulate
from .settings import identity_of, settings_of
from .survivors import Survivors


class Options(NamedTuple):
    """What all the fits share."""

    method: Emulated
    features: tuple[Feature, ...] | None
    solver: Stepper | None
    tolerance: float | None
    max_steps: int | None
    key: np.ndarray
    progress: bool


class Posed(NamedTuple):
    problems: list[Problem]  # one for each reading of the data
    observation: Observation


class Run(NamedTuple):
    """A fit that is ready to start.

    Attributes:
        yardsticks: for each of the problems; None where its own features are the common ones.
    """

    posed: Posed
    features: tuple[Feature, ...]
    yardsticks: list[Yardstick | None]
    settings: dict[str, Any]

    def identity(self) -> Identity:
        with precision(self.posed.problems[0].experiment.stepping):
            identity = identity_of(self.posed.problems, self.features, self.settings)
        if any(common := [each and plain(each.description()) for each in self.yardsticks]):
            identity.run["what the candidates have in common"] = common
        return identity


def pose_alike(
    candidates: dict[str, Candidate], data: Measurement, options: Options, survivors: Survivors
) -> dict[str, Posed]:
    """All the models must see the same tiles, and if one takes the scale as arbitrary, all do."""

    def posed(name: str, choices: Choices | None = None, **stated: Any) -> Posed:
        model, prior, observation = candidates[name]
        observation = dataclasses.replace(observation, **stated)
        if (rank := data.patterns.ndim - 2) != len(model.grid.shape):
            raise ValueError(f"The data are {rank}-D, and this model is not. Give it another grid.")
        stepping = options.solver, options.tolerance, options.max_steps
        return Posed(pose(model, data, prior, observation, *stepping, choices=choices), observation)

    alone = survivors.map(lambda name, _: posed(name), candidates)
    firsts = [each.problems[0] for each in alone.values()]
    choices = functools.reduce(Choices.shared_with, (problem.choices for problem in firsts))
    normalise = any(problem.experiment.camera.normalise for problem in firsts)

    def alike(name: str, own: Posed) -> Posed:
        if own.problems[0].experiment.camera.normalise != normalise:
            return posed(name, choices, normalise=True)
        return own if own.problems[0].choices.cuts_as(choices) else posed(name, choices)

    return survivors.map(alike, alone)


def plan(posed: Posed, yardstick: Yardstick, options: Options) -> Run:
    problems, observation = posed
    with precision(problems[0].experiment.stepping):
        features = features_to_emulate(problems[0], options.features)
        yardsticks = [
            None if yardstick.is_own(p, p.features(features)) else yardstick for p in problems
        ]
        settings = settings_of(
            problems[0], observation, options.method, features, options.key, options.max_steps
        )
    return Run(posed, features, yardsticks, settings)
