"""Posing the candidates' problems, so that all see the same data."""

import dataclasses
import functools

from .._files.measurement import Measurement
from .._pictures.finding import Choices
from .candidates import Candidate
from .planning import Posed
from .settings import Options
from .survivors import Survivors


def pose_alike(
    candidates: dict[str, Candidate], data: Measurement, options: Options, survivors: Survivors
) -> dict[str, Posed]:
    """All the models must see the same tiles, and if one takes the scale as arbitrary, all do."""

    def alone(_: str, candidate: Candidate) -> Posed:
        if (rank := data.patterns.ndim - 2) != len(candidate.model.grid.shape):
            raise ValueError(f"The data are {rank}-D, and this model is not. Give it another grid.")
        return Posed.of(candidate, data, options)

    posed = survivors.map(alone, candidates)
    firsts = [each.problems[0] for each in posed.values()]
    choices = functools.reduce(Choices.shared_with, (problem.choices for problem in firsts))
    normalise = any(problem.experiment.camera.normalise for problem in firsts)

    def alike(_: str, own: Posed) -> Posed:
        candidate, problem = own.candidate, own.problems[0]
        if problem.experiment.camera.normalise != normalise:
            scaled = dataclasses.replace(candidate.observation, normalise=True)
            candidate = candidate._replace(observation=scaled)
        elif problem.choices.cuts_as(choices):
            return own
        return Posed.of(candidate, data, options, choices)

    return survivors.map(alike, posed)
