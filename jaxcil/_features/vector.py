"""The user's choice of features, as one labelled vector per pattern."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.series import resample
from .._runtime import batching
from .norms import NORMS, distances, ecdf
from .shape import SHAPE_FEATURES, Weight

Feature = str | Callable[[Array], Array]

_BINS = 9
_FAR = 1e3


class Features(eqx.Module):
    """Shape features, eCDFs of distances to reference patterns, and the user's own functions.

    Attributes:
        pixels: what the user's functions see, whichever grid the fit has chosen.
        weights: of the pixels in the shape features, for each of the data's masks.
        units: by which each component is divided, for all but the user's functions.
    """

    chosen: tuple[Feature, ...] = eqx.field(static=True)
    components: tuple[str, ...] = eqx.field(static=True)
    smooth: tuple[bool, ...] = eqx.field(static=True)
    pixels: tuple[int, ...] = eqx.field(static=True)
    weights: np.ndarray | None = None
    units: np.ndarray | None = None
    reference: np.ndarray | None = None
    radii: np.ndarray | None = None

    def __check_init__(self) -> None:
        for feature in self.chosen:
            if not callable(feature) and feature not in (*SHAPE_FEATURES, *NORMS):
                raise ValueError(
                    f"Unknown feature {feature!r}. Choose from "
                    f"{', '.join([*SHAPE_FEATURES, *NORMS])}, or pass a function of one pattern."
                )

    @property
    def norms(self) -> tuple[str, ...]:
        return tuple(name for name in self.chosen if isinstance(name, str) and name in NORMS)

    def against(self, reference: np.ndarray) -> "Features":
        """With the norms measuring distances to these patterns."""
        reference = in_units(reference, self.units)
        among = np.asarray(distances(reference, norms=self.norms, smooth=self.smooth))
        pairs = among[:, *np.triu_indices(len(reference), 1)]
        radii = np.quantile(pairs, np.linspace(0.05, 0.95, _BINS), axis=1).T
        return dataclasses.replace(self, reference=reference, radii=radii)

    def __call__(self, pattern: Array, number: Array | int = 0) -> Array:
        """`number` picks a mask, as in `Camera.standardise`."""
        weight = None
        if self.weights is not None:
            weight = jnp.asarray(self.weights, pattern.dtype)[number % len(self.weights)]
        blocks = self._blocks(pattern, weight)
        return jnp.concatenate([jnp.zeros(0), *(values for values, _ in blocks)])

    def of_each(self, patterns: Any, masks: Any = None) -> Any:
        """By default the patterns take the masks in turn."""
        masks = np.arange(len(patterns), dtype=np.uint32) if masks is None else masks
        size = math.prod(patterns.shape[1:])
        return batching.map_items(_describe, self, (patterns, masks), item_size=size, light=True)

    def labels(self, shape: tuple[int, ...]) -> list[str]:
        """What each entry means, for patterns of this shape."""
        found: list[str] = []

        def collect(pattern: Array) -> None:
            found.extend(label for _, labels in self._blocks(pattern, None) for label in labels)

        jax.eval_shape(collect, jax.ShapeDtypeStruct(shape, jnp.result_type(float)))
        return found

    def _blocks(self, pattern: Array, weight: Weight) -> list[tuple[Array, list[str]]]:
        blocks, raw, pattern = [], pattern, in_units(pattern, self.units)
        for feature in self.chosen:
            if callable(feature):
                shown = resample(raw, self.pixels, periodic=False)
                values = jnp.ravel(feature(shown)).astype(pattern.dtype)
                blocks.append((values, [f"{name_of(feature)}[{i}]" for i in range(len(values))]))
            elif feature in SHAPE_FEATURES:
                measure, describe = SHAPE_FEATURES[feature]
                taken = [i for i, yes in enumerate(self.smooth) if yes or feature != "gradients"]
                words = describe(pattern.shape[1:])
                labels = [f"{self.components[i]}: {label}" for i in taken for label in words]
                if taken:  # in a loop, which is compiled once for all the components
                    fields = jnp.stack([pattern[i] for i in taken])
                    each = functools.partial(measure, weight=weight)
                    blocks.append((jax.lax.map(each, fields).ravel(), labels))
        if self.reference is not None:
            apart = distances(pattern[None], self.reference, self.norms, smooth=self.smooth)
            labels = [f"{norm} distances, bin {i + 1}" for norm in self.norms for i in range(_BINS)]
            blocks.append((ecdf(apart, self.radii, smoothing=0.5).ravel(), labels))
        return blocks


def units_of(data: np.ndarray) -> np.ndarray | None:
    """For components that are far from 1. Features have floors, and norms add components up."""
    largest = np.abs(data).max(axis=(0, *range(2, data.ndim)), keepdims=True)[0].astype(float)
    far = (largest > _FAR) | ((largest < 1 / _FAR) & (largest > 0))
    return np.where(far, largest, 1) if far.any() else None


def in_units(patterns: Any, units: np.ndarray | None) -> Any:
    return patterns if units is None else patterns / units.astype(patterns.dtype)


def _describe(features: Features, item: tuple[Array, Array]) -> Array:
    return features(*item)


def name_of(feature: Any) -> str:
    return feature if isinstance(feature, str) else getattr(feature, "__name__", "custom")


def as_features(given: Feature | Sequence[Feature]) -> tuple[Feature, ...]:
    chosen = (given,) if isinstance(given, str) or callable(given) else tuple(given)
    if not chosen:
        raise ValueError("features is empty. Leave it out to use the default ones.")
    return chosen
