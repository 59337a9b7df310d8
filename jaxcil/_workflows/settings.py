"""What a run was asked to do: as its fit records it, and as its checkpoint knows it."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._features.vector import Feature, as_features
from .._files.measurement import Measurement
from .._observation.options import Observation
from .._pictures.scene import Scene
from .._problem.description import plain
from .._problem.problem import at_the_centre
from .._problem.transform import PriorTransform, is_own
from .._results.records import Settings
from .._runtime import provenance
from .._runtime.keys import Key, key_data
from .._runtime.manifest import Fingerprints, Identity
from .._solvers.stepper import Stepper
from .._solvers.stepping import Stepping
from ..methods import MCIL, SCIL, Emulated, _from_name
from ..models import Model
from ..models._typed import Typed

_LIBRARIES = ("jaxcil", "jax", "diffrax", "equinox", "blackjax", "numpy")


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
        features: Sequence[Feature] | None = None,
        solver: Stepper | None = None,
        tolerance: float | None = None,
        max_steps: int | None = None,
        key: Key = 0,
    ) -> "Options":
        chosen = None if features is None else as_features(features)
        words = np.asarray(key_data(key))
        return cls(_from_name(method), chosen, solver, tolerance, max_steps, words)


def settings_of(
    model: Model,
    transform: PriorTransform,
    components: Sequence[str],
    observation: Observation,
    stepping: Stepping | None,
    options: Options,
    features: Sequence[Feature],
) -> Settings:
    """Without a `stepping`, nothing is said of the solver."""
    found = {
        "model": at_the_centre(
            model, PriorTransform({k: x for k, x in transform.priors.items() if is_own(k)})
        ),
        "components": components,
        "observation": _without_arrays(observation),
        "method": options.method,
        "features": features,
        "key": options.key,
        "versions": _versions(),
    }
    if stepping is not None:
        found |= {"solver": stepping.solver, "tolerance": stepping.rtol}
        found |= {"float64": stepping.float64, "max_steps": options.max_steps}
    settings = plain(found | provenance.record())
    if isinstance(model, Typed):
        settings["model"]["text"] = model.text
    return settings


@functools.cache
def _versions() -> dict[str, str]:
    return {name: importlib.metadata.version(name) for name in _LIBRARIES}


def _without_arrays(observation: Observation) -> Observation:
    if (mask := observation.mask) is None:
        return observation
    named = os.fspath(mask) if isinstance(mask, str | os.PathLike) else "an array"
    return dataclasses.replace(observation, mask=named)


def _checksum(array: np.ndarray) -> str:
    return hashlib.sha256(array.astype("<f4").tobytes()).hexdigest()[:16]


def _encoding(source: Measurement) -> dict[str, Any]:
    """The camera is inferred from this too, and not from the values alone."""
    blocks = source.jpeg and [_checksum(source.jpeg.table), *source.jpeg.lead]
    return {"were pictures": source.is_image, "JPEG blocks": blocks}


def identity_of(
    settings: Settings,
    scene: Scene,
    measured: np.ndarray,
    priors: Mapping[str, Any],
    also: dict[str, Any],
    code: Fingerprints,
) -> Identity:
    """Everything that must stay the same for a checkpoint's contents to be reused."""
    # How the pattern was found does not matter, but what was found does.
    finding = "mask", "region", "colormap", "panel"
    run = {k: v for k, v in settings.items() if k not in ("versions", "call", "inputs")} | {
        "model": {k: v for k, v in settings["model"].items() if k != "text"},  # `code` has it
        "method": {k: v for k, v in settings["method"].items() if k not in ("steps", "budget")},
        "observation": {k: v for k, v in settings["observation"].items() if k not in finding},
        "data": {"shape": list(measured.shape), "checksum": _checksum(measured)},
        "the files": _encoding(scene.source),
        "the mask's checksum": None if scene.seen.all() else _checksum(scene.seen),
        "prior": plain(priors),
        "the order of the parameters": list(priors),
    }
    return Identity(run | plain(also), code)
