"""All that decides which atlas is made."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._grids.grid import Grid
from .._problem.description import plain
from .._problem.fingerprints import equations_digest
from .._problem.linear_theory import LOOKED_AT, fastest_waves
from .._problem.problem import as_simulated, stepping_for
from .._problem.ranges import points_of
from .._problem.simulator import Solver
from .._problem.specimen import DISORDER, Disorder
from .._problem.transform import Prior, PriorTransform
from .._runtime import cache
from .._solvers.stepper import Stepper
from ..models import Model
from ..models._random_field import RandomField
from . import table
from .camera import Camera
from .table import Recipe

NODES = (64, 96, 128)  # a side. The solves of one grid are checked on the next.

_SOURCES = (
    *table.SOURCES,
    *("_atlas/*.py", "_features/*.py", "_observation/effects/*.py", "_pictures/waves.py"),
    *("_pictures/pixels.py", "_problem/problem.py", "_problem/ranges.py", "_statistics/*.py"),
)
_WAVES = 5.0  # along the side of a solve, which is a little more than a tile shows
_LOOKS, _FEWEST_WAVES = 8, 4  # batches of points in which so many growing waves are looked for


@dataclasses.dataclass(frozen=True)
class Specification:
    """All that an atlas's networks depend on. The model's `L` and its grid are not among that.

    Attributes:
        specimen: the priors of its age and its disorder.
        simulations: the most to run; None for as many as the checks ask.
    """

    model: Model
    priors: Mapping[str, Prior]
    specimen: Mapping[str, Prior]
    camera: Camera
    solver: Stepper | None = None
    tolerance: float | None = None
    max_steps: int | None = None
    simulations: int | None = None
    key: tuple[int, ...] = (0, 0)

    @functools.cached_property
    def simulated(self) -> Model:
        return as_simulated(self.model.replace(grid=square(NODES[0]), L=1.0), self.transform)

    @functools.cached_property
    def transform(self) -> PriorTransform:
        return PriorTransform({**self.priors, **self.specimen})

    @functools.cached_property
    def described(self) -> dict[str, Any]:
        """As plain data, in parts that a message can name."""
        model = self.simulated
        parts = {
            "prior": list(self.priors.items()),
            "range of ages": self.specimen,
            "fixed values": [model, model.components, model.tolerance, model.implicit],
            "camera": self.camera,
            "solver": [self.solver, self.tolerance, self.max_steps],
            "number of simulations": self.simulations,
            "key": self.key,
        }
        return plain(parts)

    @functools.cached_property
    def name(self) -> str:
        code = equations_digest(self.simulated), cache.source_digest(*_SOURCES)
        return f"networks-{cache.digest(self.described, code)}"

    @functools.cached_property
    def side(self) -> float:
        """Of a typical solve. NaN if linear theory shows no wave that grows."""
        if isinstance(self.model, RandomField):
            return _WAVES
        points, found = points_of(self.priors, _LOOKS * LOOKED_AT), np.empty(0)
        for look in range(_LOOKS):
            if len(found) < _FEWEST_WAVES:
                some = {k: x[look::_LOOKS] for k, x in points.items()}
                lengths = fastest_waves(self.simulated, some).wavelength
                found = np.r_[found, lengths[np.isfinite(lengths)]]
        return float(f"{_WAVES * np.median(found):.3g}") if len(found) else np.nan

    def recipe(self, nodes: int) -> Recipe:
        model = self.simulated.replace(grid=square(nodes), L=np.array(self.side))
        stepping = stepping_for(model, self.solver, self.tolerance, self.max_steps, continuum=True)
        disorder = Disorder.of(self.priors, _WAVES) if DISORDER in self.specimen else None
        solver = Solver(model, stepping, square(NODES[0]), np.array(1.0), disorder)
        return Recipe(solver, self.transform, self.key, _WAVES)


def square(nodes: int) -> Grid:
    return Grid((nodes, nodes), periodic=True, spectral=True)
