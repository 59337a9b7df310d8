"""Model, prior, measurement and data, checked and put together. Every method starts from this."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import stability
from .._features.shape import default_features
from .._features.vector import Feature, Features, units_of
from .._files.reading import measure
from .._observation.assumptions import assume, choices_for, readings
from .._observation.camera import with_camera_of
from .._observation.evidence import is_aligned
from .._observation.options import Observation, as_observation
from .._observation.symmetry import symmetry_of
from .._pictures.scene import Choices, Scene, find_scene
from .._pictures.waves import wavelength, waves_per_side
from .._runtime.keys import draw_keys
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
from ..models._mistakes import check_model, clash
from ..priors import LogUniform
from .box import Space
from .experiment import Experiment, Observed, standardise

PREDICTED = 16
_TRIALS = 64  # points of the prior at which a steady state is looked for
# Times the model's tolerance, and at most. When the exact Laplacian lags, the error estimate is
# dominated by the shortest waves, which the PDE damps and the fit does not compare.
_LOOSER, _LOOSEST = 10, 1e-2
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
        space: the fitted parameters, then the unknowns of the measurement.
        measured: the data at the resolution of the fit.
        data: the same, standardised as the simulations are.
        turned: for each data pattern, whether that turned its polarity over.
        own_pixels: their shape at the resolution of the model's own grid.
        notes: what was assumed about the measurement.
        scene: what was found in the data, and how they were cut up.
        choices: by which it was found.
        units: see `Features`.
        directed: the model or the data have a direction.
    """

    model: Model
    experiment: Experiment
    space: Space
    measured: np.ndarray
    data: np.ndarray
    turned: np.ndarray
    own_pixels: tuple[int, ...]
    notes: list[str]
    scene: Scene
    choices: Choices
    units: np.ndarray | None
    directed: bool

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self.model.components[i] for i in self.experiment.camera.components)

    @property
    def continuum(self) -> bool:
        """Whether the data are taken to show the PDE itself, and not the model's grid."""
        return self.experiment.continuum

    def features(self, chosen: tuple[Feature, ...]) -> Features:
        weights = None if (mask := self.experiment.camera.mask) is None else mask.weights
        return Features(chosen, self.components, self.smooth, self.own_pixels, weights, self.units)

    def default_features(self, *, scaled: bool = False) -> tuple[Feature, ...]:
        return default_features(self.data.shape[1:], scaled=scaled, directed=self.directed)

    def predict(
        self,
        draws: np.ndarray,
        rng: np.random.Generator,
        cameras: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Observed:
        """A few measurements simulated from the posterior, each from a new initial state.

        Args:
            cameras: gives, for each point, the key of a simulation whose camera is to be used.
        """
        x = rng.choice(draws.reshape(-1, len(self.space)), PREDICTED)
        keys = draw_keys(rng, PREDICTED)
        if cameras is not None and self.experiment.camera.drawn:
            keys = with_camera_of(cameras(x), keys)
        return self.experiment.many(self.space.named(x), keys)

    @property
    def smooth(self) -> tuple[bool, ...]:
        fitted = self.model.replace(
            **{k: 1.0 for k in self.space.names if k in self.model.parameters}
        )
        return tuple(fitted.smooth[i] for i in self.experiment.camera.components)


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
    priors = _priors(model, prior, given) if fitting else {}
    solver = Stepping.choose(model, solver, tolerance, None, max_steps).solver
    values = _from_the_prior(priors, _TRIALS)
    _check_a_start(model, values)
    symmetry = symmetry_of(model.replace(**{name: x[0] for name, x in values.items()}))
    measurement = measure(data, model, given.components)
    choices = choices or choices_for(model, measurement, given, symmetry)
    scene = find_scene(measurement, choices)
    if given.pixel_size is not None:
        model = model.replace(L=given.pixel_size * scene.side)
    scale_known = "L" not in priors and given.pixel_size is None

    if (
        scale_known
        and not scene.fills_its_frame
        and scene.side < max(measurement.patterns.shape[2:])
    ):
        scene = dataclasses.replace(scene, warnings=(*scene.warnings, _GUESSED.format(scene.side)))

    problems = []
    for continuum in readings(model, measurement, given)[: None if fitting else 1]:
        camera, frame, own_pixels, notes, photographed = assume(
            model, solver, scene, given, symmetry, continuum=continuum, scale_known=scale_known
        )
        simulated = with_array_parameters(model)
        if "L" in priors and priors["L"] is None:
            priors["L"] = _side_prior(
                simulated.replace(grid=frame.grid), priors, frame.data, scene.share
            )
        space = Space(priors | camera.unknowns())
        # Whatever a fitted parameter was in the user's model must leave no trace.
        centre = space.named(np.zeros(len(space)))
        simulated = simulated.replace(**{name: np.array(centre[name]) for name in priors})
        simulated = without_needless_probing(simulated).replace(grid=frame.grid)
        stepping = _stepping(simulated, solver, tolerance, max_steps, continuum)
        experiment = Experiment(simulated, stepping, camera, frame.mesh)
        if continuum and photographed:
            experiment = experiment.affordable(waves_per_side(scene.patterns) / scene.share)
        with precision(stepping):
            standard, turned = standardise(camera, frame.data.astype(float))
        problem = Problem(
            model=model,
            experiment=experiment,
            space=space,
            measured=frame.data,
            data=standard,
            turned=turned,
            own_pixels=own_pixels,
            notes=notes,
            scene=scene,
            choices=choices,
            units=units_of(standard),
            directed=symmetry.directed or is_aligned(frame.data),
        )
        problems.append(problem)
    return problems


def _stepping(
    model: Model, solver: Stepper, tolerance: float | None, max_steps: int | None, continuum: bool
) -> Stepping:
    if tolerance is None and continuum and len(model.grid.shape) == 2:
        looser = max(model.tolerance, min(_LOOSER * model.tolerance, _LOOSEST))
        if (stepping := Stepping.choose(model, solver, looser, None, max_steps)).lagging:
            return stepping
        # A pattern that travels never settles, so it keeps the errors of its steps.
        if isinstance(solver, RKC2 | Exponential) and not form_of(model).moves:
            tolerance = max(model.tolerance, min(looser, _LOOSEST_WITHOUT_A_LAG))
    return Stepping.choose(model, solver, tolerance, None, max_steps)


def _from_the_prior(priors: Mapping[str, Any], count: int) -> dict[str, np.ndarray]:
    """Points spread over the bulk of those priors that are known, other than that of `L`."""
    if not (known := {name: prior for name, prior in priors.items() if name != "L"}):
        return {}
    space = Space(known)
    draws = np.random.default_rng(0).uniform(-1, 1, (count, len(space)))
    return space.named(draws * np.minimum(1, 2 * space.sd))


def _check_a_start(model: Model, values: Mapping[str, np.ndarray]) -> None:
    if not values or written_here(model) or not written_here(model, "initial_state"):
        return
    for i in range(_TRIALS):
        trial = with_array_parameters(model._with({name: x[i] for name, x in values.items()}))
        if np.isfinite(steady_sizes(trial)).all():
            return
    raise NoSteadyState.of(model, f"at any of {_TRIALS} points of the prior")


def _priors(
    model: Model, given: Mapping[str, Any] | None, observation: Observation
) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f'prior must be a dict such as {{"name": (low, high)}}; got {given!r}.')
    priors = dict(model.default_prior if given is None else given)
    if observation.pixel_size is not None and "L" in priors:
        if given is not None:
            raise ValueError("pixel_size fixes L, so L cannot be fitted too. Drop one of them.")
        del priors["L"]
    if not priors:
        raise ValueError(
            f'Nothing to fit. Give prior={{"name": (low, high)}} or --fit NAME=LOW:HIGH, for any '
            f"of {', '.join(model.parameters)}."
        )
    model.replace(**dict.fromkeys(priors, 1.0))  # names an unknown parameter
    if clashing := [n for n in model.parameters if n == "smooth" or n == "tolerance" in priors]:
        raise ValueError(clash(model, clashing[0]))
    for name in priors:
        if priors[name] is None and name != "L":
            priors[name] = model.default_prior.get(name)
            if priors[name] is None:
                raise ValueError(f"{name} has no default prior. Give it a range (low, high).")
    return priors


