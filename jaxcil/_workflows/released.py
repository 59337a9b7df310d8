"""Checkpoints from jaxcil 0.1.0: resumed with its settings, or left beside a new run."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array

from .._observation.options import Observation
from .._problem.posing import Problem
from .._runtime.keys import draw_keys, generator
from .._runtime.manifest import RELEASED_CAMERA, manifest_in
from .._runtime.progress import insist
from .._solvers.stabilised import RKC2
from .._solvers.stepping import MOST_STEPS, overflows_float32
from ..initial import ScaledNoise, UniformNoise
from ..methods import MCIL, SCIL, Emulated
from ..models import Model, ReactionDiffusion
from ..models._calling import is_timed, takes_state
from ..models._scale import is_built_in, is_ordinary, scales
from ..models._transport import is_number
from .candidates import Candidate
from .planning import Posed
from .settings import data_of

CORRECTED = "corrected"  # the folder for a run that starts afresh beside one of 0.1.0

_STEPS = 4096  # the usual limit then
_CHAIN_STEPS = 3000  # by default
_STREAM = "e7ee6b210004"  # what `_stream` gave with the NumPy of that time
_AS_RELEASED = "as in the checkpoint from jaxcil 0.1.0; in a new folder, the data would decide"
_AFRESH = "the checkpoint from jaxcil 0.1.0 assumed otherwise, so the run started afresh beside it"
_READ_OTHERWISE = (
    "took all of the data, as made on the model's grid. They are now read otherwise",
    ' continuum=False resumes it, with a mask that is true everywhere and colormap="gray" if the '
    "picture has margins or false colour.",
)

Folder = str | os.PathLike | None


def reconcile(posed: Posed, checkpoint: Folder) -> tuple[Posed, Folder]:
    """What to run, and where. Both stay as they are, unless 0.1.0 started the checkpoint."""
    if checkpoint is None or (found := manifest_in(Path(checkpoint))) is None or found.version > 1:
        return posed, checkpoint
    if (why := _correction(posed.problems[0], found.run)) is None:
        return _as_it_was(posed, found.run), checkpoint
    return posed._replace(reason=f"{posed.reason}; {_AFRESH}"), _beside(checkpoint, why)


def _as_it_was(posed: Posed, earlier: dict[str, Any]) -> Posed:
    (model, prior, observation), options = posed.candidate, posed.options
    options = options._replace(
        method=_as_printed(options.method),
        solver=options.solver or (None if model.implicit else RKC2()),  # the only two that it chose
        key=_as_keyed(options.key, earlier),
    )
    again = Posed.of(
        Candidate(_as_started(model), prior, _as_observed(observation)), posed.data, options
    )
    differs = len(posed.problems) > 1 or posed.problems[0].experiment.camera.drawn
    return again._replace(
        problems=list(map(_as_solved, again.problems)),
        reason=_AS_RELEASED if differs else posed.reason,
        as_released=True,
    )


def _correction(problem: Problem, earlier: dict[str, Any]) -> tuple[str, str] | None:
    """Why the checkpoint's results mean something else now, and any way to resume it even so."""
    model = problem.experiment.model
    if earlier["model"]["grid"]["periodic"] is True and model.grid.periodic is not True:
        return "took a grid with any `periodic` tuple as periodic on both axes", ""
    if (fault := _fault(model)) is not None:
        return fault, ""
    source = problem.scene.source
    if not source.is_image and np.all(source.patterns[0] % 1 == 0):
        return "took these very large values for the grey levels of a picture", ""
    if problem.continuum or not problem.scene.as_stored:
        return _READ_OTHERWISE
    if (source.from_files or source.notes) and earlier["data"] != data_of(problem):
        return "read these data otherwise, or was given others", ""
    if source.jpeg is not None and source.jpeg.turned:
        return "did not turn this JPEG's blocks with its picture", ""
    if "bootstrap" in earlier["method"] and _stream() != _STREAM:
        return "did not keep the points of its search, and NumPy would now draw others", ""
    return None


