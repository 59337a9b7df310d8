import jax
import jax.numpy as jnp
import numpy as np
import pytest
import runs
from small import LINE, QUICK, output_of, start_python

import jaxcil
from jaxcil import Grid, Status, initial, models, stability
from jaxcil._runtime import batching
from jaxcil._runtime.keys import key_data


def test_a_pattern_depends_on_its_key_and_number_alone():
    few, many = (jaxcil.simulate(LINE, n, key=3).patterns for n in (3, 300))
    assert np.array_equal(few, many[:3])
    assert np.array_equal(few, jaxcil.simulate(LINE, 3, key=jax.random.key(3)).patterns)
    assert not np.allclose(few, jaxcil.simulate(LINE, 3, key=4).patterns, atol=0.1)


def test_every_integer_is_a_key_of_its_own():
    keys = [0, 2**32, 2**32 - 1, -1, 2**63 - 1, np.int64(2**40)]
    patterns = [jaxcil.simulate(LINE, key=key).patterns for key in keys]
    assert len({pattern.tobytes() for pattern in patterns}) == len(keys)
    with jax.enable_x64():
        assert all(np.array_equal(key_data(key), jax.random.PRNGKey(key)) for key in keys)
    assert all(np.array_equal(jax.jit(key_data)(key), key_data(key)) for key in (7, -7))


def test_the_default_generator_changes_no_result():
    class Own(models.Brusselator):
        pass

    def results():
        data = jaxcil.simulate(Own(grid=LINE.grid, t_end=LINE.t_end), 20).patterns
        short = jaxcil.methods.MCIL(chains=2, steps=10, population=8, generations=1, printed=True)
        return [runs.run(data=data, method=method).map for method in (QUICK, short)]

    with jax.default_prng_impl("rbg"):
        found = results()
        assert jaxcil.simulate(LINE, key=jax.random.key(1)).status[0] == Status.FINISHED
    assert found == results()


def test_changing_a_parameter_or_a_tolerance_compiles_nothing():
    jaxcil.simulate(LINE)
    before = batching._for_one.cache_info().misses
    jaxcil.simulate(LINE.replace(A=4, L=2), 7, rtol=1e-4, t_end=3)
    assert batching._for_one.cache_info().misses == before


class Explosive(models.Model):
    components = ("u",)
    grid: Grid = Grid(8)
    t_end: float = 1.0

    def rhs(self, y):
        return y**2


def test_a_bad_trajectory_is_reported_and_spoils_no_other():
    ramp = np.linspace(0.1, 0.5, 8)[None]
    run = jaxcil.simulate(Explosive(), y0=[ramp, 10 * ramp, np.nan * ramp, 0 * ramp])
    assert list(run.status) == [Status.FINISHED, Status.DIVERGED, Status.DIVERGED, Status.FLAT]
    assert np.isnan(run.patterns[1:3]).all()
    np.testing.assert_allclose(run.patterns[0], ramp / (1 - ramp), rtol=0.005)
    assert "2 diverged" in repr(run)


def test_flat_and_out_of_steps():
    assert jaxcil.simulate(LINE.replace(B=5.0)).status[0] == Status.FLAT
    assert jaxcil.simulate(LINE, max_steps=5).status[0] == Status.OUT_OF_STEPS


def test_stopping_at_a_steady_state_waits_for_the_pattern():
    slow = LINE.replace(B=6.75, t_end=5000.0, **{"initial.amplitude": 1e-3})
    stopped, full = (
        jaxcil.simulate(slow, 4, rtol=1e-5, steady_rate=rate) for rate in (1e-4, 1e-30)
    )
    assert np.all(stopped.status == Status.FINISHED)
    assert np.all(stopped.rhs_evaluations < full.rhs_evaluations / 2)
    np.testing.assert_allclose(stopped.patterns.std(axis=2), full.patterns.std(axis=2), rtol=0.05)


