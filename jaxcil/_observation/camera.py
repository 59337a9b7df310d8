"""The measurement, simulated. Whatever happened to the data happens here to the simulations."""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..priors import Uniform
from .effects.base import Effect, InferredNuisance, MarginalisedNuisance, leans_low, min_max
from .effects.blur import Blur
from .effects.contrast import Contrast
from .effects.gamma import Gamma
from .effects.lighting import Lighting
from .effects.mask import Mask
from .effects.mottling import Mottling
from .effects.noise import Noise
from .effects.rounding import Rounding
from .effects.saturation import Overexposure, Saturation
from .effects.stretch import Stretch
from .view import View


class Camera(eqx.Module):
    """A measurement. The effects are in the order in which they act, and None if they do not.

    Attributes:
        components: which of the model's are seen.
        view: takes them from the grid to pixels.
        invert: None if unknown. Every picture is then turned so that its skewness is positive,
            which makes the likelihood the same for both polarities.
    """

    components: tuple[int, ...] = eqx.field(static=True)
    view: View
    normalise: bool = eqx.field(static=True)
    invert: bool | None = eqx.field(static=True)
    stretch: Stretch | None
    gamma: Gamma | None
    contrast: Contrast | None
    overexposure: Overexposure | None
    blur: Blur | None
    mottling: Mottling | None
    noise: Noise | None
    saturation: Saturation | None
    rounding: Rounding | None
    lighting: Lighting | None
    mask: Mask | None

    def expose(self, pattern: Array) -> Array:
        """The components that are seen, on as many nodes as the effects need."""
        return self.view.enlarge(jnp.stack([pattern[i] for i in self.components]))

    def record(self, image: Array, key: Array, setting: Array) -> tuple[Array, Array]:
        """The measurement that an exposed pattern would give, and a row for each of `drawn`."""
        draws: list[Array] = []

        def through(image: Array, *effects: Effect | None) -> Array:
            for effect in effects:
                if isinstance(effect, MarginalisedNuisance):
                    keys = (jax.random.fold_in(k, len(draws) + 1) for k in (setting, key))
                    image, numbers = effect.draw(image, *keys)
                    draws.append(numbers)
                elif effect is not None:
                    image = effect.apply(image, key)
            return image

        image = through(image, self.stretch, self.gamma, self.overexposure)
        image = through(self.view.look(image), self.contrast, self.blur, self.mottling, self.noise)
        image = through(-image if self.invert else image, self.saturation)
        image = through(min_max(image) if self.normalise else image, self.rounding)
        return image, jnp.array(draws).reshape(-1, 3)

    def standardise(self, image: Array, number: Array | int = 0) -> tuple[Array, Array]:
        """Remove what says nothing about the model, from a real or a simulated measurement.

        Also returns whether that turned the polarity over. `number` picks one of the data's masks.
        """
        sources, turned = None, jnp.array(False)
        if self.mask is not None:
            sources = self.mask.of(number)
            image = image.reshape(len(image), -1)[:, sources]
        if self.invert is None:
            level = image[0] if self.lighting is None else self.lighting.remove(image[0], sources)
            turned = leans_low(level)
            image = jnp.where(turned, -image, image)
        if self.saturation is not None:
            image = self.saturation.equalise(image)
        if self.lighting is not None:
            image = jnp.stack([self.lighting.remove(field, sources) for field in image])
        # Last, or the lighting would leave its trace in scales that are otherwise empty.
        image = self.view.resolve(image)
        return (min_max(image) if self.normalise else image), turned

    @property
    def drawn(self) -> tuple[str, ...]:
        """The effects whose settings are drawn afresh for each simulation."""
        return tuple(effect.name for effect in _parts(self, MarginalisedNuisance))

    def unknowns(self) -> dict[str, Uniform]:
        """The settings that are fitted as further coordinates."""
        return {
            k: v for amount in _parts(self, InferredNuisance) for k, v in amount.unknown().items()
        }

    def at(self, values: Mapping[str, Any]) -> "Camera":
        def fill(part: Any) -> Any:
            return part.at(values) if isinstance(part, InferredNuisance) else part

        return jax.tree.map(fill, self, is_leaf=lambda part: isinstance(part, InferredNuisance))

    def describe(self) -> list[str]:
        return [note for effect in _parts(self, Effect) for note in effect.describe()]

    def report(self, draws: Mapping[str, Any] | None = None) -> Iterator[str]:
        """The range of each of the `unknowns`: that of a fit's `draws`, or else of its prior."""
        for effect in (self.blur, self.noise, self.saturation):
            for amount in _parts(effect, InferredNuisance):
                if effect is not None and (ends := amount.ends) is not None:
                    ends = np.quantile(draws[amount.name], [0.05, 0.95]) if draws else ends
                    yield effect.report(amount.name, *ends)


def setting_key(key: Array) -> Array:
    """Simulations whose keys begin alike are taken with one and the same camera."""
    return jax.random.key_data(key).at[1].set(0)


def with_camera_of(others: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The `keys`, changed so that each has the camera of one of the `others`."""
    return np.column_stack([others[:, 0], keys[:, 1]])


def _parts(tree: Any, kind: type) -> list[Any]:
    parts = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(part, kind))
    return [part for part in parts if isinstance(part, kind)]
