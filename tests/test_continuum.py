"""Fits to the PDE itself. The data come from the reference solver."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from PIL import Image
from small import LINE, QUICK, SQUARE, spots

import jaxcil
from jaxcil import Grid, Observation, models
from jaxcil._emulation import budget
from jaxcil._emulation.pool import NoPatterns, Simulator
from jaxcil._emulation.readings import distances_from_classes
from jaxcil._observation import evidence
from jaxcil._problem.experiment import standardise
from jaxcil._problem.posing import pose
from jaxcil._runtime.keys import draw_keys
from jaxcil._space import series
from jaxcil.cil._accuracy import equivalent_moves

TRUTH = {"A": 4.0, "B": 7.5}
CLEAN = Observation(noise=0)


def lines(count, points=48, side=1.0, t_end=30.0, **truth):
    equations = reference.brusselator(**truth)._replace(side=side, t_end=t_end, mesh=256 * side)
    rng, cells = np.random.default_rng(0), round(48 * side)
    return np.array(
        [reference.pattern(equations, (points,), rng, cells=cells) for _ in range(count)]
    )


def fit(data, model=LINE, **options):
    defaults = {"method": QUICK, "observation": CLEAN, "progress": False}
    return jaxcil.infer(model, data, **defaults | options)


def errors(fit, truth=TRUTH):
    return np.array(
        [abs(fit.samples[k].mean() - v) / fit.samples[k].std() for k, v in truth.items()]
    )


@pytest.fixture(scope="module")
def line():
    return lines(3, **TRUTH)


def test_an_array_of_the_grids_shape_is_found_to_show_the_pde(line):
    found = fit(line)
    assert errors(found).max() < 3 and found.samples["A"].std() < 0.004 and found.p_value > 0.01
    assert "they show the PDE itself" in found.assumptions[1] and found.simulations <= 1500
    assert "repeats on 96" in found.summary() and found.diagnostics["continuum"] is True
    mistaken = fit(line, observation=Observation(noise=0, continuum=False))
    assert mistaken.p_value < 0.01 and "as stated" in mistaken.summary()


def test_an_array_of_the_grids_shape_is_found_to_be_made_on_it():
    found = fit(jaxcil.simulate(LINE.replace(**TRUTH), 3, rtol=1e-5).patterns)
    assert errors(found).max() < 3 and found.samples["A"].std() < 0.004 and found.p_value > 0.01
    assert "made on the model's grid" in found.summary()
    assert found.diagnostics["continuum"] is False


def wave(points):
    return np.cos(3 * np.pi * series.centres(points))


class Fading(models.ReactionDiffusion):
    """One wave that dies away. The paper's grid changes its rate by 4%, and nothing else."""

    components = ("u",)
    default_prior = {"D": (0.5, 2)}

    D: float = 1.0
    scatter: float = 0.003
    t_end: float = (3 * np.pi) ** -2
    grid: Grid = Grid(48)

    def initial_state(self, key):
        height = 1 + self.scatter * jax.random.normal(key, (1, 1), jnp.float32)
        return height * wave(self.grid.shape[0])

    def diffusion(self):
        return (self.D,)

    def kinetics(self, u):
        return (0 * u,)

    def steady_state(self):
        return (0.0,)


def faded(count, points, scatter=0.003):
    return (1 + scatter * np.random.default_rng(0).normal(size=(count, 1, 1))) * wave(points) / np.e


def fit_fading(data, model, **options):
    defaults = {"observation": Observation(blur=0), "features": "moments"}
    return fit(data, model, **defaults | options)


def test_where_the_data_cannot_decide_the_intervals_cover_both():
    found = fit_fading(wave(48) / np.e, Fading())
    on_grid = (3 * np.pi / 47) ** 2 / (2 - 2 * np.cos(3 * np.pi / 48))
    low, high = found.interval()["D"]
    assert 0.99 < low < 1 and on_grid < high < on_grid + 0.01
    assert "cover both" in found.assumptions[1] and found.diagnostics["continuum"] is None
    assert found.simulations <= 1500 and not any("mixed" in text for text in found.warnings)


def test_a_small_budget_is_kept_to_by_both_readings_together():
    method = dataclasses.replace(QUICK, simulations=600)
    found = fit_fading(wave(48) / np.e, Fading(), method=method)
    assert found.diagnostics["continuum"] is None and found.simulations <= 600


