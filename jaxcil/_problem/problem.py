"""Model, prior, measurement and data, checked and put together. Every method starts from this."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._features.shape import default_features
from .._features.vector import Feature, Features, units_of
from .._files.reading import measure
from .._observation.assumptions import assume, choices_for, discretisations, is_the_domain
from .._observation.evidence import is_aligned
from .._observation.options import Observation, as_observation
from .._observation.symmetry import Symmetry, symmetry_of
from .._pictures.finding import Choices, find_scene
from .._pictures.scene import Scene
from .._pictures.waves import waves_per_side
from .._solvers.batches import (
    NoSteadyState,
    precision,
    steady_sizes,
    with_array_parameters,
    without_needless_probing,
)
from .._solvers.exponential import Exponential
from .._solvers.stabilised import RKC2
from .._solvers.stepper import Stepper
from .._solvers.stepping import Stepping
from .._solvers.structure import form_of
from ..models import Model
from ..models._calling import written_here
from ..models._mistakes import check_model
from . import specimen
from .fingerprints import equations_digest
from .ranges import chosen_priors, likely_sides, points_of, with_a_side
from .simulator import Simulator, standardise
from .transform import PriorTransform

_TRIALS = 64  # points of the prior at which a steady state is looked for
# Times the model's tolerance, and at most: beyond that, stability sets the steps.
_LOOSER, _LOOSEST = 10, 3e-3
_LOOSEST_WITHOUT_A_LAG = 1e-3
_GUESSED = (
    "L was taken as the width of the region that was found, {} pixels, which is a guess. If that "
    "is wrong, so are the intervals. Give `pixel_size`, or fit L."
)


@dataclasses.dataclass(frozen=True)
class Problem:
    """An inference problem, ready for a method.

    Attributes:
        model: as the user gave it.
        transform: the fitted parameters, then the unknowns of the specimen and of the measurement.
        measured: the data at the resolution of the fit.
        data: the same, standardised as the simulations are.
        turned: for each data pattern, whether that turned its polarity over.
        own_pixels: their shape at the resolution of the model's own grid.
        notes: what was assumed about the measurement.
        scene: what was found in the data, and how they were cut up.
        choices: by which it was found.
        units: see `Features`.
        directed: the model or the data have a direction.
        known: those of the specimen's coordinates that have one value.
    """

    model: Model
    simulator: Simulator
    transform: PriorTransform
    measured: np.ndarray
    data: np.ndarray
    turned: np.ndarray
    own_pixels: tuple[int, ...]
    notes: list[str]
    scene: Scene
    choices: Choices
    units: np.ndarray | None
    directed: bool
    known: dict[str, float]

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.model.components[i] for i in self.simulator.camera.components)

    @property
    def continuum(self) -> bool:
        """Whether the data are taken to show the PDE itself, and not the model's grid."""
        return self.simulator.continuum

    def features(self, chosen: tuple[Feature, ...]) -> Features:
        weights = None if (mask := self.simulator.camera.mask) is None else mask.weights
        return Features(chosen, self.components, self.smooth, self.own_pixels, weights, self.units)

    def default_features(self, *, scaled: bool = False) -> tuple[Feature, ...]:
        return default_features(self.data.shape[1:], scaled=scaled, directed=self.directed)

    @property
    def smooth(self) -> tuple[bool, ...]:
        fitted = self.model.replace(
            **{k: 1.0 for k in self.transform.names if k in self.model.parameters}
        )
        return tuple(fitted.smooth[i] for i in self.simulator.camera.components)


