"""From what was asked to a run that is ready to start. Nothing here simulates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._features.vector import Feature, as_features
from .._files.measurement import Measurement
from .._pictures.scene import Choices
from .._problem.posing import Problem, pose
from .._problem.yardstick import Yardstick
from .._results.description import plain
from .._results.records import Settings
from .._runtime.keys import Key, key_data
from .._runtime.manifest import Identity
from .._solvers.batches import precision
from .._solvers.stepper import Stepper
from ..cil import Cost, _costs
from ..cil._plan import Plan, budget_of
from ..methods import MCIL, SCIL, Emulated, _from_name
from .candidates import Candidate
from .settings import identity_of, settings_of


class Options(NamedTuple):
    """The arguments of `infer` that say how to fit. In a comparison they hold for every model."""

    method: Emulated | MCIL | SCIL
    features: tuple[Feature, ...] | None
    solver: Stepper | None
    tolerance: float | None
    max_steps: int | None
    key: np.ndarray

    @classmethod
    def of(
        cls,
        method: str | Emulated | MCIL | SCIL,
        features: Sequence[Feature] | None,
        solver: Stepper | None,
        tolerance: float | None,
        max_steps: int | None,
        key: Key,
    ) -> "Options":
        chosen = None if features is None else as_features(features)
        words = np.asarray(key_data(key))
        return cls(_from_name(method), chosen, solver, tolerance, max_steps, words)


class Posed(NamedTuple):
    """One model and the data.

    Attributes:
        problems: one for each possible reading of the data.
        reason: why a reading is taken, if only one is left in the end.
        as_released: the run goes on from a checkpoint of 0.1.0, and keeps its settings.
    """

    candidate: Candidate
    data: Measurement
    options: Options
    problems: list[Problem]
    reason: str
    as_released: bool = False

    @classmethod
    def of(
        cls,
        candidate: Candidate,
        data: Measurement,
        options: Options,
        choices: Choices | None = None,
    ) -> "Posed":
        model, prior, observation = candidate
        stepping = options.solver, options.tolerance, options.max_steps
        problems = pose(model, data, prior, observation, *stepping, choices=choices)
        if observation.continuum is not None:
            reason = "as stated"
        elif len(problems) > 1:
            reason = "decided from the data"
        else:
            reason = "the default for a picture, or an array of another shape"
        return cls(candidate, data, options, problems, reason)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those about the data, which are known before any long work."""
        return self.problems[0].scene.warnings


class Run(NamedTuple):
    """A fit that is ready to start.

    Attributes:
        costs: for each of the problems, if the method is one of the paper's.
        yardsticks: for each of them; None unless a comparison needs features other than its own.
    """

    posed: Posed
    method: Emulated | MCIL | SCIL
    features: tuple[Feature, ...]
    costs: list[Cost]
    yardsticks: list[Yardstick | None]
    settings: Settings

    def identity(self) -> Identity:
        with precision(self.posed.problems[0].experiment.stepping):
            identity = identity_of(self.posed.problems, self.features, self.settings)
        if any(common := [each and plain(each.description()) for each in self.yardsticks]):
            identity.run["what the candidates have in common"] = common
        return identity


def plan(posed: Posed, yardstick: Yardstick | None = None) -> Run:
    problems, options, costs = posed.problems, posed.options, []
    with precision(problems[0].experiment.stepping):
        if isinstance(method := options.method, Emulated):
            features = _features_to_emulate(posed)
        else:
            method = method._settled()
            costs = [_costs.build(p, method, options.features, options.key) for p in problems]
            Plan(problems[-1], costs[-1], budget_of(costs[-1])).check()
            features = costs[0].norms
        yardsticks = [
            None if yardstick is None or yardstick.is_own(p, p.features(features)) else yardstick
            for p in problems
        ]
        observation = posed.candidate.observation
        settings = settings_of(
            problems[0], observation, method, features, options.key, options.max_steps
        )
    return Run(posed, method, features, costs, yardsticks, settings)


def _features_to_emulate(posed: Posed) -> tuple[Feature, ...]:
    problem = posed.problems[0]
    # 0.1.0 chose the same features for scaled data as for raw.
    scaled = problem.experiment.camera.normalise and not posed.as_released
    chosen = posed.options.features or problem.default_features(scaled=scaled)
    return problem.features(chosen).chosen