@pytest.mark.parametrize("barren", [False, True])
def test_a_reading_that_forms_no_patterns_in_the_end_leaves_the_other(barren, monkeypatch):
    def failing(search, *arguments, run=budget.run):
        if search.simulator.problem.continuum == barren:
            raise NoPatterns
        return run(search, *arguments)

    monkeypatch.setattr(budget, "run", failing)
    assert fit_fading(wave(48) / np.e, Fading()).diagnostics["continuum"] is not barren


def test_a_rectangle_of_any_size_gives_the_truth():
    equations = reference.gierer_meinhardt(mu_v=0.55)._replace(side=0.5, t_end=50.0, mesh=64)
    data = reference.pattern(equations, (77, 100), np.random.default_rng(0), cells=32)
    found = fit(data, SQUARE, prior={"mu_v": (0.25, 1)}, observation=None)
    assert errors(found, {"mu_v": 0.55}) < 3 and found.samples["mu_v"].std() < 0.001
    assert found.p_value > 0.01 and found.predicted.shape[1:] == found.data.shape[1:]


class OwnDifferences(Fading):
    """On 24 nodes its rate is 1.3% too low, and a quarter of that with each doubling."""

    grid: Grid = Grid(12)

    def rhs(self, y):
        before, after = self.grid.neighbours(y, 1)
        return self.D * (before - 2 * y + after) / self.spacing**2


def test_a_grid_that_matters_is_refined():
    method = dataclasses.replace(QUICK, simulations=3000)
    # The error is 1.3 sd on 24 nodes and 0.3 on 48, well to each side of what counts.
    found = fit_fading(faded(1, 50, 0), OwnDifferences(scatter=0.01), method=method)
    assert errors(found, {"D": 1.0}) < 1 and found.diagnostics["nodes"] == [48]
    assert not any("A finer grid changed" in warning for warning in found.warnings)


@pytest.mark.parametrize(("count", "scatter"), [(1, 0.002), (1, 0.0005), (20, 0.0005)])
def test_a_grid_that_cannot_be_refined_enough_is_allowed_for_and_warned_of(count, scatter):
    method = dataclasses.replace(QUICK, simulations=600)
    found = fit_fading(faded(count, 50, scatter), OwnDifferences(scatter=scatter), method=method)
    assert errors(found, {"D": 1.0}) < 1 and found.samples["D"].std() < 0.02
    assert any("A finer grid changed" in warning for warning in found.warnings)


def test_repeats_that_all_fail_are_not_reported_as_agreeing(monkeypatch):
    def failing(self, x, keys, label, experiment, run=Simulator.run, **options):
        pool = run(self, x, keys, label, experiment, **options)
        return pool._replace(status=pool.status + 3 * label.startswith("solver check"))

    monkeypatch.setattr(Simulator, "run", failing)
    found = fit_fading(faded(1, 50, 0), OwnDifferences(scatter=0.006))
    assert np.isnan(found.diagnostics["solver_bias"]) and "moved the" not in found.summary()
    assert any("error is not known" in warning for warning in found.warnings)


def test_sharp_fronts_do_not_run_the_repeats_out_of_steps():
    model = models.LengyelEpstein(a=27.5, b=0.15, L=10.0, t_end=15000.0)
    run = jaxcil.simulate(model.replace(grid=Grid((24, 24), spectral=True)), rtol=1e-4)
    assert run.status[0] == jaxcil.Status.FINISHED and run.steps[0] > 16**3


def test_the_papers_methods_allow_for_their_grid():
    method = jaxcil.methods.CIL(chains=2, steps=150, generations=10, population=8, shrinkage=0.1)
    options = {"method": method, "features": None, "prior": {"D": (0.95, 1.05)}}
    found = fit_fading(faded(60, 50, 0.01), OwnDifferences(scatter=0.01), **options)
    assert found.diagnostics["solver_bias"] > 1 and errors(found, {"D": 1.0}) < 2
    assert any("A finer grid changed" in warning for warning in found.warnings)


def test_the_papers_methods_let_the_data_decide_too(line, monkeypatch):
    def stop(problem, *_):
        raise InterruptedError(f"continuum is {problem.continuum}")

    monkeypatch.setattr("jaxcil.cil._method.run", stop)
    with pytest.raises(InterruptedError, match="continuum is True"):
        fit(line, method="scil")


