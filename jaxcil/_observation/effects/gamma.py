"""The curve from a concentration to a picture's values."""

import functools
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._pictures.moments import skewness
from ..._pictures.waves import without_shading
from ..options import Observation
from .base import Clues, MarginalisedNuisance, between, ends_of, in_words, leans_low, min_max

_USUAL = (0.4, 1.3)
_DEEPEST = 2.0  # the logarithm of the brightest over the darkest, under an absorbance law
_EXPONENTIAL = 0.35  # the share of draws that follow one, if they may
_DARKEST = 0.002  # light, since a curve of infinite slope would magnify the solver's error
_PROBES = np.array([0.03, 0.3, 0.8], np.float32)


class Gamma(MarginalisedNuisance):
    """A power of the light, which is linear in the field, or else an exponential of the field.

    Attributes:
        black: the darkest value over the brightest. It tells where on its curve the pattern lies,
            unless the levels have been adjusted since.
        depths: the range of the exponential's rate. Below zero, highlights are compressed.
        lean: the sign of the data's skewness, or 0 if they differ in it.
        source: where `ends` come from, in words.
    """

    name = "gamma"

    ends: np.ndarray
    black: np.ndarray
    depths: np.ndarray | None
    lean: np.ndarray
    invert: bool | None = eqx.field(static=True)
    source: str = eqx.field(static=True)

    @classmethod
    def for_any_picture(cls, given: Observation) -> Self | None:
        """For a photograph that has not been looked at."""
        ends, depths, source = given.gamma, None, ", as stated"
        if ends is None:
            ends, depths, source = _USUAL, np.array([-_DEEPEST, _DEEPEST]) * [0.6, 1], ""
        if np.all(np.equal(ends, 1)):
            return None
        return cls(ends_of(ends), np.array(0.0), depths, np.array(0.0), given.invert, source)

    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        stated = clues.given.gamma is not None
        if (
            not (stated or clues.photographed)
            or (found := cls.for_any_picture(clues.given)) is None
        ):
            return None
        if not (stated or clues.scene.colormap) and (declared := clues.scene.source.gamma):
            # Plots and converted files carry such a tag too, and their values are linear.
            ends = np.array([min(0.92 * declared, 1), max(1.08 * declared, 1)])
            source = f", since the file says {declared:.2f}"
            found = replace(found, ends=ends, depths=np.array([0, _DEEPEST]), source=source)
        low, high = np.quantile(clues.data[:64, 0], [0.002, 0.998])
        black = np.array(low / high if 0 < low < high else 0.0)
        return replace(found, black=black, lean=_lean(clues.data), invert=clues.invert)

    def draw(self, image: Array, setting: Array, key: Array) -> tuple[Array, Array]:
        if self.invert is not None:
            return self.bend(image, self.invert, setting)
        # Whichever way round leans as the data do, or either.
        bright, dark = (self.bend(image, inverted, setting) for inverted in (False, True))
        fits = [
            jnp.where(leans_low(x[0][0]), -s, s) == self.lean for x, s in ((bright, 1), (dark, -1))
        ]
        coin = jax.random.uniform(jax.random.split(setting, 3)[1], (3,), jnp.float32)[2]
        inverted = jnp.where(fits[0] == fits[1], coin < 0.5, fits[1])
        return jax.tree.map(functools.partial(jnp.where, inverted), dark, bright)

    def bend(self, image: Array, inverted: Any, setting: Array) -> tuple[Array, Array]:
        """If `inverted`, the light falls as the field rises. What is given back still rises."""
        keys = jax.random.split(setting, 3)
        gamma = jnp.exp(between(jnp.log(self.ends), keys[0]))
        adjusted, law, _ = jax.random.uniform(keys[1], (3,), jnp.float32)
        black = (self.black * jnp.clip(2 * adjusted - 0.5, 0, 1)) ** (1 / gamma)
        black = jnp.clip(black, _DARKEST, 0.9)

        def curve(field: Array) -> Array:
            light = jnp.where(inverted, 1 - field, field)
            power = jnp.exp(gamma * jnp.log(black + (1 - black) * light))
            value = (power - black**gamma) / (1 - black**gamma)
            if self.depths is not None:
                depth = between(self.depths, keys[2])
                depth = jnp.where(jnp.abs(depth) < 0.01, 0.01, depth)
                value = jnp.where(
                    law < _EXPONENTIAL, jnp.expm1(depth * light) / jnp.expm1(depth), value
                )
            return jnp.where(inverted, 1 - value, value).astype(field.dtype)

        return curve(min_max(image)), curve(jnp.asarray(_PROBES)) - _PROBES

    def describe(self) -> list[str]:
        law = "" if self.depths is None else ", or the light follows an absorbance law"
        return [f"the gamma is {in_words(self.ends, '.2f')}{self.source}{law} (integrated out)"]


def _lean(data: np.ndarray) -> np.ndarray:
    fields = [without_shading(f) if f.ndim == 2 else f for f in data[:64, 0].astype(float)]
    signs = np.sign([skewness(field) for field in fields])
    return np.array(np.sign(signs.mean()) * (abs(signs.mean()) > 0.7))
