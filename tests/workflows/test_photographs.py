"""Atlases, on the darkroom's photographs of the reference solver's patterns."""

import dataclasses
import functools
import json

import darkroom
import grown
import h5py
import impostors
import numpy as np
import pytest
import reference
import scipy.ndimage
import scipy.special
from PIL import Image
from runs import count_simulations
from small import QUICK, output_of, spots, start_python

import jaxcil
from jaxcil import Observation, models
from jaxcil._problem.description import plain

MODEL = models.GiererMeinhardt(t_end=50.0)
PRIOR = {"mu_v": (0.25, 1.0)}
SOLVES = 3072  # the default: with fewer, a picture has too few neighbours for a sharp p-value
SMALL = dataclasses.replace(QUICK, simulations=SOLVES)
LINEAR = Observation(gamma=1, invert=False, side=1.0)
IDEAL = Observation(side=1.0, age=50.0, disorder=0.0)


@functools.cache
def field(mu_v=0.55, seed=0):
    equations = reference.gierer_meinhardt(mu_v=mu_v)._replace(t_end=50.0, mesh=96)
    return reference.pattern(equations, (160, 160), np.random.default_rng(seed))[0]


def photograph(*truth, exposure=0):
    return np.array(darkroom.photograph(field(*truth), np.random.default_rng(exposure)))


def fit(model, data=None, **options):
    data = photograph() if data is None else data
    usual = {"method": SMALL, "observation": Observation(side=1.0), "progress": False}
    return jaxcil.infer(model, data, **usual | options)


def holds(found, name="mu_v", truth=0.55):
    draws = found.samples[name]
    return abs(draws.mean() - truth) < 3 * draws.std() < 0.5 * truth and found.p_value > 0.01


@pytest.fixture(scope="module")
def atlas():
    return jaxcil.train(MODEL, prior=PRIOR, simulations=SOLVES, progress=False)


@pytest.fixture
def simulated(atlas, monkeypatch):
    return count_simulations(monkeypatch)


def test_a_figure_gives_the_truth_and_keeps_its_region_with_no_solve(atlas, simulated, tmp_path):
    Image.fromarray(np.pad(photograph(), 30, constant_values=255)).save(tmp_path / "gel.png")
    found = fit(atlas, tmp_path / "gel.png", observation=IDEAL)
    assert holds(found) and not simulated and found.simulations == atlas.simulations <= SOLVES
    assert set(found.diagnostics["calibration_gains"]) >= {"gamma", "stretch", "mottling", "blur"}
    assert "would help most" in found.summary() and "rows 30 to 189" in found.summary()
    shown = found.summary().split("mu_v")[1].split()[0]
    assert float(shown) == pytest.approx(np.median(found.samples["mu_v"]), abs=0.006)
    found.save(tmp_path / "fit.nc")
    assert plain(loaded := jaxcil.load(tmp_path / "fit.nc")) == plain(found)
    assert "region taken" in [axes.get_title() for axes in loaded.plot().get_axes()]


def test_the_intervals_hold_and_the_atlas_reports_that_they_do(atlas):
    truths = np.geomspace(0.3, 0.9, 6)
    errors = []
    for seed, truth in enumerate(truths):
        for exposure in range(5):
            picture = photograph(truth, seed, exposure=10 * seed + exposure)
            draws = fit(atlas, picture).samples["mu_v"]
            errors.append((draws.mean() - truth) / draws.std())
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.3
    told = atlas.calibration
    scores = scipy.special.ndtri(told["ranks"]["mu_v"]) / told["widening"]
    assert np.mean(np.abs(scores) < 1.645) == pytest.approx(0.9, abs=0.07)
    assert "had not seen" in " ".join(atlas.summary().split())


def test_a_model_finds_its_atlas_in_the_cache_whatever_its_side_and_the_key(atlas, simulated):
    jaxcil._atlas.training._in_memory.clear()
    first, scaled = fit(atlas), Observation(pixel_size=1 / 160)
    again = fit(MODEL.replace(L=7.0, mu_v=9.0), prior=PRIOR, observation=scaled)
    np.testing.assert_allclose(again.samples["mu_v"], first.samples["mu_v"])
    other = fit(MODEL, prior=PRIOR, key=1).samples["mu_v"]
    assert not simulated and not np.allclose(other, first.samples["mu_v"])


