"""From a model to an `Atlas`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import stability
from .._atlas.camera import Camera
from .._atlas.screening import starts_from_noise
from .._atlas.specification import Specification
from .._atlas.table import Recipe, tabulate
from .._atlas.training import found_or_made, is_possible
from .._observation.assumptions import components_shown
from .._observation.options import Observation
from .._problem.failures import NoPatterns
from .._problem.fingerprints import equations_digest
from .._problem.problem import as_simulated, at_the_centre, stepping_for, try_out
from .._problem.ranges import chosen_priors
from .._problem.simulator import Solver
from .._problem.specimen import usual_priors
from .._problem.transform import Prior, PriorTransform, as_prior
from .._results.atlas import Atlas
from .._runtime.keys import Key
from .._runtime.progress import Progress
from .._runtime.provenance import recorded
from .._runtime.store import Store
from .._solvers.batches import with_array_parameters
from .._solvers.status import tally
from .._solvers.stepper import Stepper
from .._solvers.stepping import Stepping
from .._solvers.structure import form_of
from ..methods import Emulated
from ..models import Model
from ..models._mistakes import check_model
from .candidates import Candidate, candidate_for
from .settings import Options, settings_of

_FIRST_ROUND = 512  # solves, if there are no networks to train


@recorded
def train(
    model: Model | Atlas,
    *,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    simulations: int | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    progress: bool = True,
) -> Atlas:
    """Simulate `model` all over its prior, and learn to fit any photograph. No data are needed.

    `infer` does this by itself when it first needs to, and both keep their work in the cache.

    Args:
        observation: what holds for all the pictures. Its `gamma`, `stretch`, `mottling`, `invert`
            and `components` are built into the atlas, and so is an `age` that is far from `t_end`.
            The rest can be stated again in a fit.
        simulations: the most to run. By default 1,024 for each parameter up to four, and 2,048
            more; and twice that if the networks fail their check.

    The other arguments are those of `infer`.
    """
    options = Options.of(Emulated(simulations=simulations), None, solver, tolerance, max_steps, key)
    candidate = candidate_for(model, prior, observation)
    check_model(model := candidate.model)
    if (given := candidate.observation).mask is not None or given.region is not None:
        raise ValueError(
            "A mask or a region belongs to a picture, not an atlas. Give it to `infer`."
        )
    priors, store, words = priors_of(candidate), Store(), tuple(options.key.tolist())
    components = given.components or model.components[:1]
    components_shown(model, given, len(components), "The observation")
    stepping = Stepping.choose(model, solver, tolerance, None, max_steps)
    with Progress(progress) as reporter:
        spec = specification_for(candidate, options, words) if len(components) == 1 else None
        if spec is not None and suits_networks(spec) and is_possible(spec):
            estimator, solves = found_or_made(spec, store, reporter), {}
        else:
            _first_round(model, priors, options, store, reporter)
            estimator, solves = None, store.used
    fitted = PriorTransform({name: prior for name, prior in priors.items() if prior is not None})
    centred = with_array_parameters(at_the_centre(model, fitted))
    return Atlas(
        prior=priors,
        observation=given,
        settings=settings_of(model, fitted, components, given, stepping, options, []),
        _model=model,
        _equations=equations_digest(centred),
        _estimator=estimator,
        _solves=solves,
    )


def priors_of(candidate: Candidate) -> dict[str, Prior | None]:
    """That of `L` may be left open."""
    priors = chosen_priors(candidate.model, candidate.prior, candidate.observation)
    return {k: None if given is None else as_prior(k, given) for k, given in priors.items()}


def suits_networks(spec: Specification) -> bool:
    """Whether the model's photographs are like parts of a periodic box, turned to any angle."""
    model = spec.model
    if len(model.grid.shape) != 2 or not spec.priors or not stability._applies(model):
        return False
    uniform = form_of(model).uniform and starts_from_noise(model)
    return uniform and not try_out(model, spec.priors).placed


def specification_for(
    candidate: Candidate, options: Options, key: tuple[int, ...] = (0, 0)
) -> Specification:
    model, given = candidate.model, candidate.observation
    priors = {k: prior for k, prior in priors_of(candidate).items() if k != "L" and prior}
    camera = Camera.of(given, *components_shown(model, given, 1, "A photograph"))
    stepping = options.solver, options.tolerance, options.max_steps
    most = options.method.simulations
    return Specification(
        model, priors, usual_priors(model, priors, given), camera, *stepping, most, key
    )


def _first_round(
    model: Model, priors: Mapping[str, Any], options: Options, store: Store, progress: Progress
) -> None:
    """On the model's own grid, as a fit to data from that grid would ask for it."""
    if None in priors.values():
        raise ValueError("Without data, L needs a range (low, high) for this model. Give it one.")
    try_out(model, priors)
    transform, count = PriorTransform(priors), options.method.simulations or _FIRST_ROUND
    model, limits = as_simulated(model, transform), (options.tolerance, options.max_steps)
    stepping = stepping_for(model, options.solver, *limits, continuum=False)
    solver = Solver(model, stepping, model.grid, np.array(1.0))
    progress.begin("Solving the equations all over the prior", count, compilations=1)
    table = tabulate(Recipe(solver, transform, tuple(options.key.tolist())), count, store, progress)
    if not table.formed.any():
        raise NoPatterns.among(tally(table.status))
