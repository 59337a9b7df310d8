"""From what was asked to a run that is ready to start. Nothing here simulates."""

from typing import Any, NamedTuple

from .._features.vector import Feature
from .._files.measurement import Measurement
from .._pictures.finding import Choices
from .._problem.fingerprints import feature_fingerprints, fingerprints
from .._problem.posing import Problem, pose
from .._problem.yardstick import Yardstick
from .._results.records import Settings
from .._runtime.manifest import Identity
from .._solvers.batches import precision
from ..cil import Cost, _costs
from ..cil._plan import Plan, budget_of
from ..methods import MCIL, SCIL, Emulated
from .candidates import Candidate
from .settings import Options, identity_of, settings_of


class Posed(NamedTuple):
    """One model and the data.

    Attributes:
        problems: one for each possible reading of the data.
        reason: why a reading is taken, if only one is left in the end.
    """

    candidate: Candidate
    data: Measurement
    options: Options
    problems: list[Problem]
    reason: str

    @classmethod
    def of(
        cls,
        candidate: Candidate,
        data: Measurement,
        options: Options,
        choices: Choices | None = None,
    ) -> "Posed":
        model, prior, observation, _ = candidate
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
        problem, last = self.posed.problems[0], self.posed.problems[-1]
        experiment, scene = problem.experiment, problem.scene
        also: dict[str, Any] = {
            "the file's gamma": experiment.camera.gamma and scene.source.gamma,
            "the nodes for the PDE itself": last.continuum and last.experiment.model.grid.shape,
        }
        if any(common := [each and each.description() for each in self.yardsticks]):
            also["what the candidates have in common"] = common
        with precision(experiment.stepping):
            code = fingerprints(experiment.model.replace(grid=problem.model.grid))
            code |= feature_fingerprints(self.features, problem.data, problem.own_pixels)
        return identity_of(self.settings, scene, problem.measured, problem.space.priors, also, code)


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
    first, options = problems[0], options._replace(method=method)
    subject = first.model, first.space, first.components, posed.candidate.observation
    settings = settings_of(*subject, first.experiment.stepping, options, features)
    return Run(posed, method, features, costs, yardsticks, settings)


def _features_to_emulate(posed: Posed) -> tuple[Feature, ...]:
    problem = posed.problems[0]
    scaled = problem.experiment.camera.normalise
    chosen = posed.options.features or problem.default_features(scaled=scaled)
    return problem.features(chosen).chosen
