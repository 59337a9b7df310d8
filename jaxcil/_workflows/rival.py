"""The candidate that every comparison of a picture has."""

import dataclasses
from collections.abc import Collection

from .._observation.assumptions import is_photograph
from .._pictures.waves import waves_per_side
from ..models._random_field import RandomField
from .candidates import Candidate
from .photographs import Finder
from .settings import Options


def rival_for(candidates: Collection[Candidate], finder: Finder) -> Candidate | None:
    """A random field, through the same camera. None unless the data are a photograph."""
    flat = [each for each in candidates if len(each.model.grid.shape) == 2]
    if not flat or not finder.data.is_flat:
        return None
    model, _, given, _ = flat[0]
    if not is_photograph(model, scene := finder.scene(given), given):
        return None
    own = dict.fromkeys(["components", "side", "pixel_size", "age", "disorder"])
    field = RandomField(grid=model.grid, L=float(f"{waves_per_side(scene.whole):.3g}"))
    return Candidate(field, None, dataclasses.replace(given, **own))


def for_the_rival(options: Options) -> Options:
    """Its atlas solves nothing, so what was asked of the models' solves does not apply."""
    method = dataclasses.replace(options.method, simulations=None)
    return options._replace(method=method, solver=None, tolerance=None, max_steps=None)
