"""The forward map, from parameter values and a key to a measured pattern."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _batching
from .._observation.camera import Camera, setting_key
from .._observation.resolution import Mesh, finer_grid
from .._observation.view import ContinuumView
from .._simulation import precision, simulate_one, state_size
from .._solvers.solve import Stepping
from .._space.series import resample
from ..models import Model

_TIGHT = 0.1  # times the solver tolerance


class Observed(NamedTuple):
    """A simulated measurement."""

    pattern: Any  # standardised
    status: Any
    turned: Any  # see Camera.standardise
    features: Any
    recorded: Any  # the pattern before it was standardised
    draws: Any  # see Camera.record


class Experiment(eqx.Module):
    """The whole forward map, from parameter values and a key to a measured pattern."""

    model: Model
    stepping: Stepping
    camera: Camera
    mesh: Mesh
    features: Callable[[Array, Array], Array] | None = None

    @property
    def continuum(self) -> bool:
        """Whether it stands for the PDE itself, and not for the model's grid."""
        return isinstance(self.camera.view, ContinuumView)

    @property
    def remainder(self) -> float:
        """The error that is left in the `accurate` experiment, over the change that it makes."""
        return 1.0 if self.continuum and not self.mesh.exponential else 0.2

    def finer(self) -> "Experiment | None":
        """The same on a finer grid, if it stands for the PDE itself and there is one."""
        if not isinstance(view := self.camera.view, ContinuumView):
            return None
        if (grid := finer_grid(self.model, self.stepping.solver, self.mesh)) is None:
            return None
        camera = dataclasses.replace(self.camera, view=view.on(grid))
        return dataclasses.replace(self, model=self.model.replace(grid=grid), camera=camera)

    def accurate(self, *, float64: bool = True) -> "Experiment":
        """What this one is checked against: a finer grid, if any, and a tighter tolerance."""
        return (self.finer() or self).with_tolerance(_TIGHT, float64=float64)

    def with_tolerance(self, factor: float, *, float64: bool = False) -> "Experiment":
        """With the solver's tolerance multiplied by `factor`, and in float64 if asked."""
        return dataclasses.replace(self, stepping=self.stepping.scaled(factor, float64=float64))

    def configure(self, values: Mapping[str, Any]) -> tuple[Model, Camera]:
        own = {name: v for name, v in values.items() if not name.startswith("observation.")}
        model, camera = self.model.replace(**own), self.camera
        # L is the side of what is seen.
        model = model.replace(L=model.L * camera.view.magnification(model.grid))
        return model, camera.at(values)

    def __call__(self, values: Mapping[str, Any], key: Array) -> Observed:
        model, camera = self.configure(values)
        start, grain = jax.random.split(key)
        y0 = model.replace(grid=self.mesh.own).initial_state(start)
        run = simulate_one(
            model, self.stepping, resample(y0, model.grid.shape, model.grid.periodic)
        )
        recorded, draws = camera.record(run.patterns, grain, setting_key(key))
        any_mask = jax.random.key_data(grain)[0]
        pattern, turned = camera.standardise(recorded, any_mask)
        features = jnp.zeros(0) if self.features is None else self.features(pattern, any_mask)
        return Observed(pattern, run.status, turned, features, recorded, draws)

    def many(self, values: Mapping[str, Any], keys: Any, **options: Any) -> Observed:
        """One measurement for each key, at parameter values that are shared or one to a key."""
        xp: Any = jnp if _batching.is_traced(values) else np
        batch = {
            name: xp.broadcast_to(xp.asarray(v, float), len(keys)) for name, v in values.items()
        }
        size = state_size(self.model)
        with precision(self.stepping, (batch, keys)):
            return _batching.map_items(_observe, self, (batch, keys), item_size=size, **options)


def _observe(experiment: Experiment, item: tuple[Mapping[str, Any], Array]) -> Observed:
    return experiment(*item)