def pose(
    model: Model,
    data: Any,
    prior: Mapping[str, Any] | None,
    observation: Observation | None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    *,
    fitting: bool = True,
    choices: Choices | None = None,
) -> list[Problem]:
    """One problem for each possible reading of the data: the model's grid, then the PDE itself.

    Args:
        choices: how to cut the data up, if the model alone is not to decide that.
    """
    check_model(model)
    given = as_observation(observation)
    priors = chosen_priors(model, prior, given) if fitting else {}
    solver = Stepping.choose(model, solver, tolerance, None, max_steps).solver
    symmetry = try_out(model, priors)
    measurement = measure(data, model, given.components)
    choices = choices or choices_for(model, measurement, given, symmetry)
    scene = find_scene(measurement, choices)
    whole = symmetry.placed or is_the_domain(model, scene, given)
    side = given._side_of(scene.side)
    if spanning := whole and side is None and "L" not in priors:
        scene = _with_doubts(scene)
    known = specimen.known(given, side)
    model = model.replace(**specimen.as_parameters(known))

    problems = []
    for continuum in discretisations(model, measurement, given)[: None if fitting else 1]:
        assumed = assume(model, solver, scene, given, symmetry, continuum=continuum)
        camera, frame = assumed.camera, assumed.frame
        framed = model.replace(grid=frame.grid)
        priors = with_a_side(priors, framed, frame.data, scene.share)
        real = fitting and assumed.photographed and (scene.source.is_image or not whole)
        unknown = specimen.unknowns(model, priors, given, real=real)
        if fitting and not whole and side is None and "L" not in priors:
            unknown[specimen.SIDE] = likely_sides(framed, priors, frame.data, scene.share)
        transform = PriorTransform(priors | unknown | camera.unknowns())
        simulated = as_simulated(model, transform).replace(grid=frame.grid)
        stepping = stepping_for(simulated, solver, tolerance, max_steps, continuum)
        simulator = Simulator(simulated, stepping, camera, frame.mesh)
        if specimen.LENGTH in unknown:
            waves = waves_per_side(scene.patterns) / scene.share * simulator.solver.side
            disorder = specimen.Disorder.of(priors, waves, known.get(specimen.DISORDER, 0.0))
            simulator = dataclasses.replace(simulator, disorder=disorder)
        if continuum and assumed.photographed:
            simulator = simulator.affordable(waves_per_side(scene.patterns) / scene.share)
        with precision(stepping):
            standard, turned = standardise(camera, frame.data.astype(float))
        problem = Problem(
            model=model,
            simulator=simulator,
            transform=transform,
            measured=frame.data,
            data=standard,
            turned=turned,
            own_pixels=assumed.own_pixels,
            notes=[*assumed.notes, *specimen.notes(unknown, whole=spanning and real)],
            scene=scene,
            choices=choices,
            units=units_of(standard),
            directed=symmetry.directed or is_aligned(frame.data),
            known=known,
        )
        problems.append(problem)
    return problems


def try_out(model: Model, priors: Mapping[str, Any]) -> Symmetry:
    """At points of the prior: that the model has a state to start from, and what it prefers."""
    values = points_of(priors, _TRIALS)
    _check_a_start(model, values)
    return symmetry_of(model.replace(**{name: x[0] for name, x in values.items()}))


def _with_doubts(scene: Scene) -> Scene:
    """With a warning, if the model's `L` is to span a region whose extent is a guess."""
    if not scene.fills_its_frame and scene.side < max(scene.source.patterns.shape[2:]):
        return dataclasses.replace(scene, warnings=(*scene.warnings, _GUESSED.format(scene.side)))
    return scene


def at_the_centre(model: Model, transform: PriorTransform) -> Model:
    """Whatever a fitted parameter was in the user's model must leave no trace."""
    centre = transform.named(np.zeros(len(transform)))
    return model.replace(**{name: float(x) for name, x in specimen.as_parameters(centre).items()})


def as_simulated(model: Model, transform: PriorTransform) -> Model:
    return without_needless_probing(with_array_parameters(at_the_centre(model, transform)))


def stepping_for(
    model: Model,
    solver: Stepper | None,
    tolerance: float | None,
    max_steps: int | None,
    continuum: bool,
) -> Stepping:
    """For a model `as_simulated`. A fit to the PDE itself corrects for a looser tolerance."""
    stepping = Stepping.choose(model, solver, tolerance, None, max_steps)
    if tolerance is None and continuum and len(model.grid.shape) == 2:
        looser = max(model.tolerance, min(_LOOSER * model.tolerance, _LOOSEST))
        if (lagged := Stepping.choose(model, solver, looser, None, max_steps)).lagging:
            stepping = lagged
        # A pattern that travels never settles, so it keeps the errors of its steps.
        elif isinstance(stepping.solver, RKC2 | Exponential) and not form_of(model).moves:
            tolerance = max(model.tolerance, min(looser, _LOOSEST_WITHOUT_A_LAG))
            stepping = Stepping.choose(model, solver, tolerance, None, max_steps)
    return dataclasses.replace(stepping, equations=equations_digest(model))


def _check_a_start(model: Model, values: Mapping[str, np.ndarray]) -> None:
    if not values or written_here(model) or not written_here(model, "initial_state"):
        return
    for i in range(_TRIALS):
        trial = with_array_parameters(model._with({name: x[i] for name, x in values.items()}))
        if np.isfinite(steady_sizes(trial)).all():
            return
    raise NoSteadyState.of(model, f"at any of {_TRIALS} points of the prior")
