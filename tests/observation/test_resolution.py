import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image
from small import LINE, SQUARE, spots

from jaxcil import Grid, Observation, models
from jaxcil._grids import series
from jaxcil._observation import evidence
from jaxcil._problem.problem import pose
from jaxcil._problem.simulator import standardise
from jaxcil._runtime.keys import draw_keys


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
        return pose(LINE, stripes(*shape), None, None)[0].simulator.model.grid.shape[0]

    assert nodes(3, 0.1) == 40 < nodes(3, 3) and nodes(14, 0.1) >= 6 * 14


def test_only_a_photograph_of_a_costly_model_starts_on_a_coarser_grid():
    def simulator(model, data):
        return pose(model, data, {"b": (0.2, 0.6)}, Observation(crop=0.75))[0].simulator

    picture = np.uint8(100 + 50 * spots((128, 128)))
    slow, quick = models.LengyelEpstein(), models.LengyelEpstein(t_end=100.0)
    coarse, full = simulator(slow, picture), simulator(quick, picture)
    assert 6 * 128 / 24 / 0.75 <= coarse.model.grid.shape[0] < full.model.grid.shape[0]
    assert simulator(slow.replace(b=1e-9), picture).model.grid == coarse.model.grid
    assert np.array_equal(coarse.camera.view.filters, full.camera.view.filters)
    exact = np.stack([np.tanh(stripes(5, 1, 128) * stripes(4, 1, 128)[:, None])] * 2)[None]
    assert simulator(slow, exact).model.grid == simulator(quick, exact).model.grid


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
    usual, keys = problem.simulator, draw_keys(np.random.default_rng(0), 20)
    finer = usual.finer()
    first, second = (simulator.many({}, keys).recorded for simulator in (usual, finer))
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
    grid, camera = problem.simulator.model.grid, problem.simulator.camera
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
    simulator = pose(model, field(series.centres(90))[None], None, given)[0].simulator
    simulated, camera = simulator.solver.configure({}), simulator.camera
    assert abs(model.L / simulated.L / crop - 1) < 0.05
    data = field(0.5 + (series.centres(90) - 0.5) * model.L / simulated.L)[None]
    seen = camera.record(jnp.asarray(field(series.centres(simulated.grid.shape[0]))), None, None)[0]
    np.testing.assert_allclose(seen, series.truncate(data, seen.shape[1:])[0], atol=1e-6)


def test_a_banded_model_stays_banded():
    (problem,) = pose(models.MechanoChemical(), stripes(3, 1), None, None)
    grid = problem.simulator.model.grid
    assert not grid.spectral and grid.intervals == 128 == grid.shape[0]


def test_continuum_is_a_yes_or_a_no():
    with pytest.raises(ValueError, match="True, False or None"):
        Observation(continuum="yes")
