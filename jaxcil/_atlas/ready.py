"""The atlases that come with the package. `make atlases` makes them."""

import functools
from pathlib import Path

from .. import models
from .._observation.options import Observation
from .._problem.box import as_prior
from .._problem.specimen import usual_priors
from .._runtime import netcdf
from ..models._random_field import RandomField
from .brief import Brief
from .camera import Camera
from .learnt import Learnt

FOLDER = Path(__file__).parent / "data"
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
def brief_of(kind: type[models.Model]) -> Brief:
    """With the model's defaults, and nothing stated of the picture."""
    model, unstated = kind(), Observation()
    priors = {k: as_prior(k, x) for k, x in model.default_prior.items() if k != "L"}
    return Brief(model, priors, usual_priors(model, priors, unstated), Camera.of(unstated, 0))


def difference(brief: Brief) -> str | None:
    """The first thing in which it asks for another atlas than its model's ready one."""
    usual = brief_of(type(brief.model)).described
    return next((part for part in usual if usual[part] != brief.described[part]), None)


def serves(brief: Brief) -> bool:
    return type(brief.model) in NAMES and difference(brief) is None


@functools.cache
def learnt(kind: type[models.Model]) -> Learnt:
    return Learnt.of(netcdf.read(path_of(kind), "learnt"))
