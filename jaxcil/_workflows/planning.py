"""From what was asked to a run that is ready to start. Nothing here simulates."""

from typing import Any, NamedTuple

from .._features.vector import Feature
from .._files.measurement import Measurement
from .._pictures.finding import Choices
from .._problem.fingerprints import feature_fingerprints, fingerprints
from .._problem.problem import Problem, pose
from .._problem.shared_summaries import SharedSummaries
from .._results.records import Settings
from .._runtime.manifest import Identity
from .._solvers.batches import precision
from ..cil import Cost, _costs
from ..cil._plan import Plan, budget_of
from ..methods import Emulated
from .candidates import Candidate
from .settings import Options, identity_of, settings_of


def problems_of(
    candidate: Candidate, data: Measurement, options: Options, choices: Choices | None = None
) -> list[Problem]:
    model, prior, observation, _ = candidate
    stepping = options.solver, options.tolerance, options.max_steps
    return pose(model, data, prior, observation, *stepping, choices=choices)


class Run(NamedTuple):
    """A fit that is ready to start.

    Attributes:
        problems: one for each discretisation that may have made the data.
        costs: for each of them, if the method is one of the paper's.
        shared_summaries: for each; None unless a comparison needs features other than its own.
    """

    candidate: Candidate
    options: Options
    problems: list[Problem]
    features: tuple[Feature, ...]
    costs: list[Cost]
    shared_summaries: list[SharedSummaries | None]
    settings: Settings

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those about the data, which are known before any long work."""
        return self.problems[0].scene.warnings

    @property
    def reason(self) -> str:
        """Why a discretisation is taken, if only one is left in the end."""
        if self.candidate.observation.continuum is not None:
            return "as stated"
        if len(self.problems) > 1:
            return "decided from the data"
        return "the default for a picture, or an array of another shape"

    def identity(self) -> Identity:
        problem, last = self.problems[0], self.problems[-1]
        simulator, scene = problem.simulator, problem.scene
        also: dict[str, Any] = {
            "the file's gamma": simulator.camera.gamma and scene.source.gamma,
            "the nodes for the PDE itself": last.continuum and last.simulator.model.grid.shape,
        }
        if any(common := [each and each.description() for each in self.shared_summaries]):
            also["what the candidates have in common"] = common
        with precision(simulator.stepping):
            code = fingerprints(simulator.model.replace(grid=problem.model.grid))
            code |= feature_fingerprints(self.features, problem.data, problem.own_pixels)
        priors = problem.transform.priors
        return identity_of(self.settings, scene, problem.measured, priors, also, code)


def plan(
    candidate: Candidate,
    problems: list[Problem],
    options: Options,
    shared: SharedSummaries | None = None,
) -> Run:
    first, costs = problems[0], []
    with precision(first.simulator.stepping):
        if isinstance(options.method, Emulated):
            scaled = first.simulator.camera.normalise
            chosen = options.features or first.default_features(scaled=scaled)
            features = first.features(chosen).chosen
        else:
            options = options._replace(method=(method := options.method._settled()))
            costs = [_costs.build(p, method, options.features, options.key) for p in problems]
            Plan(problems[-1], costs[-1], budget_of(costs[-1])).check()
            features = costs[0].norms
        summaries = [
            None if shared is None or shared.is_own(p, p.features(features)) else shared
            for p in problems
        ]
    subject = first.model, first.transform, first.components, candidate.observation
    settings = settings_of(*subject, first.simulator.stepping, options, features)
    return Run(candidate, options, problems, features, costs, summaries, settings)