def _side_prior(
    model: Model, priors: Mapping[str, Any], data: np.ndarray, share: float
) -> LogUniform:
    """The sides on which waves that grow under the prior would be as many as in the data."""
    lengths = np.array([np.nan])
    for unit in (1.0, 1e-11, 1e11):  # of length
        if np.isnan(lengths).all() and stability._applies(model):
            lengths = np.asarray(_wavelengths(model, _from_the_prior(priors, 512), np.array(unit)))
    if np.isnan(lengths).all():
        raise ValueError(
            "No prior for L can be drawn from the wavelength, because linear theory shows no "
            "wave that grows in this model under this prior. Give L a range (low, high)."
        )
    waves = max(data.shape[2:]) / wavelength(data) / share
    low, high = waves * np.nanquantile(lengths, [0.01, 0.99])
    # A grown pattern's wavelength is not quite the one that grew fastest.
    return LogUniform(float(f"{low / 1.4:.3g}"), float(f"{high * 1.4:.3g}"))


@eqx.filter_jit
def _wavelengths(model: Model, values: Mapping[str, Any], unit: Any) -> Array:
    def one(values: Mapping[str, Any]) -> Array:
        # Try domains of all sizes, since the grid limits the waves that are looked at.
        changed = model.replace(**values)
        found = jax.vmap(lambda side: stability.wavelength(changed.replace(L=side)))(sides)
        return found[jnp.argmax(jnp.isfinite(found))]

    sides = unit * jnp.logspace(-5, 5, 11)
    return jax.lax.map(one, values, batch_size=32) if values else one({})[None]
