"""Models that are written as an `rhs`, beside the built-in one and beside RKC2."""

import time

import jax.numpy as jnp
import numpy as np
from harness import case, table

import jaxcil
from jaxcil import Grid, models


class Written(models.Model):
    """The Brusselator, one component at a time."""

    components = ("v", "w")
    tolerance = 1e-3

    A: float = 4.5
    B: float = 6.96
    nu1: float = 0.0016
    nu2: float = 0.0132
    initial: jaxcil.initial.InitialCondition = jaxcil.initial.UniformNoise(0.01)

    def steady_state(self):
        return self.A, self.B / self.A

    def rhs(self, y):
        v, w = y
        exchange = v**2 * w - self.B * v
        return jnp.stack(
            [
                self.nu1 * self.laplacian(v) + self.A - v + exchange,
                self.nu2 * self.laplacian(w) - exchange,
            ]
        )


class Stacked(Written):
    """The same, with one Laplacian of the whole state."""

    def rhs(self, y):
        exchange = y[0] ** 2 * y[1] - self.B * y[0]
        diffusion = jnp.array([self.nu1, self.nu2])[:, None, None] * self.laplacian(y)
        return diffusion + jnp.array([self.A - y[0] + exchange, -exchange])


class Unrecognised(Written):
    """The same, with a term that leaves the equations as they are and is not local."""

    def rhs(self, y):
        return super().rhs(y) + 0 * y[:, :1, :1]


class SwiftHohenberg(models.Model):
    components = ("u",)

    r: float = 0.3
    L: float = 50.0
    initial: jaxcil.initial.InitialCondition = jaxcil.initial.GaussianNoise(0.01)

    def rhs(self, y):
        once = y + self.laplacian(y)
        return self.r * y - once - self.laplacian(once) - y**3


def timed(model, count, **options):
    """Milliseconds per pattern, and the median error as a fraction of the pattern's spread."""
    seconds = []
    for _ in range(4):  # the first compiles
        start = time.perf_counter()
        run = jaxcil.simulate(model, count, **options)
        seconds.append(time.perf_counter() - start)
    exact = jaxcil.simulate(model, min(count, 4), rtol=6e-6).patterns[:, 0]
    errors = np.std(run.patterns[: len(exact), 0] - exact, (1, 2)) / exact.std((1, 2))
    return {"ms": 1000 * min(seconds) / count, "error": np.median(errors)}


if __name__ == "__main__":
    grids = {"stencil": Grid((64, 64)), "spectral": Grid((48, 48), spectral=True)}
    rows = []
    for kind in (models.Brusselator, Written, Stacked, Unrecognised):
        runs = [
            case(f"rhs/{kind.__name__}-{label}", lambda: timed(kind(grid=grid), 16))
            for label, grid in grids.items()
        ]
        rows.append([kind.__name__, *(f"{run['ms']:.1f}" for run in runs)])
    table(["Brusselator, ms per pattern", *grids], rows)

    rows = []
    for nodes, spectral in ((64, False), (128, False), (64, True)):
        model = SwiftHohenberg(grid=Grid((nodes, nodes), periodic=True, spectral=spectral))
        runs = [
            case(f"rhs/SH-{nodes}-{spectral}-{label}", lambda: timed(model, 4, solver=solver))
            for label, solver in {"default": None, "RKC2": jaxcil.RKC2()}.items()
        ]
        cells = [f"{run['ms']:.0f} ({run['error']:.1%})" for run in runs]
        rows.append([f"{nodes}, {'spectral' if spectral else 'stencil'}", *cells])
    table(["Swift-Hohenberg, ms per pattern (error)", "Default", "RKC2"], rows)

    gentle = models.Klausmeier(grid=Grid((64, 64), periodic=True))
    steep = gentle.replace(slope=182.5, L=100.0, t_end=300.0)
    rows = [
        [label, f"{case(f'rhs/{label}', lambda: timed(model, 2))['ms']:.0f}"]
        for label, model in {"Klausmeier": gentle, "steep": steep}.items()
    ]
    table(["Model", "ms per pattern"], rows)
