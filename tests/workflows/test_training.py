"""Photographs that no ready atlas serves."""

import dataclasses
import json

import darkroom
import h5py
import numpy as np
import pytest
import xarray as xr
from gels import AGE, field, flank, holds, photograph
from PIL import Image
from runs import count_simulations
from small import QUICK

import jaxcil
from jaxcil import Observation, models
from jaxcil._problem.description import plain

MODEL, PRIOR, SOLVES = models.GiererMeinhardt(), {"mu_v": (0.25, 1.0)}, 600
SMALL = dataclasses.replace(QUICK, simulations=SOLVES)


def fit(model, data=None, **options):
    usual = {"method": SMALL, "observation": Observation(side=1.0), "progress": False}
    return jaxcil.infer(model, photograph() if data is None else data, **usual | options)


@pytest.fixture(scope="module")
def atlas():
    return jaxcil.train(MODEL, prior=PRIOR, simulations=SOLVES, progress=False)


def test_a_model_finds_its_atlas_in_the_cache(atlas, no_simulations):
    jaxcil._atlas.training._in_memory.clear()
    first, again = fit(atlas), fit(MODEL, prior=PRIOR)
    assert holds(first) and first.simulations == atlas.simulations <= SOLVES
    np.testing.assert_array_equal(again.samples["mu_v"], first.samples["mu_v"])


def test_another_camera_says_why_it_trains_and_reuses_the_solves(atlas, monkeypatch, capsys):
    simulated, linear = count_simulations(monkeypatch), Observation(gamma=1, invert=False, side=1.0)
    bright = np.uint8(40 + 200 * darkroom.unit(field()))
    found = fit(atlas, bright, observation=linear, progress=True)
    assert "The ready atlas of GiererMeinhardt differs in its prior." in capsys.readouterr().err
    assert holds(found) and "gamma" not in found.diagnostics["calibration_gains"]
    assert 0 < sum(simulated) < SOLVES / 15  # the accurate repeats
    assert fit(atlas, 255 - bright, observation=linear).p_value < 0.01


def test_a_saved_atlas_gives_the_same_fit_and_a_newer_one_is_explained(atlas, tmp_path):
    atlas.save(path := tmp_path / "atlas.nc")
    loaded = jaxcil.load(path)
    assert repr(loaded) == repr(atlas) and loaded.prior == atlas.prior
    assert json.dumps(plain(fit(loaded))) == json.dumps(plain(fit(atlas)))
    with h5py.File(path, "r+") as file:
        file.attrs["jaxcil_format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade jaxcil"):
        jaxcil.load(path)


def test_a_saved_atlas_needs_no_class_and_never_takes_an_edited_one(atlas, tmp_path):
    class Mine(models.GiererMeinhardt):
        def kinetics(self, v, w):
            return v, w

    settings = atlas.settings | {"model": atlas.settings["model"] | {"class": "Mine"}}
    dataclasses.replace(atlas, settings=settings).save(tmp_path / "a.nc")
    loaded = jaxcil.load(tmp_path / "a.nc")
    found = fit(loaded, observation=Observation(pixel_size=1 / 160))
    assert loaded.model is None and found.model is None and holds(found)
    assert found.summary().startswith("Mine fitted")
    for options in ({"prior": {"mu_w": (1, 2)}}, {"data": np.stack([field()] * 2)[None]}):
        with pytest.raises(ValueError, match="needs new simulations of Mine"):
            fit(loaded, **options)


def test_the_commands_save_an_atlas_and_take_it_for_a_model(atlas, command, no_simulations):
    Image.fromarray(photograph()).save("gel.png")
    train = f"train gierer-meinhardt --fit mu_v --simulations {SOLVES} --out a.nc".split()
    assert "Wrote a.nc" in command(*train)[1] and "already exists" in command(*train)[2]
    command("infer", "a.nc", "gel.png", "--side", "1", "--region", "0,0,160,160", "--age", "50:90")
    assert holds(jaxcil.load("jaxcil-fit/fit.nc"))
    out = command("compare", "a.nc,a.nc", "gel.png")[1]
    assert "cannot tell GiererMeinhardt and GiererMeinhardt-2" in out


@pytest.mark.parametrize("pixel", [1 / 160, None])
def test_a_map_follows_a_gradient(atlas, pixel):
    found = jaxcil.parameter_map(
        atlas, flank(1.8), observation=Observation(pixel_size=pixel), progress=False
    )
    truth = 0.42 * 1.8 ** (found.x / 640)
    assert set(found) == {"mu_v", "mu_v_low", "mu_v_high", "p_value"} and found.mu_v.dims == (
        "y",
        "x",
    )
    assert xr.corr(found.mu_v, truth) > 0.9 and found.trend_p_value < 0.05
    assert ((found.mu_v_low < truth) & (truth < found.mu_v_high)).mean() > 0.8
    assert "There is a trend" in found.summary and found.p_value.median() > 0.05
    assert "parameter_map" in " ".join(jaxcil.infer(atlas, flank(1.8), progress=False).warnings)


def test_other_features_get_rounds_with_the_pictures_own_camera():
    model, ideal = (
        MODEL.replace(grid=jaxcil.Grid((48, 48))),
        Observation(side=1, age=AGE, disorder=0),
    )
    features = ["spectrum", "profile", "values"]
    found = fit(model, prior=PRIOR, observation=ideal, features=features)
    assert holds(found) and "atlas" not in found.diagnostics
    assert set(found.diagnostics["calibration_gains"]) >= {"gamma", "stretch", "mottling", "blur"}
