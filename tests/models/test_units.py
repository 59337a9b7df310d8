"""The same model in other units."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small import LINE, ON_GRID

import jaxcil
from jaxcil import Grid, Status, initial, models, stability
from jaxcil._files.reading import measure


class Rescaled(models.ReactionDiffusion):
    """A built-in model's equations, with neither its steady state nor its noise."""

    components = ("u", "v")

    inner: models.ReactionDiffusion
    first: float = 1.0
    second: float = 1.0
    metre: float = 1.0
    clock: float = 1.0

    def diffusion(self):
        return [d * self.metre**2 / self.clock for d in self.inner.diffusion()]

    def kinetics(self, u, v):
        f, g = self.inner.kinetics(u / self.first, v / self.second)
        return self.first / self.clock * f, self.second / self.clock * g


class Implicit(Rescaled):
    implicit = True

    def steady_state(self):
        u, v = self.inner.steady_state()
        return self.first * u, self.second * v


class Taxis(models.Model):
    components = ("n", "c")

    first: float = 1.0
    second: float = 1.0
    metre: float = 1.0
    clock: float = 1.0

    def steady_state(self):
        return self.first, self.second

    def rhs(self, y):
        n, c = y
        flux = self.gradient(n) / 4 - 3 * n * self.gradient(c) / self.second
        cells = self.metre**2 * self.divergence(flux) + n * (1 - n / self.first)
        signal = self.metre**2 * self.laplacian(c) + n / self.first * self.second - c
        return jnp.stack([cells, signal]) / self.clock


class Rolls(Taxis):
    """It starts from zero, so only its equations show a scale. The second field follows."""

    def steady_state(self):
        return 0, 0

    def rhs(self, y):
        u, v = y
        bent = u + self.metre**2 * self.laplacian(u)
        rate = 0.3 * u - bent - self.metre**2 * self.laplacian(bent) - u * (u / self.first) ** 2
        return jnp.stack([rate, u / self.first * self.second - v]) / self.clock


def in_units(model, first, second, metre, clock):
    lengths = {"L": model.L * metre, "t_end": model.t_end * clock}
    return model.replace(first=first, second=second, metre=metre, clock=clock, **lengths)


def units(seed, count):
    corners = [[9, -9, 9, -9], [-9, 9, -9, 9], [9, 9, -9, -9], [-9, -9, 9, 9]]
    return 10 ** np.r_[corners, np.random.default_rng(seed).uniform(-9, 9, (count, 4))]


@pytest.mark.parametrize(
    "model",
    [
        Rescaled(inner=models.GiererMeinhardt(), grid=Grid(48), t_end=60.0),
        Implicit(inner=models.Brusselator(B=7.5), grid=Grid(32), L=0.6, t_end=20.0),
        Taxis(grid=Grid(32, spectral=True), L=12.0, t_end=30.0),
        Rolls(grid=Grid(32, periodic=True), L=25.0, t_end=40.0),
    ],
    ids=lambda model: type(model).__name__,
)
def test_other_units_give_the_same_patterns(model):
    expected = jaxcil.simulate(model)
    assert expected.status[0] == Status.FINISHED
    spread = expected.patterns.std(axis=2, keepdims=True)
    for each in units(0, 12):
        run = jaxcil.simulate(in_units(model, *each))
        assert run.status[0] == Status.FINISHED
        assert np.abs((run.patterns / each[:2, None] - expected.patterns) / spread).max() < 0.02
        assert run.rhs_evaluations[0] == pytest.approx(expected.rhs_evaluations[0], rel=0.15)


