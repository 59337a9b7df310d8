"""Patterns that diffusion and reaction alone do not make."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._grids.grid import Grid
from ..initial import GaussianNoise, InitialCondition
from ._base import Model
from ._reaction_diffusion import ReactionDiffusion


class Klausmeier(ReactionDiffusion):
    """Bands of plants n on a slope, down which water w runs to the left (Klausmeier 1999).

    n' = lap n + w n^2 - loss n
    w' = slope w_x + rain - w - w n^2

    The bands creep uphill. With less rain than twice the loss no uniform cover survives, and
    plants start at the last one that does.
    """

    components = ("plants", "water")
    default_prior = {"rain": (0.85, 1.25), "loss": (0.38, 0.55)}
    tolerance = 2e-4
    _dimensionless = True

    rain: float = 1.0
    loss: float = 0.45
    slope: float = 20.0
    L: float = 60.0
    grid: Grid = Grid((64, 64), periodic=True, spectral=True)

    def diffusion(self) -> tuple[float, float]:
        return 1.0, 0

    def advection(self) -> tuple[Any, Any]:
        return 0, {"x": -self.slope}

    def kinetics(self, n: Array, w: Array) -> tuple[Array, Array]:
        return w * n**2 - self.loss * n, self.rain - w - w * n**2

    def steady_state(self) -> tuple[Array, Array]:
        ratio = jnp.maximum(self.rain / (2 * self.loss), 1)
        n = ratio + jnp.sqrt(jnp.maximum(ratio**2 - 1, 1e-14))
        return n, self.loss / n


class SwiftHohenberg(Model):
    """Rolls, or hexagons if g is large, near the onset of convection (Swift and Hohenberg 1977).

    u' = r u - (q^2 + lap)^2 u + g u^2 - u^3
    """

    components = ("u",)
    default_prior = {"r": (0.1, 0.6), "q": (0.8, 1.25)}
    _dimensionless = True

    r: float = 0.3
    q: float = 1.0
    g: float = 0.0
    L: float = 50.0
    grid: Grid = Grid((64, 64), periodic=True)
    initial: InitialCondition = GaussianNoise(0.01)

    def rhs(self, y: Array) -> Array:
        bent = self.q**2 * y + self.laplacian(y)
        return self.r * y - self.q**2 * bent - self.laplacian(bent) + self.g * y**2 - y**3
