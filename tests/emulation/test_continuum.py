"""Fits to the PDE itself. The data come from the reference solver."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from small import LINE, QUICK, SQUARE

import jaxcil
from jaxcil import Grid, Observation, models
from jaxcil._emulation import budget
from jaxcil._emulation.discretisation import distances_from_classes
from jaxcil._emulation.runner import BatchRunner
from jaxcil._grids import series
from jaxcil._problem.failures import NoPatterns
from jaxcil._problem.problem import pose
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


@pytest.mark.long
def test_an_array_of_the_grids_shape_is_found_to_show_the_pde(line):
    found = fit(line)
    assert errors(found).max() < 3 and found.samples["A"].std() < 0.004 and found.p_value > 0.01
    assert "they show the PDE itself" in found.assumptions[1] and found.simulations <= 1500
    assert "repeats on 96" in found.summary() and found.diagnostics["continuum"] is True
    mistaken = fit(line, observation=Observation(noise=0, continuum=False))
    assert mistaken.p_value < 0.01 and "as stated" in mistaken.summary()


@pytest.mark.long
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
        if search.runner.problem.continuum == barren:
            raise NoPatterns
        return run(search, *arguments)

    monkeypatch.setattr(budget, "run", failing)
    assert fit_fading(wave(48) / np.e, Fading()).diagnostics["continuum"] is not barren


@pytest.mark.long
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


@pytest.mark.parametrize(("count", "scatter"), [(1, 0.001), (1, 0.0005), (20, 0.0005)])
def test_a_grid_that_cannot_be_refined_enough_is_allowed_for_and_warned_of(count, scatter):
    method = dataclasses.replace(QUICK, simulations=600)
    found = fit_fading(faded(count, 50, scatter), OwnDifferences(scatter=scatter), method=method)
    assert errors(found, {"D": 1.0}) < 1 and found.samples["D"].std() < 0.02
    assert any("A finer grid changed" in warning for warning in found.warnings)


def test_repeats_that_all_fail_are_not_reported_as_agreeing(monkeypatch):
    def failing(self, x, keys, simulator, run=BatchRunner.run, **options):
        table = run(self, x, keys, simulator, **options)
        return table._replace(status=table.status + 3 * simulator.stepping.float64)

    monkeypatch.setattr(BatchRunner, "run", failing)
    found = fit_fading(faded(1, 50, 0), OwnDifferences(scatter=0.006))
    assert np.isnan(found.diagnostics["solver_bias"]) and "moved the" not in found.summary()
    assert any("error is not known" in warning for warning in found.warnings)


@pytest.mark.long
def test_the_papers_methods_allow_for_their_grid():
    method = jaxcil.methods.CIL(chains=2, steps=150, generations=10, population=8, shrinkage=0.1)
    options = {"method": method, "features": None, "prior": {"D": (0.95, 1.05)}}
    found = fit_fading(faded(60, 50, 0.01), OwnDifferences(scatter=0.01), **options)
    assert found.diagnostics["solver_bias"] > 1 and errors(found, {"D": 1.0}) < 2
    assert any("A finer grid changed" in warning for warning in found.warnings)


@pytest.mark.long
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


def stripes(waves, sharpness, points=400):
    return np.tanh(sharpness * np.cos(2 * np.pi * waves * series.centres(points)))


class Graded(Fading):
    def rhs(self, y):
        return jnp.linspace(1, 2, 48) * self.laplacian(y)


def test_a_model_that_is_tied_to_its_nodes_keeps_them():
    (problem,) = pose(Graded(), stripes(3, 3), {"D": (0.5, 2)}, None)
    assert problem.simulator.model.grid.shape == (48,) and problem.simulator.finer() is None


class Height(Fading):
    """The wave stays as it is, so nothing but rounding limits how well its height is known."""

    default_prior = {"height": (0.1, 10)}
    height: float = 1.0
    D: float = 0.0

    def initial_state(self, key):
        return self.height * super().initial_state(key)


@pytest.mark.long  # it measures the rounding of optimised code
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
