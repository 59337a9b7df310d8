"""Operators, edges, transport, place and time, against analytic solutions."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from own_models import Chemotaxis

import jaxcil
from jaxcil import Grid, Status, models, stability
from jaxcil._grids.grid import Tiling
from jaxcil._solvers.exponential import Exponential
from jaxcil._solvers.stepping import Stepping
from jaxcil.models._equations import rates, with_edges


class Medium(models.ReactionDiffusion):
    components = ("u",)

    spread: Callable = eqx.field(static=True, default=lambda self, u: 1.0)
    flow: Callable = eqx.field(static=True, default=lambda self: 0)
    source: Callable = eqx.field(static=True, default=lambda self, u, t: 0 * u)
    walls: Callable = eqx.field(static=True, default=lambda self, t: {})
    a: float = 1.0
    t_end: float = 1.0

    def diffusion(self, u):
        return (self.spread(self, u),)

    def advection(self):
        return (self.flow(self),)

    def kinetics(self, u, t):
        return (self.source(self, u, t),)

    def fixed_edges(self, t):
        return (self.walls(self, t),)


def on(kind, nodes, periodic=False):
    """With walls exactly at 0 and 1, half a cell beyond the outermost nodes."""
    return Tiling([1.0] * np.size(periodic), nodes, periodic=periodic, spectral=kind == "spectral")


def order(error, nodes=(16, 32)):
    coarse, fine = map(error, nodes)
    return np.inf if fine < 1e-9 else np.log2(coarse / fine)


def smooth(place, periodic):
    """It is level at a wall."""
    parts = [
        jnp.cos(2 * np.pi * x + 1) if p else jnp.cos(np.pi * x) for x, p in zip(place, periodic)
    ]
    return jnp.exp(0.3 * sum(parts)) + 0.2 * parts[0] * parts[1]


def bubble(place):
    """It vanishes at a wall, as does the part of a flux that would cross it."""
    return 0.3 * jnp.sin(2 * np.pi * place[0]) * jnp.sin(2 * np.pi * place[1])


def at_nodes(function, model):
    places = model.coordinates().reshape(len(model.grid.shape), -1).T
    return jax.vmap(function)(places).reshape(*model.grid.shape, -1).transpose(2, 0, 1)


FLUXES = {  # the model's settings, and minus its flux from the place, the field and its gradient
    "graded": (
        {"spread": lambda m, u: 2 + jnp.cos(2 * np.pi * m.coordinates()[1])},
        lambda x, u, slope: (2 + jnp.cos(2 * np.pi * x[1])) * slope,
    ),
    "porous": ({"spread": lambda m, u: u**2}, lambda x, u, slope: u**2 * slope),
    "anisotropic": (
        {"spread": lambda m, u: {"x": 3.0, "y": 0.5, "xy": bubble(m.coordinates())}},
        lambda x, u, slope: jnp.array([[0.5, bubble(x)], [bubble(x), 3.0]]) @ slope,
    ),
}


@pytest.mark.parametrize("kind", ["stencil", "spectral"])
@pytest.mark.parametrize(
    ("name", "periodic"),
    [("graded", (True, False)), ("porous", (False, True)), ("anisotropic", (False, False))],
)
def test_diffusion_converges_at_its_order_and_conserves_mass(name, periodic, kind, float64):
    settings, flux = FLUXES[name]

    def field(x):
        return smooth(x, periodic)

    def exact(x):
        return jnp.trace(jax.jacfwd(lambda x: flux(x, field(x), jax.grad(field)(x)))(x))

    def error(nodes):
        model = Medium(grid=on(kind, nodes, periodic), **settings)
        both = jax.jit(lambda: (rates(model, 0.0, at_nodes(field, model)), at_nodes(exact, model)))
        found, expected = map(np.asarray, both())
        assert abs(found.mean()) < 1e-12
        return np.abs(found - expected).mean()

    assert order(error) == (np.inf if kind == "spectral" else pytest.approx(2, abs=0.15))


@pytest.mark.parametrize("kind", ["stencil", "spectral"])
def test_gradient_and_divergence_converge_at_their_order(kind, float64):
    periodic = (False, True)

    def field(x):
        return smooth(x, periodic)

    def error(nodes):
        model = Medium(grid=on(kind, nodes, periodic))

        def errors():
            slopes = at_nodes(jax.grad(field), model)
            bent = at_nodes(lambda x: jnp.trace(jax.hessian(field)(x)), model)[0]
            u = at_nodes(field, model)[0]
            found = [*model.gradient(u), model.divergence(slopes), model.laplacian(u)]
            return jnp.abs(jnp.array(found) - jnp.array([*slopes, bent, bent])).max(axis=(1, 2))

        return np.asarray(jax.jit(errors)())

    coarse, fine = error(24), error(48)
    if kind == "spectral":
        assert coarse.max() < 1e-8
    else:
        np.testing.assert_allclose(np.log2(coarse / fine), 2, atol=0.1)


def test_a_long_spectral_axis_has_exact_slopes_too(float64):
    model = Medium(grid=Grid(300, spectral=True))
    x = np.asarray(model.coordinates())
    u, flux = np.cos(3 * np.pi * x[0]), np.sin(3 * np.pi * x)
    np.testing.assert_allclose(model.gradient(u), -3 * np.pi * flux, atol=1e-9)
    np.testing.assert_allclose(model.divergence(flux), 3 * np.pi * u, atol=1e-9)


class Roundabout(models.Model):
    components = ("u",)

    def rhs(self, y):
        return self.divergence(self.gradient(y))


@pytest.mark.parametrize("spectral", [False, True])
def test_a_chequerboard_diffuses_under_the_divergence_of_a_gradient(spectral, float64):
    model = Roundabout(grid=Grid((6, 8), periodic=(True, False), spectral=spectral))
    y = np.random.default_rng(0).normal(size=(1, 6, 8))
    found, expected = jax.jit(lambda y: (rates(model, 0.0, y), model.laplacian(y)))(y)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("spectral", [False, True])
def test_each_axis_has_its_own_edges(spectral):
    class Heat(models.ReactionDiffusion):
        components = ("u",)

        def diffusion(self):
            return (1.0,)

        def kinetics(self, u):
            return (0,)

    grid = Grid((32, 24), periodic=(True, False), spectral=spectral)
    y, x = np.ix_((np.arange(32) + 0.5) / 32, (np.arange(24) + 0.5) / 32)
    wave = np.sin(2 * np.pi * y) * np.cos(np.pi * x / 0.75)
    run = jaxcil.simulate(Heat(grid=grid), y0=wave[None], t_end=0.01)
    decay = np.exp(-0.01 * np.pi**2 * (4 + 1 / 0.75**2))
    np.testing.assert_allclose(run.patterns[0, 0], decay * wave, atol=2e-3)
    assert Grid((8, 8), periodic=(False, False)) == Grid((8, 8))
    with pytest.raises(ValueError, match="one of those for each"):
        Grid(8, periodic=(True, False))


def steady(model):
    """Of a linear model of one component."""
    zero = jnp.zeros((1, *model.grid.shape))
    parts = jax.jit(lambda: (rates(model, 0.0, zero), jax.jacfwd(rates, 2)(model, 0.0, zero)))()
    constant, matrix = np.ravel(parts[0]), np.reshape(parts[1], (zero.size, -1))
    return with_edges(model, 0.0, np.linalg.lstsq(matrix, -constant, 1e-10)[0].reshape(zero.shape))


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (lambda n: Grid((n + 1, n + 1)), 2),
        (lambda n: on("stencil", n, (False, False)), 2),
        (lambda n: on("spectral", n, (False, False)), 3),
    ],
    ids=["paper", "cells", "spectral"],
)
def test_fixed_edges_converge_at_their_order(grid, expected, float64):
    def walls(model, t):
        y, x = model.coordinates()
        top, bottom = jnp.exp(x[0]) * np.sin(1), jnp.exp(x[0]) * np.sin(2)
        return {"left": jnp.sin(1 + y[:, 0]), "right": np.e * jnp.sin(1 + y[:, 0])} | {
            "top": top,
            "bottom": bottom,
        }

    def error(nodes):
        model = Medium(grid=grid(nodes), walls=walls)
        y, x = np.asarray(model.coordinates())
        return np.sqrt(np.mean((steady(model)[0] - np.exp(x) * np.sin(1 + y)) ** 2))

    assert order(error, (12, 24)) > expected - 0.25


@pytest.mark.parametrize(("kind", "expected"), [("stencil", 2), ("spectral", 3)])
def test_a_flow_into_a_wall_converges_at_its_order(kind, expected, float64):
    def error(nodes):
        """No flux at all: u is exp(3 x), from where it is held."""
        model = Medium(grid=on(kind, nodes), flow=lambda m: 3.0, walls=lambda m, t: {"left": 1.0})
        return np.abs(steady(model)[0] - np.exp(3 * model.coordinates()[0])).mean()

    assert order(error, (32, 64)) > expected - 0.2


class Drifting(models.ReactionDiffusion):
    components = ("u",)

    def diffusion(self):
        return (0.001,)

    def advection(self):
        return ({"x": 1.0, "y": -0.4},)

    def kinetics(self, u):
        return (0,)


@pytest.mark.parametrize("spectral", [False, True])
def test_advection_is_integrated_exactly_on_a_periodic_grid(spectral):
    def error(nodes):
        grid = Grid((nodes, nodes), periodic=True, spectral=spectral)
        model = Drifting(grid=grid, t_end=1.0)
        assert isinstance(Stepping.choose(model).solver, Exponential)
        y, x = np.asarray(model.coordinates())
        run = jaxcil.simulate(model, y0=np.sin(2 * np.pi * (x + 2 * y))[None])
        exact = np.exp(-0.02 * np.pi**2) * np.sin(2 * np.pi * (x - 1 + 2 * (y + 0.4)))
        assert run.steps[0] < 20
        return np.abs(run.patterns[0, 0] - exact).max()

    assert error(16) < 1e-4 if spectral else order(error) == pytest.approx(2, abs=0.15)


class Crossed(models.ReactionDiffusion):
    components = ("u", "v")

    cross: float = 0.5
    grid: Grid = Grid(16, spectral=True)

    def diffusion(self):
        return jnp.array([[1.0, self.cross], [-0.3, 2.0]])

    def kinetics(self, u, v):
        return 1 - 2 * u + v, u - v + 0.1 * self.laplacian(u)

    def steady_state(self):
        return 1.0, 1.0


@pytest.mark.parametrize("solver", [jaxcil.RKC2(), jaxcil.TRBDF2()], ids=["RKC2", "TRBDF2"])
def test_cross_diffusion_follows_the_matrix_exponential(solver):
    wave, matrix = np.cos(np.pi * (np.arange(16) + 0.5) / 16), [[1, 0.5], [-0.2, 2]]
    symbol = np.array([[-2, 1], [1, -1]]) - np.pi**2 * np.array(matrix)
    y0 = 1 + np.outer([1, 0.5], wave)
    run = jaxcil.simulate(Crossed(), y0=y0, t_end=0.1, rtol=1e-5, solver=solver)
    exact = 1 + np.outer(scipy.linalg.expm(0.1 * symbol) @ [1, 0.5], wave)
    np.testing.assert_allclose(run.patterns[0], exact, atol=5e-4)
    fastest = np.linalg.eigvals(symbol).real.max()
    assert stability.dispersion(Crossed(), np.pi) == pytest.approx(fastest, rel=1e-4)


def test_a_ramp_keeps_its_mean_where_the_diffusivity_jumps():
    class Layered(models.ReactionDiffusion):
        components = ("u",)

        def diffusion(self):
            return (jnp.where(jnp.arange(64) < 32, 0.1, 1.0),)

        def kinetics(self, u):
            return (0 * u,)

    run = jaxcil.simulate(Layered(grid=Grid(64)), y0=np.linspace(0, 1, 64)[None], t_end=15.0)
    np.testing.assert_allclose(run.patterns, 0.5, atol=1e-3)


class Forced(models.ReactionDiffusion):
    components = ("u",)

    def diffusion(self):
        return (1e-3,)

    def kinetics(self, u, t=0.0):
        return (jnp.cos(t) - u,)


class Forwarded(Forced):
    def rhs(self, y):
        return super().rhs(y)


class ForcedFourthOrder(models.Model):
    components = ("u",)

    def rhs(self, y, t):
        return jnp.cos(t) - y - 1e-6 * self.laplacian(self.laplacian(y))


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        (Forced, None),
        (Forced, jaxcil.ROCK2()),
        (Forced, jaxcil.TRBDF2()),
        (Forwarded, None),
        (ForcedFourthOrder, None),
    ],
)
def test_time_reaches_the_equations(kind, solver):
    run = jaxcil.simulate(
        kind(grid=Grid(8)), y0=np.zeros((1, 8)), t_end=4, solver=solver, rtol=1e-5
    )
    np.testing.assert_allclose(run.patterns, (np.cos(4) + np.sin(4) - np.exp(-4)) / 2, atol=3e-4)


def test_a_source_can_switch_on_late():
    model = Medium(grid=Grid(8), source=lambda m, u, t: jnp.where((t > 0.6) & (t < 0.7), 1e-9, 0))
    run = jaxcil.simulate(model, y0=np.zeros((1, 8)), rtol=1e-5)
    np.testing.assert_allclose(run.patterns, 1e-10, rtol=1e-2)


def test_a_wall_can_change_with_time_and_has_a_derivative(float64):
    """u = a (t + x^2 / 2)."""
    model = Medium(
        grid=on("spectral", 12),
        walls=lambda m, t: {"right": m.a * (t + 0.5)},
    )
    x = model.coordinates()

    def middle(a):
        y0 = a * x**2 / 2
        return jaxcil.simulate(model.replace(a=a), y0=y0, rtol=1e-6, max_steps=256).patterns[
            0, 0, 5
        ]

    value, slope = map(float, jax.jit(jax.value_and_grad(middle))(2.0))
    assert (value / 2, slope) == pytest.approx([1 + (5.5 / 12) ** 2 / 2] * 2, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (models.Klausmeier(grid=Grid(16, periodic=True), L=20.0, t_end=2.0), "slope"),
        (Chemotaxis(grid=Grid((6, 6), periodic=(True, False)), L=4.0, t_end=1.0), "chi"),
    ],
)
def test_derivatives_reach_advection_and_taxis(model, name, float64):
    y0 = 1 + np.random.default_rng(0).uniform(0, 0.5, (2, *model.grid.shape))

    def outcome(x):
        changed = model.replace(**{name: model.parameters[name] * (1 + x)})
        return jaxcil.simulate(changed, y0=y0, rtol=1e-8, max_steps=4096).patterns[0, 0].std()

    both = jax.jit(lambda x: jax.jvp(outcome, (x,), (1.0,)))
    (after, _), (before, _), (_, slope) = map(both, (1e-3, -1e-3, 0.0))
    np.testing.assert_allclose(slope, (after - before) / 2e-3, rtol=2e-3, equal_nan=False)


def test_kinetics_can_vary_from_place_to_place():
    class Graded(models.Brusselator):
        def kinetics(self, v, w):
            feed = self.A * jnp.linspace(0.9, 1.1, v.shape[-1])
            return feed - (self.B + 1) * v + v * v * w, self.B * v - v * v * w

    model = Graded(grid=Grid(96), L=2.0, B=4.0, t_end=20.0)
    v = jaxcil.simulate(model).patterns[0, 0]
    np.testing.assert_allclose(v[12:-12], 4.5 * np.linspace(0.9, 1.1, 96)[12:-12], atol=0.01)
    with pytest.raises(ValueError, match="does not apply to Graded: its equations depend on the"):
        stability.wavelength(model)


@pytest.mark.parametrize(
    ("model", "reason"),
    [(Forced(), "time"), (Medium(walls=lambda m, t: {"top": 1.0}), "fixed edges")],
)
def test_linear_stability_says_when_it_does_not_apply(model, reason):
    with pytest.raises(ValueError, match=reason):
        stability.dispersion(model, 1.0)


def test_klausmeier_makes_bands_across_the_slope_and_swift_hohenberg_rolls():
    plants = jaxcil.simulate(models.Klausmeier(grid=Grid((32, 48), periodic=True))).patterns[0, 0]
    assert plants.std() > 1 and np.diff(plants, axis=1).std() > 2 * np.diff(plants, axis=0).std()
    rolls = jaxcil.simulate(models.SwiftHohenberg(grid=Grid(64, periodic=True, spectral=True)))
    assert rolls.status[0] == Status.FINISHED and rolls.steps[0] < 300
    assert rolls.patterns.std() * 2**0.5 == pytest.approx((4 * 0.3 / 3) ** 0.5, rel=0.05)


def test_a_parameter_may_have_the_name_of_an_optional_method():
    class Named(Forced):
        advection: float = 6.0

        def kinetics(self, u):
            return (self.advection - u,)

    run = jaxcil.simulate(Named(grid=Grid(8)), y0=np.ones((1, 8)), t_end=20)
    np.testing.assert_allclose(run.patterns, 6, rtol=1e-3)
