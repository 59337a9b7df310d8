import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate

import jaxcil
from jaxcil import RKC2, ROCK2, TRBDF2, Grid, models
from jaxcil._solvers import coefficients

SOLVERS = [RKC2(), ROCK2(), TRBDF2()]
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda s: type(s).__name__)


def amplification(method, z):
    """One step on y' = z y from y = 1, with the coefficients alone."""
    last, older = 0 * z, 0 * z
    for a, b, c, e, _ in method.rows:
        last, older = a * last + b * older + c * z * last + e * z, last
        if not np.any([a, b, c, e]):
            last = older
            break
    sigma, tau = method.finish
    return (1 + last) * (1 + 2 * sigma * z + tau * z**2)


@pytest.mark.parametrize("family", [coefficients.rock2_family, coefficients.rkc2_family])
def test_every_member_is_second_order_and_stable_on_its_interval(family):
    for method in map(coefficients.Method._make, zip(*family())):
        z = np.array([-1e-2, 1e-2])
        assert np.abs(amplification(method, z) - np.exp(z)).max() < 2e-7
        z = -method.interval * np.sin(np.linspace(0.001, np.pi / 2, 4000)) ** 2
        assert np.abs(amplification(method, z)).max() <= 1


def test_stable_intervals_grow_as_the_literature_says():
    assert coefficients.rock2(101).interval / 101**2 == pytest.approx(0.81, abs=0.01)
    assert coefficients.rkc2(101).interval / 101**2 == pytest.approx(0.653, abs=0.002)


@each_solver
def test_order_is_two_on_a_plain_diffrax_term(solver, float64):
    # y = 1 / (2 - sin t) solves this nonlinear equation, which depends on time.
    term = diffrax.ODETerm(lambda t, y, _: jnp.cos(t) * y**2 - 5 * (y - 1 / (2 - jnp.sin(t))))
    errors = []
    for dt in (1 / 40, 1 / 80, 1 / 160):
        y = diffrax.diffeqsolve(term, solver, 0.0, 1.0, jnp.array(dt), jnp.array([0.5])).ys
        errors.append(abs(y.item() - 1 / (2 - np.sin(1))))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)


def adaptive(rate, solver, t0, t1, y0, **options):
    controller = diffrax.PIDController(rtol=1e-6, atol=1e-6)
    term = diffrax.ODETerm(lambda t, y, _: rate(t, y))
    return diffrax.diffeqsolve(
        term, solver, t0, t1, None, jnp.array(y0), stepsize_controller=controller, **options
    )


@each_solver
def test_time_may_run_backwards(solver, float64):
    solution = adaptive(lambda t, y: jnp.cos(t) + 0 * y, solver, 3.0, 0.0, np.sin(3))
    assert solution.ys.item() == pytest.approx(0, abs=1e-5)
    # Backwards this is stiff and stable, and y = sin t attracts.
    times = diffrax.SaveAt(ts=(ts := np.linspace(3, 0, 50)))
    stiff = adaptive(
        lambda t, y: 300 * (y - jnp.sin(t)) + jnp.cos(t), solver, 3.0, 0.0, np.sin(3), saveat=times
    )
    np.testing.assert_allclose(stiff.ys, np.sin(ts), atol=1e-5)


@each_solver
@pytest.mark.parametrize("ends", [(0.0, 3.0), (3.0, 0.0)])
def test_interpolation_is_exact_where_the_steps_are(solver, ends, float64):
    term, ts = diffrax.ODETerm(lambda t, y, _: {"a": 2 * t + 0 * y["a"]}), np.linspace(*ends, 41)
    step, y0 = (ends[1] - ends[0]) / 4, {"a": jnp.full(2, ends[0] ** 2)}
    solution = diffrax.diffeqsolve(term, solver, *ends, step, y0, saveat=diffrax.SaveAt(ts=ts))
    np.testing.assert_allclose(solution.ys["a"][:, 0], ts**2, atol=1e-9)


@pytest.mark.parametrize(
    ("solver", "rate", "result"),
    [
        (TRBDF2(), lambda y: y**2, "nonlinear_divergence"),  # its stages have no solution
        (RKC2(), lambda y: -1e5 * y, "nonfinite"),  # no number of stages is stable
        (ROCK2(), lambda y: -1e5 * y, "nonfinite"),
    ],
)
def test_a_fixed_step_that_fails_says_so(solver, rate, result, float64):
    term = diffrax.ODETerm(lambda t, y, _: rate(y))
    solution = diffrax.diffeqsolve(term, solver, 0.0, 0.95, 0.95, jnp.ones(1), throw=False)
    assert solution.result == getattr(diffrax.RESULTS, result)
    controller = diffrax.PIDController(rtol=1e-5, atol=1e-5)
    retried = diffrax.diffeqsolve(
        term, solver, 0.0, 0.95, 0.95, jnp.ones(1), stepsize_controller=controller
    )
    assert retried.ys.item() == pytest.approx(20 * isinstance(solver, TRBDF2), rel=0.02, abs=1e-4)


