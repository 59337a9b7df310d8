"""Uneven light, which is removed from the data and the simulations alike."""

import functools
import itertools
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .base import Clues, Effect


class Lighting(Effect):
    @classmethod
    def find(cls, clues: Clues) -> Self | None:
        given = clues.given.flatten_lighting
        return cls() if (clues.picture if given is None else given) else None

    def remove(self, field: Array, sources: Array | None) -> Array:
        """Subtract a quadratic background, then divide by a quadratic fit to the local contrast.

        Args:
            sources: the pixel that each one is a copy of, and whose light it has.
        """
        basis = jnp.asarray(_quadratics(field.shape), field.dtype)
        with jax.default_matmul_precision("highest"):
            if sources is None:
                background = basis @ field.ravel() @ basis
            else:
                basis = basis[:, sources.ravel()]
                normal = basis @ basis.T + 1e-4 * jnp.eye(len(basis), dtype=field.dtype)
                background = jnp.linalg.solve(normal, basis @ field.ravel()) @ basis
            detail = field.ravel() - background
            # Weighting by size fits the height of the spots, and leaves their density alone.
            size = jnp.abs(detail) / (jnp.abs(detail).mean() + 1e-30)
            typical, weighted = jnp.mean(size**2) + 1e-30, basis * size
            normal = weighted @ basis.T + 0.1 * jnp.eye(len(basis), dtype=field.dtype)
            contrast = 1 + jnp.linalg.solve(normal, weighted @ (size / typical - 1)) @ basis
        return (detail / jnp.clip(contrast, 0.5, 2)).reshape(field.shape)

    def describe(self) -> list[str]:
        return ["smooth changes in brightness and contrast are lighting, and were removed"]


@functools.cache
def _quadratics(shape: tuple[int, ...]) -> np.ndarray:
    """An orthonormal basis, one function to a row."""
    axes = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    factors = [np.ones(shape), *axes]
    products = [(a * b).ravel() for a, b in itertools.combinations_with_replacement(factors, 2)]
    return np.linalg.qr(np.stack(products, axis=1))[0].T
