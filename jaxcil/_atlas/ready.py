"""The atlases that come with the package. `make atlases` makes them."""

import functools
from pathlib import Path

from .. import models
from .._observation.options import Observation
from .._problem.specimen import usual_priors
from .._problem.transform import as_prior
from .._runtime import netcdf
from ..models._random_field import RandomField
from .camera import Camera
from .estimator import Estimator
from .specification import Specification

FOLDER: Path = Path(__file__).parent / "data"
NAMES: dict[type[models.Model], str] = {
    models.FitzHughNagumo: "fitzhugh-nagumo",
    models.GiererMeinhardt: "gierer-meinhardt",
    models.Brusselator: "brusselator",
    models.LengyelEpstein: "lengyel-epstein",
    models.Schnakenberg: "schnakenberg",
    models.Klausmeier: "klausmeier",
    models.SwiftHohenberg: "swift-hohenberg",
    RandomField: "random-field",
}


def path_of(kind: type[models.Model]) -> Path:
    return FOLDER / f"{NAMES[kind]}.nc"


@functools.cache
def specification_of(kind: type[models.Model]) -> Specification:
    """With the model's defaults, and nothing stated of the picture."""
    model, unstated = kind(), Observation()
    priors = {k: as_prior(k, x) for k, x in model.default_prior.items() if k != "L"}
    return Specification(
        model, priors, usual_priors(model, priors, unstated), Camera.of(unstated, 0)
    )


def difference(spec: Specification) -> str | None:
    """The first thing in which it asks for another atlas than its model's ready one."""
    usual = specification_of(type(spec.model)).described
    return next((part for part in usual if usual[part] != spec.described[part]), None)


def serves(spec: Specification) -> bool:
    return type(spec.model) in NAMES and difference(spec) is None


@functools.cache
def estimator(kind: type[models.Model]) -> Estimator:
    return Estimator.of(netcdf.read(path_of(kind), "learnt"))