class Heat(models.ReactionDiffusion):
    components = ("u",)
    D: float = 0.05
    decay: float = 0.3

    def diffusion(self):
        return (self.D,)

    def kinetics(self, u):
        return (-self.decay * u,)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(20,), (24, 40)])
def test_a_mode_of_the_laplacian_decays_at_its_exact_rate(shape, periodic):
    model = Heat(grid=Grid(shape, periodic=periodic), t_end=0.2)
    mode, rate = 1.0, model.decay
    for axis, nodes in enumerate(np.indices(shape)):
        angle = np.pi * (axis + 1) * (1 + periodic) / shape[axis]
        mode = mode * np.cos(angle * (nodes + (0.3 if periodic else 0.5)))
        rate += model.D * (2 - 2 * np.cos(angle)) / model.spacing**2
    run = jaxcil.simulate(model, y0=mode[None], rtol=1e-5)
    np.testing.assert_allclose(run.patterns[0, 0], mode * np.exp(-0.2 * rate), atol=5e-4)


@each_solver
def test_a_turing_pattern_matches_scipy(solver):
    model = models.Brusselator(grid=Grid((8, 10)), L=0.15, t_end=20.0)
    y0 = np.array([4.5, 6.96 / 4.5])[:, None, None] + np.random.default_rng(0).uniform(
        0, 0.01, (2, 8, 10)
    )

    def rhs(t, flat):
        v, w = y = flat.reshape(y0.shape)
        p = np.pad(y, ((0, 0), (1, 1), (1, 1)), mode="edge")
        lap = (p[:, 2:, 1:-1] + p[:, :-2, 1:-1] + p[:, 1:-1, 2:] + p[:, 1:-1, :-2] - 4 * y) * 60**2
        return np.ravel(
            [0.0016 * lap[0] + 4.5 - 7.96 * v + v * v * w, 0.0132 * lap[1] + 6.96 * v - v * v * w]
        )

    exact = scipy.integrate.solve_ivp(rhs, (0, 20), y0.ravel(), rtol=1e-10, atol=1e-10).y[:, -1]
    run = jaxcil.simulate(model, y0=y0, solver=solver, rtol=1e-9)
    assert run.status[0] == jaxcil.Status.FINISHED
    np.testing.assert_allclose(run.patterns.ravel(), exact, atol=2e-4)


@pytest.mark.long
def test_trbdf2_agrees_with_rock2_on_the_reaction_diffusion_ode_model():
    model = models.ReactionDiffusionODE()
    implicit, explicit = (
        jaxcil.simulate(model, solver=s, rtol=1e-9).patterns for s in SOLVERS[:0:-1]
    )
    assert np.sqrt(np.mean((implicit - explicit) ** 2)) < 1e-3 * explicit.std()


def test_the_mechanochemical_curve_keeps_its_length_and_matches_scipy(float64):
    model = models.MechanoChemical()
    y0 = np.asarray(model.initial_state(jax.random.key(3)))

    def excess_length(u):
        return np.hypot(np.diff(u), 10 / 63).sum() - 10

    pattern = jaxcil.simulate(model, y0=y0).patterns[0]
    assert excess_length(pattern[0]) == pytest.approx(excess_length(y0[0]), rel=1e-6)
    rhs = jax.jit(lambda flat: model.rhs(flat.reshape(2, 64)).ravel())
    exact = scipy.integrate.solve_ivp(
        lambda t, y: rhs(y), (0, 100), y0.ravel(), "LSODA", rtol=1e-10, atol=1e-10
    )
    exact = model.pattern(exact.y[:, -1].reshape(2, 64))
    error = jaxcil.simulate(model, y0=y0, rtol=1e-9).patterns[0] - exact
    assert np.all(np.sqrt(np.mean(error**2, axis=1)) < 1e-3 * exact.std(axis=1))


def test_the_default_float32_solver_gets_the_fast_components_gradient_right():
    model = models.FitzHughNagumo()
    quick = jaxcil.simulate(model, 4).patterns
    exact = jaxcil.simulate(model, 4, solver=ROCK2(), rtol=1e-4).patterns
    assert (quick.dtype, exact.dtype) == (np.float32, np.float64)
    steepest = [np.abs(np.diff(p[:, 0])).max(axis=(1, 2)).mean() for p in (quick, exact)]
    assert steepest[0] == pytest.approx(steepest[1], rel=0.01)


def test_the_gershgorin_bound_is_above_the_spectrum_and_near_it(float64):
    model = models.GiererMeinhardt(grid=Grid((6, 7)), L=0.1)
    y = jnp.asarray(np.random.default_rng(1).uniform(1, 5, (2, 6, 7)))
    radius = np.abs(np.linalg.eigvals(jax.jacfwd(model.rhs)(y).reshape(84, 84))).max()
    assert radius <= model.spectral_radius(y) < 1.2 * radius
