import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small import LINE

import jaxcil
from jaxcil import Grid, Status, models
from jaxcil._runtime import batching


def test_a_pattern_depends_on_its_key_and_number_alone():
    few, many = (jaxcil.simulate(LINE, n, key=3).patterns for n in (3, 300))
    assert np.array_equal(few, many[:3])
    assert np.array_equal(few, jaxcil.simulate(LINE, 3, key=jax.random.key(3)).patterns)
    assert not np.allclose(few, jaxcil.simulate(LINE, 3, key=4).patterns, atol=0.1)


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
@pytest.mark.long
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


@pytest.mark.long
def test_the_step_limit_grows_with_the_problem():
    class Heat(models.ReactionDiffusion):
        components = ("u",)

        D: float = 1.0

        def diffusion(self):
            return (self.D,)

        def kinetics(self, u):
            return (0 * u,)

    model, wave = Heat(grid=Grid(4000), t_end=3.0), np.cos(np.pi * np.linspace(0, 1, 4000))[None]
    run = jaxcil.simulate(model, y0=1 + wave)
    assert run.steps[0] > 4096
    np.testing.assert_allclose(run.patterns, 1, atol=2e-3)
    hopeless = jaxcil.simulate(model.replace(D=1e6), y0=1 + wave)
    assert hopeless.status[0] == Status.OUT_OF_STEPS and hopeless.steps[0] <= 4096


def test_a_flow_that_is_written_with_roll_finishes():
    class Downhill(models.Model):
        components = ("plants", "water")

        def steady_state(self):
            return 1.595, 0.282

        def rhs(self, y):
            n, w = y
            flow = 182.5 * (jnp.roll(w, -1, -1) - w) / self.spacing
            return jnp.stack([w * n * n - 0.45 * n + self.laplacian(n), 1 - w - w * n * n + flow])

    run = jaxcil.simulate(Downhill(grid=Grid(64, periodic=True), L=100.0, t_end=300.0))
    assert run.status[0] == Status.FINISHED and run.steps[0] > 4096
    assert run.patterns[0, 0].std() > run.patterns[0, 0].mean()


def test_a_status_prints_as_its_name_and_is_still_an_integer():
    status = jaxcil.simulate(LINE, 2, max_steps=5).status
    assert f"{status} {status[0]} {status[0]:d}" == "[OUT_OF_STEPS, OUT_OF_STEPS] OUT_OF_STEPS 3"
    assert (str(Status.FLAT), repr(list(status))) == ("FLAT", "[OUT_OF_STEPS, OUT_OF_STEPS]")
    assert repr(status == 3) == "array([ True,  True])" and status[0].item() == 3
    assert status.tolist() == [3, 3] and jax.jit(jnp.sum)(status) == status.sum() == 6


@pytest.mark.long
def test_sharp_fronts_do_not_run_the_repeats_out_of_steps():
    model = models.LengyelEpstein(a=27.5, b=0.15, L=10.0, t_end=150000.0)
    run = jaxcil.simulate(model.replace(grid=Grid((24, 24), spectral=True)), rtol=1e-4)
    assert run.status[0] == jaxcil.Status.FINISHED and run.steps[0] > 16**3
