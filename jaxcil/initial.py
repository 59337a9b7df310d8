"""Laws for the random initial state. Their numbers can be fitted, as `"initial.<name>"`."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ._grids.grid import Grid

__all__ = ["GaussianNoise", "InitialCondition", "MaternField", "Seed", "UniformNoise"]

# Drawing in one precision gives a key the same state whichever precision the solver runs in.
_DRAW = jnp.float32


class InitialCondition(eqx.Module):
    """A law for the initial state. Subclass it and write `sample`."""

    @abc.abstractmethod
    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        """Draw a state. `steady` is the homogeneous steady state, as [component, *grid]."""


class UniformNoise(InitialCondition):
    """The steady state plus independent U(0, amplitude) noise at each node."""

    amplitude: float = 0.01

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        return steady + self.amplitude * jax.random.uniform(key, steady.shape, _DRAW)


class ScaledNoise(UniformNoise):
    """The default. `Model.initial_state` takes its amplitude as a fraction of each component's
    scale. Once an amplitude is stated or fitted it is a `UniformNoise`, in the model's units.

    Attributes:
        probing: whether a steady value may be zero, so that the equations must show the scale.
    """

    probing: bool = eqx.field(static=True, default=True)


class GaussianNoise(InitialCondition):
    """The steady state plus independent N(0, amplitude^2) noise at each node."""

    amplitude: float = 0.003

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        return steady + self.amplitude * jax.random.normal(key, steady.shape, _DRAW)


class MaternField(InitialCondition):
    """The steady state plus a Gaussian field with Matern covariance.

    `amplitude` is its standard deviation, and `length` its correlation length as a fraction
    of the longest side.
    """

    amplitude: float = 0.003
    length: float = 0.05
    smoothness: float = 1.5

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        # A field made by FFT wraps round, so make it twice as large unless that is wanted.
        shape = tuple(size * (1 if wraps else 2) for size, wraps in zip(grid.shape, grid._wraps))
        waves = jnp.meshgrid(*(jnp.fft.fftfreq(size) for size in shape), indexing="ij")
        k2 = sum((2 * jnp.pi * grid.intervals * self.length * wave) ** 2 for wave in waves)
        power = jnp.power(1 + k2 / (2 * self.smoothness), -self.smoothness - len(shape) / 2)
        white = jax.random.normal(key, (len(steady), *shape), _DRAW)
        axes = tuple(range(1, white.ndim))
        spectrum = jnp.fft.fftn(white, axes=axes) * jnp.sqrt(power / power.mean())
        field = jnp.fft.ifftn(spectrum, axes=axes).real
        return steady + self.amplitude * field[tuple(slice(size) for size in steady.shape)]


class Seed(InitialCondition):
    """The steady state, shifted inside a central disc, plus U(0, noise) noise.

    The disc is moved by `amplitude * shift`, which has one value per component. Its `radius` is
    a fraction of the longest side.
    """

    shift: tuple[float, ...] = eqx.field(static=True, converter=tuple)
    amplitude: float = 1.0
    radius: float = 0.1
    noise: float = 0.01

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        if len(self.shift) != len(steady):
            raise ValueError(
                f"Seed has {len(self.shift)} shifts for a model with {len(steady)} components. "
                "Give one for each."
            )
        offsets = jnp.meshgrid(*(jnp.arange(n) - (n - 1) / 2 for n in grid.shape), indexing="ij")
        distance = jnp.sqrt(sum(offset**2 for offset in offsets))
        # A rim one node wide keeps the state smooth in the radius.
        disc = jax.nn.sigmoid(4 * (self.radius * grid.intervals - distance))
        bump = jnp.stack([self.amplitude * shift * disc for shift in self.shift])
        return steady + bump + self.noise * jax.random.uniform(key, steady.shape, _DRAW)
