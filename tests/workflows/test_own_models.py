"""Fits of models that have a direction, a place, or parameter values at which they fail."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from own_models import Chemotaxis
from small import LINE, ON_GRID, spots

import jaxcil
from jaxcil import Grid, models
from jaxcil._observation.symmetry import symmetry_of
from jaxcil._problem.problem import pose


class Stretched(models.Brusselator):
    ratio: float = 1.0

    def diffusion(self):
        return [{"x": self.ratio * d, "y": d} for d in super().diffusion()]


class Rolled(models.Brusselator):
    def rhs(self, y):
        return super().rhs(y) + jnp.roll(y, 1, -1) - y


class Sloping(models.Brusselator):
    tilt: float = 0.0

    def kinetics(self, v, w, t):
        f, g = super().kinetics(v, w)
        return f + self.tilt * jnp.tanh(t) * (self.coordinates()[-1] / self.L - 0.5), g

    def fixed_edges(self):
        return {"left": self.A}, {}


class Layered(models.Brusselator):
    def diffusion(self):
        return self.nu1, self.nu2 * (1 + self.coordinates()[0])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (Chemotaxis(), (False, False)),
        (models.MechanoChemical(), (False, False)),
        (models.Klausmeier(), (True, False)),
        (Stretched(ratio=1.1, grid=Grid((24, 32))), (True, False)),
        (Rolled(), (True, False)),
        (Layered(), (True, True)),
        (Sloping(), (True, True)),
    ],
)
def test_which_models_prefer_a_direction_or_a_place(model, expected):
    assert symmetry_of(model) == expected


def test_a_models_own_elongation_is_not_taken_for_a_tilt():
    tall = spots((300, 256), 32)[np.round(np.arange(256) * 0.8).astype(int)]
    picture = np.uint8(200 * tall / tall.max())
    prior = {"ratio": (0.5, 2.0)}  # whose centre has no direction
    (isotropic,) = pose(models.Brusselator(), picture, None, None)
    (directed,) = pose(Stretched(), picture, prior, None)
    assert isotropic.simulator.camera.stretch.ends[0] > 0.1
    assert directed.simulator.camera.stretch.ends.tolist() == [0, 0.1]
    assert "direction" in directed.default_features()
    assert "direction" not in isotropic.default_features()
    assert any("model's own direction" in note for note in directed.notes)


@pytest.mark.long
def test_a_fit_finds_which_way_the_feed_rises():
    model = Sloping(grid=Grid(48), t_end=20.0, B=7.4)
    fine = model.replace(grid=Grid(96, spectral=True), tilt=-0.5, **{"initial.amplitude": 0.014})
    data, method = jaxcil.simulate(fine).patterns, jaxcil.methods.Emulated(simulations=700)
    fit = jaxcil.infer(model, data, prior={"tilt": (-1, 1)}, method=method, progress=False)
    draws = fit.samples["tilt"]
    assert abs(draws.mean() + 0.5) < 3 * draws.std() < 0.3


class Fragile(models.Brusselator):
    """It has no start above one value of B, and blows up below another."""

    def kinetics(self, v, w):
        f, g = super().kinetics(v, w)
        return f + jnp.where(self.B < 6.9, v**3, 0), g

    def steady_state(self):
        return self.A, jnp.where(self.B > 7.9, jnp.nan, self.B / self.A)


@pytest.mark.parametrize(
    "method",
    [
        jaxcil.methods.Emulated(simulations=700, chains=2, steps=100),
        jaxcil.methods.MCIL(
            printed=True, sampler="dram", chains=2, steps=20, population=12, generations=1
        ),
    ],
    ids=["emulated", "dram"],
)
def test_a_fit_keeps_where_simulations_failed_and_why(method, tmp_path):
    model = Fragile(grid=LINE.grid, t_end=10.0, B=7.1)
    data, options = jaxcil.simulate(model, 20).patterns, {"observation": ON_GRID, "progress": False}
    fit = jaxcil.infer(
        model, data, prior={"B": (6.5, 8.5)}, method=method, features=["L2"], **options
    )
    for cause, holds in {
        "diverged": lambda B: B < 6.9,
        "no steady state": lambda B: B > 7.9,
    }.items():
        kept = [failure for failure in fit.failures if failure["cause"] == cause]
        assert kept and all(holds(failure["parameters"]["B"]) for failure in kept)
        assert sum(f["simulations"] for f in kept) == fit.diagnostics["simulations"][cause]
    assert any("fit.failures" in warning for warning in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    assert json.dumps(jaxcil.load(tmp_path / "fit.nc").failures) == json.dumps(fit.failures)


def test_the_step_limit_reaches_a_fit_and_its_message():
    data, method = jaxcil.simulate(LINE).patterns, jaxcil.methods.Emulated(simulations=600)
    with pytest.raises(ValueError, match=r"out of steps.*Raise `max_steps` \(--max-steps\)"):
        jaxcil.infer(LINE, data, method=method, observation=ON_GRID, max_steps=5, progress=False)
