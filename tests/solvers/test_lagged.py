import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from own_rhs import Written

import jaxcil
from jaxcil import Grid, models
from jaxcil._grids import series
from jaxcil._grids.grid import Tiling
from jaxcil._solvers import stepping
from jaxcil._solvers.lagged import LaggedSystem, far_fastest
from jaxcil._solvers.stepping import Stepping

SPOTS = models.GiererMeinhardt(grid=Grid((24, 24), spectral=True), L=0.25, t_end=80.0)


@pytest.mark.parametrize(
    ("diffusivities", "expected"),
    [([1, 40], 1), ([3, 0], 0), ([1, 8], None), ([1, 100, 100], None), ([2], None), ([0, 0], None)],
)
def test_only_a_component_that_is_far_the_fastest_is_smoothed(diffusivities, expected):
    assert far_fastest(np.array(diffusivities)) == expected


def test_the_fastest_component_is_found_in_a_users_rhs_and_inside_a_trace():
    assert Stepping.choose(Written(grid=SPOTS.grid, nu1=1.0)).fastest == 0
    assert Stepping.choose(Written(grid=SPOTS.grid)).fastest is None
    traced = jax.jit(lambda model: Stepping.choose(model).fastest)
    assert traced(SPOTS) == Stepping.choose(SPOTS).fastest == 1


@pytest.mark.parametrize("periodic", [True, False, (True, False)])
def test_smoothing_stops_no_wave_and_keeps_within_its_bound(periodic, float64):
    model = SPOTS.replace(grid=Tiling([0.73, 1], 12, periodic=periodic, spectral=True), L=0.02)
    system, y = LaggedSystem(model, 1), tuple(jnp.ones((2, *model.grid.shape)))

    def change(d):
        return jnp.stack(system.change(0.0, 0.0, y, None, tuple(d)))

    jacobian = jax.jit(jax.jacfwd(change))(jnp.zeros((2, *y[0].shape))).reshape(2 * y[0].size, -1)
    radius = np.abs(np.linalg.eigvals(jacobian)).max()
    assert 0.9 < radius / system.spectral_radius(0.0, y) <= 1
    smoothing = jax.jacfwd(lambda u: system.smoothed(0.0, (u, u))[1])(y[0])
    assert 0.04 < np.linalg.eigvalsh(smoothing.reshape(y[0].size, -1)).min() < 0.1


def test_smoothing_saves_half_the_stages_and_still_follows_the_pde(monkeypatch):
    def start(line):
        ripple = np.outer(np.cos(2 * np.pi * line), np.cos(3 * np.pi * line))
        return np.array([2 + 0.01 * ripple + 0.01 * np.cos(3 * np.pi * line), 4 + 0 * ripple])

    equations = reference.gierer_meinhardt()._replace(t_end=SPOTS.t_end)
    exact = reference.evolve(equations, start(np.linspace(0, 1, 49)), [0.25] * 2)[0, 1::2, 1::2]
    smoothed = jaxcil.simulate(SPOTS, y0=start(series.centres(24)))
    monkeypatch.setattr(stepping, "far_fastest", lambda _: None)
    plain = jaxcil.simulate(SPOTS, y0=start(series.centres(24)))
    assert exact.std() > 0.5 and smoothed.rhs_evaluations < plain.rhs_evaluations / 2
    for run in (smoothed, plain):
        assert np.std(run.patterns[0, 0] - exact) < 0.03 * exact.std()