def test_a_change_of_the_residuals_is_read_as_the_move_that_undoes_it():
    rng = np.random.default_rng(0)
    x, slopes = rng.normal(size=(30, 2)), rng.normal(size=(2, 12))
    before = x @ slopes + 0.05 * rng.normal(size=(30, 12))
    moves = equivalent_moves(x, before, -np.array([[0.5, -2]]) @ slopes)
    np.testing.assert_allclose(moves.mean(axis=0), [0.5, -2], atol=0.05)


def test_the_discriminant_looks_past_what_both_classes_share():
    rng = np.random.default_rng(0)

    def rows(count, offset):
        return (
            30 * rng.normal(size=(count, 1)) + rng.normal(size=(count, 8)) + offset * np.eye(8)[0]
        )

    first, second = rows(100, 0), rows(100, 10)
    near, far = distances_from_classes(first, second, rows(1, 0))
    assert near < 3 and far > 6
    assert distances_from_classes(first, rows(100, 0), rows(1, 0)).max() < 3


@pytest.mark.parametrize(
    ("shape", "given", "expected"),
    [
        ((32, 32), None, [False, True]),
        ((32, 32), True, [True]),
        ((32, 40), None, [True]),
        ((64, 64), False, [False]),
        ("picture", None, [True]),
    ],
)
def test_which_readings_are_considered(shape, given, expected, tmp_path):
    y, x = np.ix_(*map(series.centres, (32, 32) if shape == "picture" else shape))
    data = 127 + 100 * np.cos(6 * np.pi * x) * np.cos(4 * np.pi * y)
    if shape == "picture":
        Image.fromarray(data.astype(np.uint8)).save(data := tmp_path / "gel.png")
    problems = pose(SQUARE, data, None, Observation(continuum=given))
    assert [problem.continuum for problem in problems] == expected


def stripes(waves, sharpness, points=400):
    return np.tanh(sharpness * np.cos(2 * np.pi * waves * series.centres(points)))


def test_more_waves_and_sharper_ones_get_more_nodes():
    def nodes(*shape):
        return pose(LINE, stripes(*shape), None, None)[0].experiment.model.grid.shape[0]

    assert nodes(3, 0.1) == 40 < nodes(3, 3) and nodes(14, 0.1) >= 6 * 14


def test_only_a_photograph_of_a_costly_model_starts_on_a_coarser_grid():
    def experiment(model, data):
        return pose(model, data, {"b": (0.2, 0.6)}, Observation(crop=0.75))[0].experiment

    picture = np.uint8(100 + 50 * spots((128, 128)))
    slow, quick = models.LengyelEpstein(), models.LengyelEpstein(t_end=100.0)
    coarse, full = experiment(slow, picture), experiment(quick, picture)
    assert 6 * 128 / 24 / 0.75 <= coarse.model.grid.shape[0] < full.model.grid.shape[0]
    assert experiment(slow.replace(b=1e-9), picture).model.grid == coarse.model.grid
    assert np.array_equal(coarse.camera.view.filters, full.camera.view.filters)
    exact = np.stack([np.tanh(stripes(5, 1, 128) * stripes(4, 1, 128)[:, None])] * 2)[None]
    assert experiment(slow, exact).model.grid == experiment(quick, exact).model.grid


def test_a_users_feature_sees_the_models_own_resolution_on_a_finer_grid():
    def error(pattern):
        return jnp.abs(pattern[0] - stripes(10, 0.01, 48)).max()

    (problem,) = pose(LINE, stripes(10, 0.01), None, Observation(normalise=False))
    assert problem.measured.shape[2] > 48
    assert problem.features((error,))(jnp.asarray(problem.measured[0])) < 1e-6


class Still(models.ReactionDiffusion):
    """Its pattern is its initial state."""

    components = ("u",)
    default_prior = {"t_end": (1, 2)}
    grid: Grid = Grid((24, 24))

    def diffusion(self):
        return (1e-12,)

    def kinetics(self, u):
        return (0 * u,)

    def steady_state(self):
        return (0.0,)


def test_a_key_gives_the_same_initial_field_on_a_finer_grid():
    data = stripes(2, 0.1, 40) * np.ones((40, 1))
    (problem,) = pose(Still(), data, None, Observation(normalise=False, blur=0))
    usual, keys = problem.experiment, draw_keys(np.random.default_rng(0), 20)
    finer = usual.finer()
    first, second = (experiment.many({}, keys).recorded for experiment in (usual, finer))
    assert finer.model.grid.shape > usual.model.grid.shape
    np.testing.assert_allclose(first, second, atol=1e-6)
    assert first.std() == pytest.approx(0.01 / 12**0.5, rel=0.03)