def test_another_camera_reuses_the_solves_and_a_stated_polarity_is_tested(atlas, simulated):
    bright = np.uint8(40 + 200 * darkroom.unit(field()))
    found = fit(atlas, bright, observation=LINEAR)
    assert holds(found) and "gamma" not in found.diagnostics["calibration_gains"]
    assert sum(simulated) < SOLVES / 15  # the accurate repeats
    assert fit(atlas, 255 - bright, observation=LINEAR).p_value < 0.01
    assert "appears bright" in fit(atlas, bright).summary()
    assert "appears dark" in fit(atlas, 255 - bright).summary()


def test_the_side_can_be_fitted_and_a_narrow_prior_for_it_is_kept_to(atlas, simulated):
    free, narrow = (
        fit(atlas, prior={"L": prior}, observation=None) for prior in (None, (0.99, 1.01))
    )
    assert holds(free, "L", 1.0) and list(free.samples) == ["mu_v", "L"] and not simulated
    assert 0.99 <= narrow.samples["L"].min() < narrow.samples["L"].max() <= 1.01
    assert narrow.interval()["mu_v"] == pytest.approx(fit(atlas).interval()["mu_v"], rel=0.04)


def test_the_blur_is_found_unless_it_is_stated(atlas):
    sharp = np.uint8(250 * darkroom.unit(field()))
    blurred = np.uint8(scipy.ndimage.gaussian_filter(sharp, 3.0))
    less, more = (fit(atlas, x, observation=LINEAR) for x in (sharp, blurred))
    truth, draws = 3.0 * more.data.shape[-1] / 160, more.nuisance["observation.blur"]
    assert less.nuisance["observation.blur"].mean() < draws.mean() - 0.3 * draws.std()
    assert abs(draws.mean() - truth) < 2 * draws.std()
    stated = fit(atlas, blurred, observation=dataclasses.replace(LINEAR, blur=3.0))
    assert holds(stated) and "observation.blur" not in stated.nuisance


def test_the_fastest_wave_is_learnt(atlas):
    k, found = np.linspace(1, 80, 4000)[:, None, None], fit(atlas, observation=IDEAL).diagnostics
    slopes = np.array([[0.55, -(0.55**2)], [2 / 0.55, -1]]) - k**2 * np.diag([0.00025, 0.01])
    rates = np.linalg.eigvals(slopes).real.max(axis=1)
    truths = {"wavelength": 2 * np.pi / k.flat[rates.argmax()], "growth_rate": rates.max()}
    for (name, truth), widest in zip(truths.items(), (1.4, 4)):
        median, low, high = found[name]
        assert abs(median - truth) < high - low and high < widest * low


def test_what_no_simulation_is_like_is_rejected_and_not_extrapolated_to(atlas):
    y, x = np.indices((160, 160))
    bands = fit(atlas, np.uint8(120 + 100 * np.tanh(2 * np.sin(x / 6 + np.sin(y / 23) / 2))))
    too_large = fit(atlas, observation=Observation(pixel_size=5 / 160))
    for found in (bands, too_large):
        assert found.p_value < 0.01 and "cannot produce" in found.warnings[0]
        assert found.samples["mu_v"].std() > 0.03 * found.map["mu_v"]
    assert "size of the pattern" in too_large.warnings[0]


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

    described = atlas.settings["model"] | {"class": "Mine"}
    dataclasses.replace(atlas, settings=atlas.settings | {"model": described}).save(
        tmp_path / "a.nc"
    )
    loaded = jaxcil.load(tmp_path / "a.nc")
    found = fit(loaded, observation=Observation(pixel_size=1 / 160))
    assert loaded.model is None and found.model is None and holds(found)
    assert found.summary().startswith("Mine fitted")
    for options in ({"prior": {"mu_w": (1, 2)}}, {"data": np.stack([field()] * 2)[None]}):
        with pytest.raises(ValueError, match="needs new simulations of Mine"):
            fit(loaded, **options)


