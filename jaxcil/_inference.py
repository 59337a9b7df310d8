"""From a model and data to a `Fit`."""

import hashlib
import importlib.metadata
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ._checkpoint import Checkpoint
from ._description import plain
from ._emulation import method as emulation
from ._features.shape import default_features
from ._features.vector import Feature, Features, as_features
from ._fit import Fit
from ._keys import Key, key_data
from ._observation.assumptions import describe_unknown
from ._observation.camera import min_max
from ._observation.options import Observation
from ._problem.experiment import Observed
from ._problem.findings import Findings
from ._problem.posing import Problem, pose
from ._progress import Progress
from ._simulation import precision
from ._solvers.solve import Status, tally
from ._solvers.stepper import Stepper
from ._warnings import warnings_for
from .cil import _costs, _method
from .methods import MCIL, SCIL, Emulated, _from_name
from .models import Model

_LIBRARIES = ("jaxcil", "jax", "diffrax", "equinox", "blackjax", "numpy")


def infer(
    model: Model,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    method: str | Emulated | MCIL | SCIL = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Fit:
    """Find the parameters of `model` that could have produced `data`.

    Args:
        data: an array, a path, a folder, a glob, or a list of these; see `read_patterns`.
        prior: what to fit, by name; `model.default_prior` if not given. Each value is a pair
            (low, high), one of `jaxcil.priors`, or None for the default. For `L`, the default
            comes from the data's wavelength. Other parameters keep their values in `model`.
        observation: how the data were measured. What it leaves open is decided from the data.
        method: "emulated", "cil", "mcil", "scil", or one of `jaxcil.methods`.
        features: any of "values", "gradients", "spectrum", "moments", "profile" and "coarse",
            the norms in `jaxcil.cil.distances`, and JAX functions from one pattern to a vector.
            The paper's methods take only norms.
        solver, tolerance: as `solver` and `rtol` in `simulate`.
        key: the same key gives the same fit.
        checkpoint: a folder to save in as the run goes. The same call resumes from it.
    """
    method, key = _from_name(method), np.asarray(key_data(key))
    problem = pose(model, data, prior, observation, solver, tolerance)
    reporter = Progress(progress)
    with precision(problem.experiment.stepping):
        if isinstance(method, Emulated):
            default = default_features(problem.data.shape[1:])
            chosen = default if features is None else as_features(features)
            vector = Features(chosen, problem.components, problem.smooth)
        else:
            cost = _costs.build(problem, method, features, key)
            chosen = cost.norms
        settings = _settings(problem, observation or Observation(), method, chosen, key)
        store = (
            Checkpoint()
            if checkpoint is None
            else Checkpoint(checkpoint, _identity(problem, settings))
        )
        if store.resumed:
            reporter.say(f"Resuming from {checkpoint}.")
        if isinstance(method, Emulated):
            found = emulation.run(problem, vector, method, key, store, reporter)
        else:
            found = _method.run(problem, cost, key, store, reporter)
        return _assemble(problem, found, settings)


def _settings(
    problem: Problem,
    observation: Observation,
    method: Any,
    features: Sequence[Feature],
    key: np.ndarray,
) -> dict[str, Any]:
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
            "observation": observation,
            "method": method,
            "features": features,
            "solver": stepping.solver,
            "tolerance": stepping.rtol,
            "float64": stepping.float64,
            "key": key,
            "versions": {name: importlib.metadata.version(name) for name in _LIBRARIES},
        }
    )


def _identity(problem: Problem, settings: dict[str, Any]) -> dict[str, Any]:
    """Everything that must stay the same for a checkpoint's contents to be reused."""
    model = problem.experiment.model
    shape = (len(model.components), *model.grid.shape)
    # Equations have no name to compare, so compare what they do to a fixed state.
    probe = 1 + np.sin(np.arange(np.prod(shape)).reshape(shape) / 7) / 10
    with jax.enable_x64():
        rates = np.square(jax.jit(lambda y: model.rhs(y))(probe)).reshape(len(probe), -1)
    digest = hashlib.sha256(problem.measured.astype("<f4").tobytes()).hexdigest()[:16]
    return {name: value for name, value in settings.items() if name != "versions"} | {
        "method": {name: value for name, value in settings["method"].items() if name != "steps"},
        "data": {"shape": problem.measured.shape, "checksum": digest},
        "prior": plain(problem.space.priors),
        "the order of the parameters": problem.space.names,
        "model equations fingerprint": rates.mean(axis=1).tolist(),
    }


def _assemble(problem: Problem, found: Findings, settings: dict[str, Any]) -> Fit:
    space = problem.space
    with jax.enable_x64():
        rhat, ess = map(np.asarray, _mixing(found.draws))
    draws, best = space.named(found.draws), space.named(found.best)
    fitted = [name for name in space.names if name in problem.model.parameters]
    estimate = {name: float(best[name]) for name in fitted}
    predicted, polarity = _in_the_datas_polarity(problem, found.predicted)
    counts = {
        name: count + found.counts[name] for name, count in tally(found.predicted.status).items()
    }
    nuisance = {name: x for name, x in draws.items() if name not in fitted}
    return Fit(
        samples={name: draws[name] for name in fitted},
        nuisance=nuisance,
        map=estimate,
        p_value=found.p_value,
        warnings=list(warnings_for(found, space, rhat, ess)),
        assumptions=problem.notes
        + [*map(describe_unknown, nuisance, nuisance.values())]
        + polarity,
        residuals=found.residuals,
        diagnostics=found.diagnostics
        | {
            "rhat": dict(zip(space.names, rhat.tolist())),
            "ess": dict(zip(space.names, ess.tolist())),
            "simulations": counts,
        },
        data=np.stack([min_max(x) for x in problem.measured])
        if problem.experiment.camera.normalise
        else problem.measured,
        predicted=predicted,
        model=problem.model.replace(**estimate),
        prior={name: space.priors[name] for name in fitted},
        settings=settings,
    )


@jax.jit
def _mixing(draws: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Split R-hat and effective sample size, which also notice a chain that drifts."""
    import blackjax  # not at the top, since importing it starts JAX's backend

    half = draws.shape[1] // 2
    halves = draws[:, : 2 * half].reshape(-1, half, draws.shape[2])
    rhat = blackjax.diagnostics.potential_scale_reduction(halves)
    return rhat.ravel(), blackjax.diagnostics.effective_sample_size(halves).ravel()


def _in_the_datas_polarity(problem: Problem, predicted: Observed) -> tuple[np.ndarray, list[str]]:
    """The predicted patterns that formed, and a note on the polarity if it was unknown."""
    patterns, status, turned, _ = predicted
    formed = status == Status.FINISHED
    if problem.experiment.camera.invert is not None or not formed.any():
        return patterns[formed], []
    data_turned = problem.turned.mean() > 0.5
    inverted = np.mean(turned[formed] != data_turned)
    name = problem.components[0]
    note = (
        f"high {name} appears dark: the picture is inverted"
        if inverted > 0.85
        else f"high {name} appears bright"
        if inverted < 0.15
        else "the picture fits about as well inverted, so both polarities were allowed"
    )
    return (1 - patterns if data_turned else patterns)[formed], [note]