def _stream() -> str:
    """A digest of each kind of draw that the paper's search makes."""
    rng = generator(0, 1)
    draws = [rng.uniform(-1, 1, 3), rng.choice(9, 3), rng.choice(9, 2, replace=False)]
    draws += [rng.random(3), rng.integers(4, size=3), draw_keys(rng, 1)[0]]
    return hashlib.sha256(np.concatenate(draws).astype("<f8").tobytes()).hexdigest()[:12]


def _fault(model: Any) -> str | None:
    if is_timed(model):
        return "kept this model's time at zero"
    if isinstance(model, ReactionDiffusion) and (
        takes_state(model.diffusion) or not all(map(is_number, model.diffusion()))
    ):
        return "did not conserve mass where the diffusivity varies"
    if is_built_in(model):
        return None
    size, steady, old = map(np.asarray, _starting_points(model))
    if overflows_float32(model, 1) or np.any((size < 1) & ~is_ordinary(size)):
        return "had tolerances and noise that did not suit this model's units"
    if np.any(np.abs(steady - old) > 0.01 * size):
        return "started this model from another steady state"
    return None


@eqx.filter_jit
def _starting_points(model: Any) -> tuple[Array, Array, Array]:
    """Each component's scale, the steady state, and the one that 0.1.0 took."""
    fields = jnp.stack([jnp.full(model.grid.shape, s, float) for s in model.steady_state()])
    old = steady = fields.reshape(len(fields), -1).mean(axis=1)
    if type(model).steady_state is ReactionDiffusion.steady_state:
        solver: optx.LevenbergMarquardt = optx.LevenbergMarquardt(rtol=1e-6, atol=1e-6)
        guess = jnp.ones(len(steady))
        old = optx.root_find(
            lambda u, _: model._uniform_kinetics(u), solver, guess, throw=False
        ).value
    return scales(model, fields), steady, old


def _beside(checkpoint: str | os.PathLike, why: tuple[str, str]) -> Path:
    folder = Path(checkpoint) / CORRECTED
    if manifest_in(folder) is None:
        insist(
            f"The checkpoint in {checkpoint} is from jaxcil 0.1.0, which {why[0]}, so this run "
            f"starts afresh in {folder}. The old one is kept.{why[1]}"
        )
    return folder


def _as_keyed(key: np.ndarray, earlier: dict[str, Any]) -> np.ndarray:
    """Without its upper half, if that was dropped, as it was from an integer."""
    halved = key * np.array([0, 1], key.dtype)
    return halved if earlier["key"] == halved.tolist() else key


def _as_observed(observation: Observation) -> Observation:
    """With what 0.1.0 took for granted, wherever the user has said nothing else."""
    unsaid = {k: v for k, v in RELEASED_CAMERA.items() if getattr(observation, k) is None}
    return dataclasses.replace(observation, continuum=False, **unsaid)  # type: ignore[arg-type]


def _as_started(model: Model) -> Model:
    """With its default noise, which was the same in any units."""
    scaled = isinstance(model.initial, ScaledNoise)
    return model.replace(initial=UniformNoise()) if scaled else model


def _as_solved(problem: Problem) -> Problem:
    """With its tolerances and its limit on steps, and with features in the data's own units."""
    stepping = problem.experiment.stepping
    usual = stepping.grows and stepping.max_steps < MOST_STEPS
    stepping = dataclasses.replace(
        stepping, atol=stepping.rtol, max_steps=_STEPS if usual else stepping.max_steps, grows=False
    )
    experiment = dataclasses.replace(problem.experiment, stepping=stepping)
    return dataclasses.replace(problem, experiment=experiment, units=None, directed=False)


def _as_printed(method: Emulated | MCIL | SCIL) -> Emulated | MCIL | SCIL:
    """The only form of the paper's methods that 0.1.0 had."""
    if isinstance(method, Emulated):
        return method
    if not method._settled().printed:
        insist(
            "The checkpoint is from jaxcil 0.1.0, so this run keeps the printed algorithm, whose "
            "chains mix poorly. A new folder would get the present defaults."
        )
    return dataclasses.replace(method, printed=True, steps=method.steps or _CHAIN_STEPS)