@pytest.mark.parametrize("on_walls", [False, True])
@pytest.mark.parametrize("pixels", [(20, 20), (41, 97)])
def test_data_and_simulations_of_one_field_are_compared_as_equal(pixels, on_walls, float64):
    def field(y, x):
        return np.exp(np.cos(2 * np.pi * x) + 0.5 * np.cos(np.pi * y))[None]

    places = [np.linspace(0, 1, n) if on_walls else series.centres(n) for n in pixels]
    data = field(*np.ix_(*places))[None]
    (problem,) = pose(Still(grid=Grid((48, 48))), data, None, Observation(normalise=False, blur=0))
    grid, camera = problem.experiment.model.grid, problem.experiment.camera
    seen = camera.record(jnp.asarray(field(*np.ix_(*map(series.centres, grid.shape)))), None, None)[
        0
    ]
    assert evidence.ends_on_walls(data) == on_walls
    np.testing.assert_allclose(standardise(camera, np.array([seen]))[0], problem.data, atol=1e-6)
    height, width = np.multiply(grid.shape, grid.cell)
    assert height / width == pytest.approx((pixels[0] - on_walls) / (pixels[1] - on_walls))


@pytest.mark.parametrize(("periodic", "crop"), [(True, 1.0), (False, 0.6)])
def test_periodic_and_cropped_data_are_compared_as_equal(periodic, crop, float64):
    def field(x):
        return np.exp(np.cos(4 * np.pi * x + periodic))[None]

    model = Still(grid=Grid(48, periodic=periodic))
    given = Observation(normalise=False, blur=0, noise=0, crop=crop)
    experiment = pose(model, field(series.centres(90))[None], None, given)[0].experiment
    simulated, camera = experiment.configure({})
    assert abs(model.L / simulated.L / crop - 1) < 0.05
    data = field(0.5 + (series.centres(90) - 0.5) * model.L / simulated.L)[None]
    seen = camera.record(jnp.asarray(field(series.centres(simulated.grid.shape[0]))), None, None)[0]
    np.testing.assert_allclose(seen, series.truncate(data, seen.shape[1:])[0], atol=1e-6)


class Graded(Fading):
    def rhs(self, y):
        return jnp.linspace(1, 2, 48) * self.laplacian(y)


def test_a_model_that_is_tied_to_its_nodes_keeps_them():
    (problem,) = pose(Graded(), stripes(3, 3), {"D": (0.5, 2)}, None)
    assert problem.experiment.model.grid.shape == (48,) and problem.experiment.finer() is None


def test_a_banded_model_stays_banded():
    (problem,) = pose(models.MechanoChemical(), stripes(3, 1), None, None)
    grid = problem.experiment.model.grid
    assert not grid.spectral and grid.intervals == 128 == grid.shape[0]


class Height(Fading):
    """The wave stays as it is, so nothing but rounding limits how well its height is known."""

    default_prior = {"height": (0.1, 10)}
    height: float = 1.0
    D: float = 0.0

    def initial_state(self, key):
        return self.height * super().initial_state(key)


def test_float32_is_measured_and_sets_no_floor():
    observation = Observation(continuum=False, blur=0)
    found = fit_fading(faded(50, 48, 3e-5), Height(scatter=3e-5), observation=observation)
    assert errors(found, {"height": 1 / np.e}) < 3 and not found.settings["float64"]
    assert np.log(found.samples["height"]).std() == pytest.approx(3e-5 / 50**0.5, rel=0.4)


def test_calibration_on_the_pde_itself(monkeypatch):
    monkeypatch.setattr("jaxcil._workflows.calibration.infer", lambda model, data, **options: data)
    model = Fading(scatter=0.0)
    result = jaxcil.calibrate(model, 1, observation=Observation(continuum=True), progress=False)
    expected = np.exp(-result.truths[0]["D"]) * wave(96)
    np.testing.assert_allclose(result.fits[0][0, 0], expected, atol=1e-4)


def test_continuum_is_a_yes_or_a_no():
    with pytest.raises(ValueError, match="True, False or None"):
        Observation(continuum="yes")
