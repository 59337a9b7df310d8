"""The rival of every model: a pattern that nothing organised."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids import series
from ..priors import LogNormal
from ._base import Model


class RandomField(Model):
    """Gaussian noise with a fitted spectrum, and a wavelength of 1. It does not evolve.

    Attributes:
        width: of the spectrum's peak, over its wavenumber. At 1 it is smoothed white noise.
        tail: the power falls as the wavenumber to twice this, and 2 more.
        elongation: of the blotches, along one direction.
    """

    components = ("field",)
    default_prior = {"width": (0.07, 1.5), "tail": (1.0, 30.0), "elongation": LogNormal(1.0, 0.25)}

    width: float = 1.0
    tail: float = 3.0
    elongation: float = 1.0

    def rhs(self, y: Array) -> Array:
        return 0 * y

    def initial_state(self, key: Array) -> Array:
        axes = list(zip(self.grid.shape, self.grid._wraps))
        y, x = np.ix_(*(series.angles(*axis) / (2 * np.pi) for axis in axes))
        waves = jnp.sqrt(y**2 * self.elongation + x**2 / self.elongation) / self.spacing
        # Summed round each ring, the power then peaks near one wave to a unit of length.
        distance = (waves - 1) / self.width + self.width
        power = (1 + distance**2 / (2 * self.tail)) ** (-self.tail - 1)
        modes = jnp.sqrt(power / power.mean()) * jax.random.normal(key, power.shape, jnp.float32)
        return series.transform(modes[None], [series.waves(*axis) for axis in axes])