def test_the_commands_train_an_atlas_and_take_it_for_a_model(atlas, tmp_path):
    Image.fromarray(photograph()).save(tmp_path / "gel.png")
    code = """
import contextlib, os, sys, jaxcil._cli
os.chdir(sys.argv[1])
for words in sys.argv[2:]:
    sys.argv = ["jaxcil", *words.split()]
    with contextlib.suppress(SystemExit):
        jaxcil._cli.main()
"""
    train = f"train gierer-meinhardt --set t_end=50 --fit mu_v --simulations {SOLVES} --out a.nc"
    commands = (
        train,
        train,
        "infer a.nc gel.png --side 1 --region 0,0,160,160 --age 30:90 --out fit",
        f"compare a.nc,a.nc gel.png --simulations {SOLVES}",
    )
    out = output_of(start_python(code, tmp_path, *commands))
    assert (
        out.count("Wrote a.nc") == 1 and "cannot tell GiererMeinhardt and GiererMeinhardt-2" in out
    )
    assert holds(jaxcil.load(tmp_path / "fit" / "fit.nc"))


def test_atlases_of_two_halves_of_a_prior_get_the_posteriors_mass_in_each(atlas):
    halves = {"low": {"mu_v": (0.25, 0.5)}, "high": {"mu_v": (0.5, 1.0)}}
    gaps = []
    for seed, truth in enumerate([0.55, 0.45, 0.5, 0.3, 0.8]):
        data = photograph(truth, seed)
        found = jaxcil.compare(
            dict.fromkeys(halves, MODEL),
            data,
            prior=halves,
            observation=Observation(side=1.0),
            method=SMALL,
            progress=False,
        )
        gaps.append(found.probabilities["high"] - np.mean(fit(atlas, data).samples["mu_v"] > 0.5))
    assert np.sqrt(np.mean(np.square(gaps))) < 0.2
    assert (found.best, found.verdict) == ("high", "favoured") and "favoured" in found.summary()
    assert "high" in [axes.get_title() for axes in found.plot().axes]


def test_what_a_finer_grid_changes_is_corrected_for_and_widens_the_answer(atlas):
    def with_shift(shift):
        estimator = atlas._estimator._replace(shift=np.array([[shift], [0.0]]))
        return fit(dataclasses.replace(atlas, _estimator=estimator))

    exact, coarse = with_shift(0.0), with_shift(1.2)
    # It moves normal scores, of a prior that is uniform in the logarithm.
    before, after = (
        scipy.special.ndtri(np.log(found.samples["mu_v"] / 0.25) / np.log(4))
        for found in (exact, coarse)
    )
    assert (before.mean() - after.mean()) / before.std() == pytest.approx(1.2, abs=0.25)
    assert after.std() / before.std() == pytest.approx(np.hypot(1, 1.2), rel=0.15)
    assert "finer grid" in coarse.warnings[-1] and not exact.warnings
    assert atlas._estimator.largest_shift < 0.3


def test_a_checkpoint_of_another_picture_is_refused(atlas, tmp_path):
    assert plain(fit(atlas, checkpoint=tmp_path)) == plain(fit(atlas, checkpoint=tmp_path))
    with pytest.raises(ValueError, match="another run: data checksum"):
        fit(atlas, photograph(exposure=1), checkpoint=tmp_path)


def test_other_features_get_rounds_with_the_pictures_own_camera():
    model = MODEL.replace(grid=jaxcil.Grid((48, 48)))
    found = fit(
        model,
        prior=PRIOR,
        method=QUICK,
        observation=IDEAL,
        features=["spectrum", "profile", "values"],
    )
    assert holds(found) and "atlas" not in found.diagnostics
    assert set(found.diagnostics["calibration_gains"]) >= {"gamma", "stretch", "mottling", "blur"}


def test_a_crop_gets_a_wide_true_answer_which_its_side_narrows(atlas, simulated):
    crop = scipy.ndimage.zoom(photograph()[20:140, 20:140], 1.5)
    unknown, stated = (fit(atlas, crop, observation=Observation(side=x)) for x in (None, 0.75))
    sides, draws = unknown.nuisance["side"], unknown.samples["mu_v"]
    assert abs(sides.mean() - 0.75) < 2.5 * sides.std() and holds(stated) and not simulated
    assert abs(draws.mean() - 0.55) < 2.5 * draws.std() > 3 * stated.samples["mu_v"].std()
    assert "If the picture spans the model's L" in unknown.summary() and unknown.model.L == 1
    assert "If the picture" not in stated.summary() and np.all(stated.nuisance["side"] == 0.75)


