"""The candidates' problems, in which all see the same data."""

import dataclasses
import functools

from .._files.measurement import Measurement
from .._pictures.finding import Choices
from .._problem.problem import Problem
from .candidates import Candidate
from .dropouts import Dropouts
from .planning import problems_of
from .settings import Options


def with_shared_data(
    candidates: dict[str, Candidate], data: Measurement, options: Options, dropouts: Dropouts
) -> dict[str, tuple[Candidate, list[Problem]]]:
    """All the models must see the same tiles, and if one takes the scale as arbitrary, all do."""

    def alone(_: str, candidate: Candidate) -> list[Problem]:
        if (rank := data.patterns.ndim - 2) != len(candidate.model.grid.shape):
            raise ValueError(f"The data are {rank}-D, and this model is not. Give it another grid.")
        return problems_of(candidate, data, options)

    separate = dropouts.map(alone, candidates)
    firsts = [problems[0] for problems in separate.values()]
    choices = functools.reduce(Choices.shared_with, (problem.choices for problem in firsts))
    normalise = any(problem.simulator.camera.normalise for problem in firsts)

    def together(name: str, own: list[Problem]) -> tuple[Candidate, list[Problem]]:
        candidate = candidates[name]
        if own[0].simulator.camera.normalise != normalise:
            scaled = dataclasses.replace(candidate.observation, normalise=True)
            candidate = candidate._replace(observation=scaled)
        elif own[0].choices.cuts_as(choices):
            return candidate, own
        return candidate, problems_of(candidate, data, options, choices)

    return dropouts.map(together, separate)
