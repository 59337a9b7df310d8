"""A tissue whose curvature and morphogen drive each other."""

import jax
import jax.numpy as jnp
from jax import Array

from .._grids.grid import Grid
from ..initial import InitialCondition
from ._base import ConstrainedModel


class RoughSurface(InitialCondition):
    """U(0, amplitude) noise on the height alone. It sets the conserved length."""

    amplitude: float = 0.01

    def sample(self, key: Array, steady: Array, grid: Grid) -> Array:
        height, morphogen = steady
        noise = jax.random.uniform(key, height.shape, jnp.float32)
        return jnp.stack([height + self.amplitude * noise, morphogen])


class MechanoChemical(ConstrainedModel):
    """An inextensible curve of height u, bent by a morphogen phi that curvature produces.

    With curvature k, arc length s and z = max(-k, 0):

    u'   = -(L / tau) [(k + beta phi)_ss - (k + beta phi) k^2 + lambda k]
    phi' = D phi_ss - alpha phi + eta z / (1 + z)

    The multiplier lambda keeps the length constant. The curve rises for ever, so patterns show
    u - min u. After Mercker, Hartmann and Marciniak-Czochra (2013).
    """

    components = ("u", "phi")
    default_prior = {"D": (0.5, 1.5), "alpha": (0.5, 2.0)}
    _dimensionless = True

    D: float = 0.75
    alpha: float = 1.0
    beta: float = 10.0
    eta: float = 10.0
    tau: float = 200.0
    L: float = 10.0
    grid: Grid = Grid(64)
    initial: InitialCondition = RoughSurface()

    def __check_init__(self) -> None:
        if len(self.grid.shape) != 1 or self.grid.periodic:
            raise ValueError("MechanoChemical lives on a line with free ends: use Grid(nodes).")

    def steady_state(self) -> tuple[float, float]:
        return 1.0, 0.0

    def constrained_rhs(self, y: Array, multiplier: Array) -> Array:
        u, phi = y
        h = self.spacing
        left, right = u[2] - 2 * u[1] + 2 * u[0], u[-3] - 2 * u[-2] + 2 * u[-1]
        ghosted = jnp.concatenate([left[None], u[:1], u, u[-1:], right[None]])
        back2, back, _, ahead, ahead2 = (ghosted[i : i + len(u)] for i in range(5))
        a = (ahead - u) / h
        b = (ahead - 2 * u + back) / h**2
        c = (ahead2 - 2 * ahead + 2 * back - back2) / (2 * h**3)
        d = (ahead2 - 4 * ahead + 6 * u - 4 * back + back2) / h**4
        phi_x = (self.grid.neighbours(phi, 0)[1] - phi) / h
        phi_xx = self.laplacian(phi)

        r = 1 / (1 + a**2)
        r15 = r * jnp.sqrt(r)
        k = b * r15
        k_x = (c - 3 * a * b**2 * r) * r15
        k_xx = (d - (9 * a * b * c + 3 * b**3) * r + 15 * a**2 * b**3 * r**2) * r15

        def along_curve(f_x: Array, f_xx: Array) -> Array:
            return (f_xx - f_x * a * b * r) * r

        bending = along_curve(k_x + self.beta * phi_x, k_xx + self.beta * phi_xx)
        force = bending - (k + self.beta * phi) * k**2 + multiplier * k
        z = jnp.maximum(-k, 0)
        growth = self.D * along_curve(phi_x, phi_xx) - self.alpha * phi + self.eta * z / (1 + z)
        return jnp.stack([-self.L / self.tau * force, growth])

    def invariant(self, y: Array) -> Array:
        """The arc length minus L, in a form free of cancellation."""
        slope2 = (jnp.diff(y[0]) / self.spacing) ** 2
        return self.spacing * jnp.sum(slope2 / (1 + jnp.sqrt(1 + slope2)))

    def pattern(self, y: Array) -> Array:
        return jnp.stack([y[0] - y[0].min(), y[1]])

    @property
    def bandwidth(self) -> int:
        return 4
