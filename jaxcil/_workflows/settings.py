"""What a run was asked to do: as its fit records it, and as its checkpoint knows it."""

import dataclasses
import hashlib
import importlib.metadata
import os
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._features.vector import Feature
from .._files.measurement import Measurement
from .._observation.options import Observation
from .._problem.posing import Problem
from .._results.description import plain
from .._results.records import Settings
from .._runtime.manifest import FILES, Identity
from ..methods import MCIL, SCIL, Emulated
from ..models._equations import a_time, rates, state_shape
from .fingerprints import fingerprints

_LIBRARIES = ("jaxcil", "jax", "diffrax", "equinox", "blackjax", "numpy")


def settings_of(
    problem: Problem,
    observation: Observation,
    method: Emulated | MCIL | SCIL,
    features: Sequence[Feature],
    key: np.ndarray,
    max_steps: int | None,
) -> Settings:
    model, stepping = problem.model, problem.experiment.stepping
    fitted = {
        k: problem.experiment.model.parameters[k]
        for k in problem.space.names
        if k in model.parameters
    }
    return plain(
        {
            "model": model.replace(**fitted),
            "components": problem.components,
            "observation": _without_arrays(observation),
            "method": method,
            "features": features,
            "solver": stepping.solver,
            "tolerance": stepping.rtol,
            "float64": stepping.float64,
            "key": key,
            "versions": {name: importlib.metadata.version(name) for name in _LIBRARIES},
            "max_steps": max_steps,
        }
    )


def _without_arrays(observation: Observation) -> Observation:
    if (mask := observation.mask) is None:
        return observation
    named = os.fspath(mask) if isinstance(mask, str | os.PathLike) else "an array"
    return dataclasses.replace(observation, mask=named)


def _checksum(array: np.ndarray) -> str:
    return hashlib.sha256(array.astype("<f4").tobytes()).hexdigest()[:16]


def data_of(problem: Problem) -> dict[str, Any]:
    return {"shape": list(problem.measured.shape), "checksum": _checksum(problem.measured)}


def _encoding(source: Measurement) -> dict[str, Any]:
    """The camera is inferred from this too, and not from the values alone."""
    blocks = source.jpeg and [_checksum(source.jpeg.table), *source.jpeg.lead]
    return {"were pictures": source.is_image, "JPEG blocks": blocks}


def identity_of(
    problems: list[Problem], features: Sequence[Feature], settings: Settings
) -> Identity:
    """Everything that must stay the same for a checkpoint's contents to be reused."""
    problem, nodes = problems[0], problems[-1].experiment.model.grid.shape
    model = problem.experiment.model
    shape = state_shape(model)
    # The one check of the equations that format 1 has, and the only one that built-in ones need.
    probe = 1 + np.sin(np.arange(np.prod(shape)).reshape(shape) / 7) / 10
    with jax.enable_x64():
        squares = np.square(jax.jit(lambda y: rates(model, a_time(model), y))(probe))
    # How the pattern was found does not matter, but what was found does.
    finding, seen = ("mask", "colormap", "panel"), problem.scene.seen
    run = {name: value for name, value in settings.items() if name != "versions"} | {
        "method": {k: v for k, v in settings["method"].items() if k not in ("steps", "budget")},
        "observation": {k: v for k, v in settings["observation"].items() if k not in finding},
        "data": data_of(problem),
        FILES: _encoding(problem.scene.source),
        "the mask's checksum": None if seen.all() else _checksum(seen),
        "the file's gamma": problem.experiment.camera.gamma and problem.scene.source.gamma,
        "the nodes for the PDE itself": nodes if problems[-1].continuum else None,
        "prior": plain(problem.space.priors),
        "the order of the parameters": problem.space.names,
        "model equations fingerprint": squares.reshape(len(probe), -1).mean(axis=1).tolist(),
    }
    return Identity(run, fingerprints(problem, features))
