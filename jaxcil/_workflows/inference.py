"""From a model and data to a `Fit`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from .._features.vector import Feature
from .._files.reading import measure
from .._observation.options import Observation
from .._results.atlas import Atlas
from .._results.fit import Fit
from .._runtime.checkpoint import opened
from .._runtime.keys import Key
from .._runtime.progress import Progress
from .._runtime.provenance import recorded
from .._solvers.stepper import Stepper
from ..methods import MCIL, SCIL, Emulated
from ..models import Model
from ..models._mistakes import check_model
from .answering import fit_photograph
from .candidates import candidate_for
from .fitting import carry_out
from .photographs import Finder, Photograph
from .planning import plan, problems_of
from .settings import Options


@recorded
def infer(
    model: Model | Atlas,
    data: Any,
    *,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    method: str | Emulated | MCIL | SCIL = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Fit:
    """Find the parameters of `model` that could have produced `data`.

    A photograph is answered by the model's atlas, which is made when it is first needed and then
    kept in the user's cache. Other data get rounds of simulations of their own.

    Args:
        model: or an atlas from `train` or `load`, which brings its prior and observation.
        data: an array, a path, a folder, a glob, or a list of these; see `read_patterns`.
        prior: what to fit, by name; `model.default_prior` if not given. Each value is a pair
            (low, high), one of `jaxcil.priors`, a frozen `scipy.stats` distribution, or None for
            the default. For `L`, the default comes from the data's wavelength. Other parameters
            keep their values in `model`.
        observation: how the data were measured. What it leaves open is decided from the data.
        method: "emulated", "cil", "mcil", "scil", or one of `jaxcil.methods`.
        features: any of "values", "gradients", "spectrum", "moments", "profile", "coarse" and
            "direction", the norms in `jaxcil.cil.distances`, and JAX functions from one pattern to
            a vector. The paper's methods take only norms.
        solver, tolerance, max_steps: as `solver`, `rtol` and `max_steps` in `simulate`.
        key: the same key gives the same fit.
        checkpoint: a folder to save in as the run goes. The same call resumes from it.
    """
    options = Options.of(method, features, solver, tolerance, max_steps, key)
    candidate = candidate_for(model, prior, observation)
    if candidate.atlas is None:
        check_model(candidate.model)
    measurement = measure(data, candidate.model, candidate.observation.components)
    with Progress(progress) as reporter:
        if (photograph := Photograph.of(candidate, Finder(measurement), options)) is not None:
            reporter.say(*photograph.scene.warnings)
            with opened(checkpoint, photograph.identity) as store:
                return fit_photograph(photograph, store, reporter).fit
        run = plan(candidate, problems_of(candidate, measurement, options), options)
        reporter.say(*run.warnings)
        with opened(checkpoint, run.identity) as store:
            if store.resumed:
                reporter.say(f"Resuming from {checkpoint}.")
            return carry_out(run, store, reporter)
