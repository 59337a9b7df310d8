"""A one-dimensional system in which one component does not diffuse."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._grids.grid import Grid
from ..initial import InitialCondition
from ._reaction_diffusion import ReactionDiffusion

_DRAWS = 1280


class SmoothedNoise(InitialCondition):
    """u = level + amplitude * (a heavily smoothed U(0, 1) sequence), and w = 0."""

    level: float = 3.0
    amplitude: float = 0.01

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        draws = jax.random.uniform(key, (_DRAWS,), jnp.float32).astype(steady.dtype)
        smoothed = jnp.matmul(_smoothing(grid.shape[0]), draws, precision="highest")
        return jnp.stack([self.level + self.amplitude * smoothed, jnp.zeros_like(smoothed)])


@functools.cache
def _smoothing(nodes: int) -> np.ndarray:
    """Ten moving means of width 64, read at `nodes` places between draws 73 and 703."""
    offset = np.arange(_DRAWS) - np.arange(_DRAWS)[:, None]
    window = (offset >= -32) & (offset <= 31)
    mean = window / window.sum(axis=1, keepdims=True)
    rows = np.eye(_DRAWS)[np.linspace(73, 703, nodes).round().astype(int)]
    return functools.reduce(np.matmul, [mean] * 10, rows)


class ReactionDiffusionODE(ReactionDiffusion):
    """Plateaus with sharp jumps, from receptors u and a diffusing ligand w.

    u' = -u - u w + m1 u^2 / (1 + k u^2)
    w' = D lap w - m3 w - u w + m2 u^2 / (1 + k u^2)

    After Haerting, Marciniak-Czochra and Takagi (2017).
    """

    components = ("u", "w")
    default_prior = {"m1": (1.25, 1.5), "m2": (1.85, 2.4)}
    _dimensionless = True

    m1: float = 1.44
    m2: float = 2.0
    m3: float = 4.1
    k: float = 0.01
    D: float = 1.0
    t_end: float = 50.0
    grid: Grid = Grid(64)
    initial: InitialCondition = SmoothedNoise()

    def diffusion(self) -> tuple[float, float]:
        return 0, self.D

    def kinetics(self, u: Array, w: Array) -> tuple[Array, Array]:
        production = u**2 / (1 + self.k * u**2)
        return -u - u * w + self.m1 * production, -self.m3 * w - u * w + self.m2 * production

    def steady_state(self) -> tuple[Array, Array]:
        """The largest of the homogeneous states, where one other than zero exists."""
        k, m1, m2, m3 = self.k, self.m1, self.m2, self.m3
        cubic = jnp.array([k, k * m3 + m2 - m1, 1 - m1 * m3, m3])
        roots = jnp.roots(cubic, strip_zeros=False)
        u = jnp.where(jnp.abs(roots.imag) < 1e-4, roots.real, 0).max().clip(0)
        return u, m2 * u**2 / ((1 + k * u**2) * (m3 + u))
