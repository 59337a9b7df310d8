"""What all effects share."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._files.measurement import Blocks
from ..._grids.grid import Grid
from ..._pictures.scene import Scene
from ...priors import Uniform
from ..options import Observation


class Clues(NamedTuple):
    """What an effect is found from.

    Attributes:
        data: the scene's patterns at the camera's resolution.
        names: of their components.
        grainy: they are rounded or noisy.
        resampled: their shape is not that of the model's grid.
        picture: they are rough, flat, of one component and on an arbitrary scale.
        photographed: they are a picture, and nothing shows that a solver made it.
        walls: their edges are the domain's.
        grid: the model's own.
        directed: the model has a direction.
    """

    given: Observation
    scene: Scene
    data: np.ndarray
    names: list[str]
    continuum: bool
    grainy: bool
    resampled: bool
    picture: bool
    photographed: bool
    normalise: bool
    invert: bool | None
    walls: bool
    grid: Grid
    directed: bool

    @property
    def shrinkage(self) -> float:
        """The camera's pixels, to one of the file's."""
        return self.scene.zoom * max(self.data.shape[2:]) / max(self.scene.patterns.shape[2:])

    @property
    def jpeg(self) -> Blocks | None:
        """The file's, if they still lie where they were made."""
        intact = self.shrinkage == 1 and self.scene.as_stored and self.normalise
        return self.scene.source.jpeg if intact and not self.scene.source.oblong else None


class Effect(eqx.Module):
    """Each has a classmethod `find`, which gives None if the data are free of the effect."""

    def apply(self, image: Array, key: Array) -> Array:
        raise NotImplementedError

    def describe(self) -> list[str]:
        return []


class MarginalisedNuisance(Effect):
    """An effect whose settings are drawn afresh for each simulation, and so integrated out."""

    name: ClassVar[str]

    def draw(self, image: Array, setting: Array, key: Array) -> tuple[Array, Array]:
        """The image, and three numbers that say roughly what was done to it.

        Args:
            setting: the key for what all of one camera's pictures share.
            key: for what they do not.
        """
        raise NotImplementedError


class InferredNuisance(eqx.Module):
    """A setting that is known, or else is fitted as a further coordinate between `ends`."""

    name: str = eqx.field(static=True)
    value: Any
    ends: np.ndarray | None

    @classmethod
    def of(cls, name: str, given: Any) -> Self:
        ends = np.atleast_1d(given).astype(float)
        return cls(f"observation.{name}", np.array(ends.mean()), ends if len(ends) == 2 else None)

    @property
    def is_nothing(self) -> bool:
        return self.ends is None and not self.value

    def unknown(self) -> dict[str, Uniform]:
        return {} if self.ends is None else {self.name: Uniform(*self.ends.tolist())}

    def at(self, values: Mapping[str, Any]) -> Self:
        return dataclasses.replace(self, value=values.get(self.name, self.value))


def ends_of(given: Any) -> np.ndarray:
    """A number or a pair, as a pair."""
    return np.broadcast_to(given, 2).astype(float)


def between(ends: Any, key: Array) -> Array:
    return ends[0] + (ends[1] - ends[0]) * jax.random.uniform(key, dtype=jnp.float32)


def in_words(ends: np.ndarray, form: str) -> str:
    low, high = (format(end, form) for end in ends)
    return low if low == high else f"{low} to {high}"


def extent(image: Array) -> tuple[Array, Array]:
    """Each component's lowest value, and its span."""
    axes = tuple(range(1, image.ndim))
    low = image.min(axes, keepdims=True)
    return low, image.max(axes, keepdims=True) - low


def min_max(image: Array) -> Array:
    """Scale each component to span 0 to 1."""
    low, span = extent(image)
    return (image - low) / (span + (span == 0))


def leans_low(field: Array) -> Array:
    return jnp.mean((field - field.mean()) ** 3) < 0


def per_component(values: Any, image: Array) -> Array:
    return jnp.reshape(values, (-1,) + (1,) * (image.ndim - 1)).astype(image.dtype)
