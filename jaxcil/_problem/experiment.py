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
from .._observation.assumptions import BLUR, CLIPPING, NOISE
from .._observation.camera import Camera
from .._simulation import simulate_one, state_size
from .._solvers.solve import Stepping
from ..models import Model


class Observed(NamedTuple):
    """A simulated measurement."""

    pattern: Any  # standardised
    status: Any
    turned: Any  # see Camera.standardise
    features: Any


class Experiment(eqx.Module):
    """The whole forward map, from parameter values and a key to a measured pattern."""

    model: Model
    stepping: Stepping
    camera: Camera
    features: Callable[[Array], Array] | None = None

    def configure(self, values: Mapping[str, Any]) -> tuple[Model, Camera]:
        own = {name: v for name, v in values.items() if not name.startswith("observation.")}
        model, camera = self.model.replace(**own), self.camera
        # L is the side of what is seen.
        seen = model.grid.intervals - (max(model.grid.shape) - max(camera.window))
        model = model.replace(L=model.L * (model.grid.intervals / seen))
        blur, clipping = values.get(BLUR, camera.blur), values.get(CLIPPING, camera.clipping)
        camera = dataclasses.replace(camera, blur=blur, clipping=clipping)
        if camera.noise is not None:
            names = (NOISE + model.components[i] for i in camera.components)
            noise = [values.get(name, fixed) for name, fixed in zip(names, camera.noise)]
            camera = dataclasses.replace(camera, noise=jnp.stack(noise))  # type: ignore[arg-type]
        return model, camera

    def __call__(self, values: Mapping[str, Any], key: Array) -> Observed:
        model, camera = self.configure(values)
        start, grain = jax.random.split(key)
        run = simulate_one(model, self.stepping, start)
        pattern, turned = camera.standardise(camera.record(run.patterns, grain))
        features = jnp.zeros(0) if self.features is None else self.features(pattern)
        return Observed(pattern, run.status, turned, features)

    def many(self, values: Mapping[str, Any], keys: Any, **options: Any) -> Observed:
        """One measurement for each key, at parameter values that are shared or one to a key."""
        xp: Any = jnp if _batching.is_traced(values) else np
        batch = {
            name: xp.broadcast_to(xp.asarray(v, float), len(keys)) for name, v in values.items()
        }
        size = state_size(self.model)
        return _batching.map_items(_observe, self, (batch, keys), item_size=size, **options)


def _observe(experiment: Experiment, item: tuple[Mapping[str, Any], Array]) -> Observed:
    return experiment(*item)
