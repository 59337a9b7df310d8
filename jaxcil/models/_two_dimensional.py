"""Classic two-component reaction-diffusion systems on a square."""

from jax import Array

from ..initial import InitialCondition, Seed
from ._reaction_diffusion import ReactionDiffusion


class FitzHughNagumo(ReactionDiffusion):
    """Labyrinths (FitzHugh 1961; Nagumo, Arimoto and Yoshizawa 1962).

    v' = nu1 lap v + epsilon (w - alpha v)
    w' = nu2 lap w - v + mu w - w^3
    """

    components = ("v", "w")
    default_prior = {"mu": (0.5, 2.0), "epsilon": (5.0, 20.0)}
    tolerance = 1e-3
    _dimensionless = True

    mu: float = 1.0
    epsilon: float = 10.0
    alpha: float = 1.0
    nu1: float = 0.05
    nu2: float = 0.00028

    def diffusion(self) -> tuple[float, float]:
        return self.nu1, self.nu2

    def kinetics(self, v: Array, w: Array) -> tuple[Array, Array]:
        return self.epsilon * (w - self.alpha * v), -v + self.mu * w - w**3

    def steady_state(self) -> tuple[float, float]:
        return 0.0, 0.0


class GiererMeinhardt(ReactionDiffusion):
    """Isolated peaks of an activator v, held apart by an inhibitor w (Gierer and Meinhardt 1972).

    v' = nu1 lap v - mu_v v + v^2 / w
    w' = nu2 lap w - mu_w w + v^2
    """

    components = ("v", "w")
    default_prior = {"mu_v": (0.25, 1.0), "mu_w": (0.5, 2.0)}
    tolerance = 1e-3
    _dimensionless = True

    mu_v: float = 0.5
    mu_w: float = 1.0
    nu1: float = 0.00025
    nu2: float = 0.01

    def diffusion(self) -> tuple[float, float]:
        return self.nu1, self.nu2

    def kinetics(self, v: Array, w: Array) -> tuple[Array, Array]:
        return -self.mu_v * v + v**2 / w, -self.mu_w * w + v**2

    def steady_state(self) -> tuple[float, float]:
        return self.mu_w / self.mu_v, self.mu_w / self.mu_v**2


class Brusselator(ReactionDiffusion):
    """Spots and stripes in an autocatalytic reaction (Prigogine and Lefever 1968).

    v' = nu1 lap v + A - (B + 1) v + v^2 w
    w' = nu2 lap w + B v - v^2 w
    """

    components = ("v", "w")
    default_prior = {"A": (3.0, 6.0), "B": (5.0, 10.0)}
    tolerance = 1e-3
    _dimensionless = True

    A: float = 4.5
    B: float = 6.96
    nu1: float = 0.0016
    nu2: float = 0.0132

    def diffusion(self) -> tuple[float, float]:
        return self.nu1, self.nu2

    def kinetics(self, v: Array, w: Array) -> tuple[Array, Array]:
        return self.A - (self.B + 1) * v + v**2 * w, self.B * v - v**2 * w

    def steady_state(self) -> tuple[float, float]:
        return self.A, self.B / self.A


class LengyelEpstein(ReactionDiffusion):
    """The CIMA reaction in a gel (Lengyel and Epstein 1991).

    v' = (lap v + a - v - 4 v w / (1 + v^2)) / sigma
    w' = d lap w + b (v - v w / (1 + v^2))

    Its patterns drift long after they appear, so `t_end` is part of the model.
    """

    components = ("v", "w")
    default_prior = {"a": (8.0, 30.0), "b": (0.1, 2.0), "sigma": (15.0, 60.0), "L": None}
    _dimensionless = True

    a: float = 12.0
    b: float = 0.33
    sigma: float = 30.0
    d: float = 1.07
    L: float = 40.0
    t_end: float = 5000.0

    def diffusion(self) -> tuple[float, float]:
        return 1 / self.sigma, self.d

    def kinetics(self, v: Array, w: Array) -> tuple[Array, Array]:
        rate = v * w / (1 + v**2)
        return (self.a - v - 4 * rate) / self.sigma, self.b * (v - rate)

    def steady_state(self) -> tuple[float, float]:
        return self.a / 5, 1 + self.a**2 / 25


class Schnakenberg(ReactionDiffusion):
    """Spots of an activator u that depletes its substrate v (Schnakenberg 1979).

    u' = nu1 lap u + a - u + u^2 v
    v' = nu2 lap v + b - u^2 v
    """

    components = ("u", "v")
    default_prior = {"a": (0.05, 0.2), "b": (0.6, 1.5)}
    _dimensionless = True

    a: float = 0.1
    b: float = 0.9
    nu1: float = 0.0003
    nu2: float = 0.009

    def diffusion(self) -> tuple[float, float]:
        return self.nu1, self.nu2

    def kinetics(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self.a - u + u**2 * v, self.b - u**2 * v

    def steady_state(self) -> tuple[float, float]:
        return self.a + self.b, self.b / (self.a + self.b) ** 2


class GrayScott(ReactionDiffusion):
    """Spots that divide and spread from a seed, in a stable medium (Gray and Scott 1984).

    u' = nu1 lap u - u v^2 + F (1 - u)
    v' = nu2 lap v + u v^2 - (F + k) v
    """

    components = ("u", "v")
    default_prior = {"F": (0.025, 0.05), "k": (0.056, 0.066)}
    _dimensionless = True

    F: float = 0.035
    k: float = 0.062
    nu1: float = 2e-5
    nu2: float = 1e-5
    L: float = 0.6
    t_end: float = 3000.0
    initial: InitialCondition = Seed((-0.5, 0.25), noise=0.05)

    def diffusion(self) -> tuple[float, float]:
        return self.nu1, self.nu2

    def kinetics(self, u: Array, v: Array) -> tuple[Array, Array]:
        return -u * v**2 + self.F * (1 - u), u * v**2 - (self.F + self.k) * v

    def steady_state(self) -> tuple[float, float]:
        return 1.0, 0.0
