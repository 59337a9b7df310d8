"""Models that are written as an `rhs`: which are recognised, and that they are solved rightly."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
from own_rhs import Stacked, SwiftHohenberg, Written

import jaxcil
from jaxcil import Grid, models
from jaxcil._grids import series
from jaxcil._grids.grid import Tiling
from jaxcil._solvers import exponential
from jaxcil._solvers.structure import form_of


class Any(models.Model):
    components = ("u", "v")
    rates: Callable = eqx.field(static=True)
    D: float = 0.5
    grid: Grid = Grid((4, 6))

    def rhs(self, y):
        return jnp.stack(list(self.rates(self.laplacian, *y, self.D)))


@pytest.mark.parametrize(
    ("rates", "powers"),
    [
        (lambda lap, u, v, D: (D * lap(u) - u * v, jnp.where(u > D, jax.nn.relu(v), 0)), (1, 0)),
        (lambda lap, u, v, D: (lap(lap(u + 1) - u) / D, v - jnp.exp(D) * lap(2 * v)), (2, 1)),
        (lambda lap, u, v, D: lap(jnp.stack([v, u]))[::-1] * jnp.ones((4, 6)), (1, 1)),
        (lambda lap, u, v, D: (lap(v), lap(u)), None),
        (lambda lap, u, v, D: (v * lap(u), v), None),
        (lambda lap, u, v, D: (D / lap(u), v), None),
        (lambda lap, u, v, D: (lap(u**2), v), None),
        (lambda lap, u, v, D: (lap(u.astype(int)), v), None),
        (lambda lap, u, v, D: (lap(jnp.ones_like(u)) * u, v), None),
        (lambda lap, u, v, D: (jnp.where(u > 1e9, 2, 1) * lap(u), v), None),
        (lambda lap, u, v, D: (jnp.arange(6) * lap(u), v), None),
        (lambda lap, u, v, D: (np.eye(4, 6) * lap(u), v), None),
        (lambda lap, u, v, D: (lap(u).at[2:].set(0), v), None),
        (lambda lap, u, v, D: (lap(u) + jnp.roll(u, 1, 0), v), None),
        (lambda lap, u, v, D: (lap(u[::-1]), v), None),
        (lambda lap, u, v, D: (lap(u) - u.mean(), v), None),
    ],
)
def test_which_equations_are_semilinear(rates, powers):
    assert form_of(Any(rates=rates)).powers == powers


def test_a_laplacian_of_the_users_own_is_not_replaced():
    class Doubled(Written):
        def laplacian(self, field):
            return 2 * super().laplacian(field)

    assert form_of(Written()).powers == (1, 1) and form_of(Doubled()).powers is None


@pytest.mark.parametrize(("kind", "spectral"), [(Written, False), (Stacked, True)])
def test_the_brusselator_as_an_rhs_takes_the_built_in_ones_steps(kind, spectral):
    settings = {"grid": Grid((16, 24), spectral=spectral), "L": 0.4, "t_end": 10.0, "B": 7.5}
    own, built_in = (jaxcil.simulate(k(**settings), atol=1e-3) for k in (kind, models.Brusselator))
    assert own.rhs_evaluations[0] == pytest.approx(built_in.rhs_evaluations[0], rel=0.03)
    np.testing.assert_allclose(own.patterns, built_in.patterns, atol=0.01 * built_in.patterns.std())


@pytest.mark.parametrize("spectral", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_waves_diagonalise_every_laplacian(periodic, spectral, float64):
    grid = Tiling((0.83, 1), 6, periodic=periodic, spectral=spectral)
    basis = np.kron(*(series.waves(size, periodic) for size in grid.shape))
    bent = jax.jit(lambda x: grid._laplacian(x))(basis.reshape(-1, *grid.shape))
    found = np.reshape(bent, basis.shape) @ basis.T
    np.testing.assert_allclose(found, np.diag(grid._eigenvalues.ravel()), atol=1e-10)


def test_the_phi_functions_match_their_integrals(float64):
    z = np.array([-1e4, -30, -1.001, -0.999, -1e-9, 0, 0.5, 3])
    for k, found in enumerate(jax.jit(exponential._phi)(z)):
        exact = scipy.integrate.quad_vec(
            lambda s, k=k: np.exp(z * s) * (1 - s) ** k / max(k, 1), 0, 1, epsrel=1e-12
        )[0]
        np.testing.assert_allclose(found, exact, rtol=1e-8)


class Coupled(SwiftHohenberg):
    components = ("u", "v")

    def rhs(self, y):
        u, v = y
        return jnp.stack([super().rhs(u) + 0.2 * v, 2 * self.laplacian(v) - v + u**2])


def test_a_fourth_order_system_converges_to_scipys_solution_at_third_order():
    model = Coupled(grid=Grid((10, 12)), L=11.0, t_end=10.0)
    y0 = np.random.default_rng(0).normal(0, 0.3, (2, 10, 12))

    def lap(f):
        p = np.pad(f, 1, mode="edge")
        return p[2:, 1:-1] + p[:-2, 1:-1] + p[1:-1, 2:] + p[1:-1, :-2] - 4 * f

    def rhs(t, flat):
        u, v = flat.reshape(y0.shape)
        return np.ravel(
            [-0.7 * u - 2 * lap(u) - lap(lap(u)) - u**3 + 0.2 * v, 2 * lap(v) - v + u**2]
        )

    exact = scipy.integrate.solve_ivp(rhs, (0, 10), y0.ravel(), rtol=1e-12, atol=1e-12).y[:, -1]
    runs = [jaxcil.simulate(model, y0=y0, rtol=rtol) for rtol in (1e-7, 1e-9)]
    errors = [np.abs(run.patterns.ravel() - exact).max() for run in runs]
    order = np.log(errors[0] / errors[1]) / np.log(runs[1].steps[0] / runs[0].steps[0])
    assert errors[1] < 1e-6 and order == pytest.approx(3, abs=0.3)


class Separating(models.Model):
    components = ("u",)

    def rhs(self, y):
        return self.laplacian(y**3 - y - self.laplacian(y))


def test_a_nonlinear_term_under_a_laplacian_does_not_shorten_the_steps():
    x = series.centres(256)
    y0 = 0.1 + 0.05 * np.cos(np.pi * np.outer([3, 4], x)).sum(axis=0)
    run = jaxcil.simulate(Separating(grid=Grid(256), L=20.0), y0=y0[None], t_end=30, rtol=1e-5)

    def lap(f):
        return np.diff(np.pad(f, 1, mode="edge"), 2) * (255 / 20) ** 2

    exact = scipy.integrate.solve_ivp(
        lambda t, u: lap(u**3 - u - lap(u)), (0, 30), y0, "LSODA", rtol=1e-8, lband=2, uband=2
    ).y[:, -1]
    assert exact.std() > 0.5 and run.rhs_evaluations[0] < 3000
    np.testing.assert_allclose(run.patterns[0, 0], exact, atol=5e-3)


@pytest.mark.parametrize(
    ("rates", "damped"),
    [
        (lambda lap, u, v, D: (lap(u**3 - lap(u)), lap(v) + u), True),
        (lambda lap, u, v, D: (lap(v) - lap(lap(u)), lap(v) + lap(u)), True),
        (lambda lap, u, v, D: (lap(lap(v - u)), lap(v) + lap(u)), False),
        (lambda lap, u, v, D: (lap(lap(u + u**3)), v), False),
        (lambda lap, u, v, D: (-lap(lap(u)), lap(v**2)), False),
    ],
)
def test_which_equations_are_ruled_by_a_linear_term(rates, damped):
    assert form_of(Any(rates=rates)).damped == damped


def test_the_work_for_swift_hohenberg_does_not_grow_with_the_resolution():
    def run(nodes):
        y0 = 0.01 * np.cos(2 * np.pi * np.outer([7, 8, 9], series.centres(nodes))).sum(axis=0)
        grid = Grid(nodes, periodic=True, spectral=True)
        return jaxcil.simulate(SwiftHohenberg(grid=grid), y0=y0[None])

    coarse, fine = run(64), run(512)
    assert fine.rhs_evaluations[0] < 1.2 * coarse.rhs_evaluations[0] < 1000
    # The first term of the rolls' amplitude is the root of 4 r / 3.
    assert fine.patterns.std() * 2**0.5 == pytest.approx((4 * 0.3 / 3) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("model", "name"),
    [(Written(grid=Grid(8), L=0.12, t_end=2.0), "nu2"), (SwiftHohenberg(grid=Grid(8), L=9.0), "L")],
)
def test_derivatives_reach_the_linear_operator(model, name, float64):
    y0 = 1 + np.random.default_rng(0).uniform(0, 1, (len(model.components), 8))

    def outcome(x):
        changed = model.replace(**{name: model.parameters[name] * (1 + x)}, t_end=2.0)
        return jaxcil.simulate(changed, y0=y0, rtol=1e-8, max_steps=4096).patterns[0, 0].std()

    value_and_slope = jax.jit(jax.value_and_grad(outcome))
    (after, _), (before, _), (_, slope) = map(value_and_slope, (1e-3, -1e-3, 0.0))
    np.testing.assert_allclose(slope, (after - before) / 2e-3, rtol=1e-3, equal_nan=False)
