"""Spectral grids, against analytic solutions and the reference solver."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference

import jaxcil
from jaxcil import RKC2, ROCK2, TRBDF2, Grid, models
from jaxcil._grids import series
from jaxcil._grids.grid import Tiling
from jaxcil._solvers.system import ModelSystem


def bump(shape, sides, periodic):
    """exp(cos kx) along each axis, which is no single wave, and its Laplacian."""
    field, curvature = 1.0, 0.0
    for x, side in zip(np.ix_(*map(series.centres, shape)), sides):
        angle, k = (
            (2 * np.pi * x + 0.4, 2 * np.pi / side) if periodic else (np.pi * x, np.pi / side)
        )
        field = field * np.exp(np.cos(angle))
        curvature = curvature + k**2 * (np.sin(angle) ** 2 - np.cos(angle))
    return field, field * curvature


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(25,), (300,), (24, 40), (260, 24)])
def test_the_laplacian_is_exact(shape, periodic, float64):
    model = models.Brusselator(grid=Grid(shape, periodic=periodic, spectral=True), L=3.0)
    field, expected = bump(shape, 3.0 * np.divide(shape, max(shape)), periodic)
    found = model.laplacian(jnp.stack([field, 2 * field]))
    np.testing.assert_allclose(found, [expected, 2 * expected], atol=1e-8 * np.ptp(expected))


def test_a_tiling_keeps_proportions_that_no_square_cells_have(float64):
    grid = Tiling([0.7, 1.0], 32, periodic=False, spectral=True)
    field, expected = bump(grid.shape, [0.7, 1.0], False)
    assert grid.shape == (22, 32) and grid.with_nodes(40).cell == pytest.approx((1, 1))
    np.testing.assert_allclose(models.Brusselator(grid=grid).laplacian(field), expected, atol=1e-7)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(21, 30), (64, 45)])
def test_a_smooth_field_is_the_same_on_other_nodes(shape, periodic, float64):
    field, expected = (bump(nodes, [1, 1], periodic)[0][None] for nodes in ((32, 27), shape))
    found = series.resample(jnp.asarray(field), shape, periodic)
    np.testing.assert_allclose(found, expected, atol=1e-8)
    if not periodic:
        np.testing.assert_allclose(
            series.truncate(found, (20, 20))[0], bump((20, 20), [1, 1], 0)[0]
        )


def test_the_reference_solver_is_of_fourth_order_on_an_analytic_solution():
    wave = np.cos(3 * np.pi * np.linspace(0, 1, 65))
    # The second component is uniform and logistic, and feeds the first.
    equations = reference.Equations((0.01, 1.0), lambda u, v: (u * v, v - v * v), (), t_end=8.0)
    grown = 1 + 0.01 * np.expm1(8)
    exact = [wave * grown * np.exp(-0.08 * (3 * np.pi) ** 2), 0 * wave + 0.01 * np.exp(8) / grown]
    start = np.array([wave, 0 * wave + 0.01])
    errors = [np.abs(reference.evolve(equations, start, [1], c) - exact).max() for c in (20, 10, 1)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3) and errors[2] < 1e-8


def waves(x, y):
    ripple = 0.3 * np.cos(2 * np.pi * x) * np.cos(3 * np.pi * y) + 0.2 * np.cos(np.pi * y)
    return np.array([4.5 + ripple, 7.5 / 4.5 + 0 * ripple])


SMALL = models.Brusselator(grid=Grid((12, 16), spectral=True), L=0.24, B=7.5, t_end=5.0)
START = waves(*np.ix_(series.centres(12), series.centres(16)))


@functools.cache
def converged(t_end):
    """At the centres of SMALL's cells, which are every fourth node of this mesh."""
    start = waves(*np.ix_(np.linspace(0, 1, 49), np.linspace(0, 1, 65)))
    equations = reference.brusselator(B=7.5)._replace(t_end=t_end)
    return reference.evolve(equations, start, [0.18, 0.24])[:, 2::4, 2::4]


@pytest.mark.parametrize("solver", [RKC2(), ROCK2(), TRBDF2()], ids=lambda s: type(s).__name__)
def test_each_solver_gives_the_pde_itself(solver):
    run = jaxcil.simulate(SMALL, y0=START, solver=solver, rtol=1e-6)
    np.testing.assert_allclose(run.patterns[0], converged(5.0), atol=3e-3)


def test_faint_ripples_grow_as_they_should_while_the_laplacian_lags():
    """Their errors are far below the tolerance, and the stencil is 6% wrong about them."""

    def start(rows, columns):
        ripple = 1e-3 * np.outer(np.cos(np.pi * rows), np.cos(2 * np.pi * columns))
        return np.array([4.5 + ripple, 7.5 / 4.5 + 0 * ripple])

    equations = reference.brusselator(B=7.5)._replace(t_end=8.0)
    fine = start(np.linspace(0, 1, 49), np.linspace(0, 1, 65))
    exact = reference.evolve(equations, fine, [0.18, 0.24])[0, 4::8, 4::8]
    model = SMALL.replace(grid=Grid((6, 8), spectral=True), t_end=8.0)
    found = jaxcil.simulate(model, y0=start(series.centres(6), series.centres(8))).patterns[0, 0]
    assert 20 < exact.std() / fine[0].std() < 400
    assert np.std(found - exact) < 0.06 * exact.std()  # which is 2% of the rate


def test_a_loose_tolerance_still_ends_in_the_exact_steady_state():
    run = jaxcil.simulate(SMALL, y0=[START, START], t_end=60.0)
    np.testing.assert_allclose(run.patterns[1], converged(60.0), atol=3e-3)


class WithTheStencilsBound(models.Brusselator):
    def spectral_radius(self, y):
        return 8 * self.nu2 / self.spacing**2


def test_a_bound_that_was_meant_for_the_stencil_is_not_trusted():
    model = WithTheStencilsBound(grid=Grid((6, 8), spectral=True), L=0.015)
    y = jnp.asarray(START[:, ::2, ::2])
    radius = np.abs(
        np.linalg.eigvals(jax.jit(jax.jacfwd(lambda y: model.rhs(y)))(y).reshape(y.size, -1))
    ).max()
    assert model.spectral_radius(y) < radius < ModelSystem(model).spectral_radius(0.0, tuple(y))
    assert radius < models.Brusselator.spectral_radius(model, y) < 1.5 * radius
