"""One way to turn a measurement into features, for models that would each choose their own."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._features.norms import NORMS
from .._features.shape import default_features
from .._features.vector import Feature, Features
from .._grids import series
from .._observation.camera import Camera
from .._observation.view import ContinuumView
from .._pictures.pixels import shrink
from .problem import Problem
from .simulator import standardise


class SharedSummaries(NamedTuple):
    """It keeps only the scales that every model's grid resolves.

    Attributes:
        measured: the data, at its resolution.
    """

    camera: Camera
    features: Features
    measured: np.ndarray

    @classmethod
    def among(cls, problems: Sequence[Problem], chosen: Sequence[Feature]) -> "SharedSummaries":
        """The `problems` share their scene. Norms are left out: each fit has its own reference."""
        coarsest = min(problems, key=_detail)
        camera, shape = coarsest.simulator.camera, coarsest.data.shape[1:]
        if isinstance(camera.view, ContinuumView):
            modes = np.min([_modes(problem) for problem in problems], axis=0)
            filters = tuple(map(series.low_pass, shape[1:], modes))
            view = dataclasses.replace(camera.view, filters=filters)
            camera = dataclasses.replace(camera, view=view)
        directed = any(problem.directed for problem in problems)
        usual = default_features(shape, scaled=camera.normalise, directed=directed)
        features = coarsest.features(tuple(f for f in chosen if f not in NORMS) or usual)
        smooth = tuple(map(all, zip(*(problem.smooth for problem in problems))))
        return cls(camera, dataclasses.replace(features, smooth=smooth), coarsest.measured)

    def of_data(self) -> np.ndarray:
        return self(self.measured.astype(float)).astype(float)

    def __call__(self, recorded: np.ndarray, masks: Any = None) -> np.ndarray:
        """The features of each of these measurements, which are reduced as the data were."""
        if recorded.shape[2:] != (shape := self.measured.shape[2:]):
            reduce = series.truncate if isinstance(self.camera.view, ContinuumView) else shrink
            recorded = reduce(recorded, shape)
        return self.features.of_each(standardise(self.camera, recorded, masks)[0], masks)

    def is_own(self, problem: Problem, features: Features) -> bool:
        """Whether these are the features that the problem's fit takes anyway."""
        return not features.norms and np.array_equal(features.of_each(problem.data), self.of_data())

    def description(self) -> dict[str, Any]:
        view = self.camera.view
        return {
            "pixels": self.measured.shape[2:],
            "modes": view.modes if isinstance(view, ContinuumView) else None,
            "features": self.features.chosen,
            "smooth": self.features.smooth,
            "either polarity": self.camera.invert is None,
        }


def _modes(problem: Problem) -> tuple[int, ...]:
    view = problem.simulator.camera.view
    return view.modes if isinstance(view, ContinuumView) else problem.data.shape[2:]


def _detail(problem: Problem) -> tuple[Any, ...]:
    """How much of the data a problem keeps."""
    camera = problem.simulator.camera
    knows = camera.invert is not None, camera.lighting is None, camera.mask is None
    return not problem.continuum, problem.data[0].size, *knows