def test_an_array_that_ends_at_its_walls_is_the_whole_domain(atlas):
    noisy = field() + np.random.default_rng(0).normal(0, 0.01, field().shape)
    found = fit(atlas, noisy, observation=dataclasses.replace(LINEAR, side=None))
    assert found.diagnostics["atlas"] and holds(found) and np.all(found.nuisance["side"] == 1)


def test_an_oblong_picture_of_the_whole_domain_may_be_a_tilted_one(atlas):
    oblong = np.array(Image.fromarray(photograph()).resize((136, 160)))
    whole, part = (
        fit(atlas, oblong, observation=Observation(**scale))
        for scale in ({"side": 1.0}, {"pixel_size": 1 / 160})
    )
    assert "shortened by 15%" in whole.summary() and "shortened by" not in part.summary()
    # Longer waves need a slower decay.
    assert np.median(whole.samples["mu_v"]) < np.median(part.samples["mu_v"])


def test_a_black_and_white_map_and_scales_on_the_skin_do_not_mislead(atlas):
    values = darkroom.unit(field())
    scaly = values + 0.25 * spots((160, 160), 5)
    for picture in (values > 0.4, scaly / scaly.max()):
        found = fit(atlas, np.uint8(255 * picture))
        draws = found.samples["mu_v"]
        assert abs(draws.mean() - 0.55) < 2.5 * draws.std() and found.p_value > 0.01


def test_disorder_is_found_and_what_is_stated_of_a_specimen_needs_no_solve(atlas, simulated):
    rng = np.random.default_rng(0)
    rates = 0.55 * np.exp(0.35 * grown.roughness(128, 0.04, False, rng))
    equations = reference.gierer_meinhardt(mu_v=rates)._replace(t_end=50.0)
    start = np.reshape([1.8, 3.3], (2, 1, 1)) + rng.uniform(0, 0.01, (2, 128, 128))
    uneven = reference.evolve(equations, start, (grown.SIDE,) * 2, periodic=True)[0]
    picture = np.uint8(250 * darkroom.unit(darkroom.cropped(uneven, 0.8, 200, rng)))
    found, clean = fit(atlas, picture, observation=Observation(side=1.28)), fit(atlas)
    low, high = np.quantile(found.nuisance["disorder"], [0.1, 0.95])
    assert 0 < low < 0.35 < high and np.median(clean.nuisance["disorder"]) < 0.03
    assert found.p_value > 0.01 and found.diagnostics["turing_unstable"] > 0.9
    assert "Turing-unstable" in found.summary() and found.nuisance["disorder_length"].min() > 0
    wrongly = fit(atlas, picture, observation=Observation(side=1.28, disorder=0))
    assert wrongly.p_value < found.p_value and not wrongly.nuisance["disorder"].any()

    ideal, ranged = (
        fit(atlas, observation=x) for x in (IDEAL, dataclasses.replace(IDEAL, age=(40, 60)))
    )
    assert holds(ideal) and not ideal.nuisance["disorder"].any() and not simulated
    assert 40 <= ranged.nuisance["age"].min() < ranged.nuisance["age"].max() <= 60.001


def test_a_plantation_is_rejected_and_a_random_field_wins_on_noise_but_not_on_spots(atlas):
    def compared(picture):
        return jaxcil.compare([atlas], picture, method=SMALL, progress=False)

    rng = np.random.default_rng(0)
    planted = [fit(atlas, np.array(impostors.plantation(rng)), observation=None) for _ in range(5)]
    assert np.median([found.p_value for found in planted]) < 0.01
    noise, gel = compared(np.array(impostors.smoothed_noise(rng))), compared(photograph())
    assert (noise.best, noise.verdict) == ("random field", "favoured")
    assert "no sign of self-organisation" in noise.summary()
    assert (gel.best, gel.verdict) == ("GiererMeinhardt", "favoured")
    assert "self-organisation" not in gel.summary() and "random field" in gel.summary()