@pytest.mark.parametrize(
    "model", [models.Schnakenberg(), models.GrayScott(), models.LengyelEpstein()]
)
def test_the_other_models_form_patterns_by_default(model):
    run = jaxcil.simulate(model)
    assert run.status[0] == Status.FINISHED
    assert run.patterns[0, 0].std() > 0.1 * run.patterns[0, 0].mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxcil.simulate(models.Brusselator), r"write Brusselator\(\)"),
        (lambda: jaxcil.simulate(LINE, 0), "positive integer"),
        (lambda: jaxcil.simulate(LINE, y0=np.ones((2, 5))), r"\(2, 48\)"),
        (lambda: jaxcil.simulate(LINE, key=0.5), "integer or one JAX key"),
        (lambda: jaxcil.simulate(LINE, rtol=-1), "positive"),
        (lambda: jaxcil.simulate(LINE.replace(A=np.nan)), "finite"),
        (lambda: jaxcil.simulate(models.Brusselator(), solver=jaxcil.TRBDF2()), "Use RKC2"),
        (lambda: LINE.replace(C=1), "Choose from A, B"),
        (lambda: type("Bad", (models.Brusselator,), {"t_end": 5.0}), "type annotation"),
    ],
)
def test_bad_input_names_the_cure(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_initial_laws_have_their_stated_statistics():
    grid, key, zero = Grid((128, 128)), jax.random.key(0), jnp.zeros((8, 128, 128))
    uniform = initial.UniformNoise(0.2).sample(key, zero, grid)
    assert (uniform.min(), uniform.max()) == pytest.approx((0, 0.2), abs=1e-3)
    assert initial.GaussianNoise(0.2).sample(key, zero, grid).std() == pytest.approx(0.2, rel=0.02)
    field = initial.MaternField(0.2, 4 / 127, 1.5).sample(key, zero, grid)
    assert field.std() == pytest.approx(0.2, rel=0.05)
    correlation = jnp.mean(field[..., 4:] * field[..., :-4]) / field.var()
    assert correlation == pytest.approx((1 + 3**0.5) * np.exp(-(3**0.5)), abs=0.04)
    seed = initial.Seed((2.0,), radius=0.2, noise=0.0).sample(key, zero[:1], grid)
    assert seed.sum() == pytest.approx(2 * np.pi * (0.2 * 127) ** 2, rel=0.01)


def test_linear_stability_matches_the_brusselators_formulas():
    A, nu1, nu2 = 4.5, 0.0016, 0.0132
    onset = models.Brusselator(B=(1 + A * (nu1 / nu2) ** 0.5) ** 2)
    critical = (A / (nu1 * nu2) ** 0.5) ** 0.5
    assert stability.dispersion(onset, critical) == pytest.approx(0, abs=1e-4)
    assert stability.wavelength(onset.replace(B=onset.B + 0.005)) == pytest.approx(
        2 * np.pi / critical, rel=0.01
    )
    assert np.isnan(stability.wavelength(onset.replace(B=5.0)))
    assert stability.plot_turing_region(onset).axes[0].get_xlabel() == "A"


class Chain(models.ReactionDiffusion):
    components = ("a", "b", "c")

    def diffusion(self):
        return 1.0, 2.0, 0

    def kinetics(self, a, b, c):
        return 4 - a**2, a - 0.5 * b, b - 2 * c


def test_a_steady_state_is_found_for_three_components():
    np.testing.assert_allclose(stability.steady_state(Chain()), [2, 4, 2], rtol=1e-4)
    np.testing.assert_allclose(
        stability.dispersion(Chain(), [0, 0.5, 3]), [-0.5, -1, -2], atol=1e-4
    )
    assert Chain().smooth == (True, True, False)


def test_importing_starts_no_backend_and_changes_no_setting():
    code = """
import jax
before = dict(jax.config.values)
import jaxcil._cli.output
from jaxcil import *
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
print(jax.device_count())
"""
    assert output_of(start_python(code)).strip() == "3"