@pytest.mark.parametrize(
    "inner",
    [
        models.Brusselator(),
        models.GiererMeinhardt(),
        models.FitzHughNagumo(),
        models.GrayScott(k=0.07),
        models.Klausmeier(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_steady_state_is_found_in_any_units(inner):
    model = Rescaled(inner=inner, grid=Grid(8))
    find = jax.jit(lambda each: stability.steady_state(in_units(model, *each)) / each[:2])
    for each in [[1, 1, 1, 1e5], [1e-6, 1e-6, 1, 1], *units(1, 200)]:
        np.testing.assert_allclose(find(np.float32(each)), inner.steady_state(), rtol=1e-4)


def test_kinetics_that_conserve_mass_keep_the_root_that_is_near_one():
    class Pinned(models.ReactionDiffusion):
        components = ("bound", "free")

        def diffusion(self):
            return 0.01, 1.0

        def kinetics(self, u, v):
            binding = v * (0.1 + u**2 / (1 + u**2)) - u
            return binding, -binding

    u, v = jax.jit(lambda: stability.steady_state(Pinned()))()
    assert 0.3 < u < 3 and abs(Pinned().kinetics(u, v)[0]) < 1e-5


def test_a_slow_clock_and_molar_units_have_the_built_in_statistics():
    class Molar(models.GiererMeinhardt):
        def kinetics(self, v, w):
            return -0.5 * v + v * v / w, -w + v * v / 1e-6

        def steady_state(self):
            return 2e-6, 4e-6

    slow = in_units(Rescaled(inner=models.Brusselator(), grid=Grid((32, 32)), L=0.5), 1, 1, 1, 1e5)
    v, w = jaxcil.simulate(slow).patterns[0]
    assert (v.mean(), w.mean(), v.std()) == pytest.approx((4.5, 1.547, 1.14), rel=0.04)
    expected = jaxcil.simulate(models.GiererMeinhardt(grid=Grid(48)), rtol=1e-4).patterns
    molar = Molar(grid=Grid(48), initial=initial.UniformNoise(1e-8))
    np.testing.assert_allclose(
        jaxcil.simulate(molar, rtol=1e-4).patterns / 1e-6, expected, atol=0.05
    )


def test_flatness_is_judged_for_each_component_by_itself():
    class Unequal(models.Model):
        components = ("large", "small")

        def rhs(self, y):
            return jnp.stack([-y[0], 0 * y[1]])

    wave, model = np.cos(np.arange(8.0)), Unequal(grid=Grid(8), t_end=20.0)
    run = jaxcil.simulate(model, y0=[[1e6 * wave, 1e-6 * wave], [1e6 * wave, 0 * wave + 1e-6]])
    assert list(run.status) == [Status.FINISHED, Status.FLAT]


def test_the_default_noise_follows_the_scale_and_a_stated_one_does_not():
    def noise(model):
        return np.ptp(jax.jit(lambda: model.initial_state(jax.random.key(0)))(), axis=1)

    model = in_units(Taxis(grid=Grid(512)), 1e-6, 1e3, 1, 1)
    np.testing.assert_allclose(noise(model), [1e-8, 10], rtol=0.02)
    np.testing.assert_allclose(noise(model.replace(**{"initial.amplitude": 0.1})), 0.1, rtol=0.02)
    np.testing.assert_allclose(noise(models.Brusselator(grid=Grid(512))), 0.01, rtol=0.02)


@pytest.mark.parametrize("model", [Rolls(), Rescaled(inner=models.Brusselator())])
def test_the_start_has_a_derivative_in_the_units(model):
    def size(first):
        return model.replace(first=first, grid=Grid(8), L=25.0).initial_state(jax.random.key(0))[
            0, 0
        ]

    value, slope = jax.jit(jax.value_and_grad(size))(3e-4)
    np.testing.assert_allclose(slope, value / 3e-4, rtol=1e-3, equal_nan=False)


@pytest.mark.long
def test_other_units_give_the_same_posterior():
    class Tiny(models.ReactionDiffusion):
        components = ("v", "w")
        tolerance = 1e-3

        B: float = 7.2
        first: float = 1.0
        second: float = 1.0
        metre: float = 1.0
        clock: float = 1.0

        def diffusion(self):
            return 0.0016 * self.metre**2 / self.clock, 0.0132 * self.metre**2 / self.clock

        def kinetics(self, v, w):
            exchange = (v / self.first) ** 2 * (w / self.second) - self.B * v / self.first
            feed = 4.5 * self.first - v
            return (feed + self.first * exchange) / self.clock, -self.second / self.clock * exchange

        def steady_state(self):
            return 4.5 * self.first, self.B / 4.5 * self.second

    model = Tiny(grid=Grid(48), t_end=30.0)
    data, method = jaxcil.simulate(model, 3).patterns, jaxcil.methods.Emulated(simulations=3000)
    options = {
        "prior": {"B": (6.5, 9)},
        "method": method,
        "observation": ON_GRID,
        "progress": False,
    }

    def typical(units):
        """Rounding is enough to make the rounds draw other points, as another key does."""
        subject = in_units(model, *units), data * np.c_[units[:2]]
        fits = [jaxcil.infer(*subject, key=key, **options).samples["B"] for key in range(3)]
        return np.median([(draws.mean(), draws.std()) for draws in fits], axis=0)

    tiny = 1e-14, 1e5, 0.1, 1e3
    (mean, sd), (other_mean, other_sd) = map(typical, np.array([np.ones(4), tiny]))
    assert abs(other_mean - mean) < 0.5 * sd < 0.01 * 7.2
    assert other_sd == pytest.approx(sd, rel=0.3)


def test_large_values_are_not_taken_for_grey_levels():
    patterns = jaxcil.simulate(LINE).patterns
    assert not measure(1e9 * patterns, LINE, None).is_image
    assert measure(np.round(30 * patterns), LINE, None).is_image
