"""The ready atlases, on the darkroom's photographs of the reference solver's patterns."""

import dataclasses

import darkroom
import grown
import impostors
import numpy as np
import pytest
import reference
import scipy.ndimage
import scipy.special
from gels import AGE, field, holds, photograph
from PIL import Image
from small import spots

import jaxcil
from jaxcil import Observation, models
from jaxcil._atlas.answer import Query, answer
from jaxcil._atlas.tiles import Measured
from jaxcil._evidence import classifier
from jaxcil._problem.description import plain

MODEL = models.GiererMeinhardt()
IDEAL = Observation(side=1.0, age=AGE, disorder=0.0)

pytestmark = pytest.mark.usefixtures("no_simulations")


def fit(data=None, model=MODEL, **options):
    usual = {"observation": Observation(side=1.0), "progress": False}
    return jaxcil.infer(model, photograph() if data is None else data, **usual | options)


def test_a_figure_gives_the_truth_and_keeps_its_region_with_no_solve(tmp_path):
    Image.fromarray(np.pad(photograph(), 30, constant_values=255)).save(tmp_path / "gel.png")
    found = fit(tmp_path / "gel.png", observation=IDEAL)
    assert holds(found) and found.simulations == 16384
    assert set(found.diagnostics["calibration_gains"]) >= {"gamma", "stretch", "mottling", "blur"}
    assert "would help most" in found.summary() and "rows 30 to 189" in found.summary()
    shown = found.summary().split("mu_v")[1].split()[0]
    assert float(shown) == pytest.approx(np.median(found.samples["mu_v"]), abs=0.006)
    found.save(tmp_path / "fit.nc")
    assert plain(loaded := jaxcil.load(tmp_path / "fit.nc")) == plain(found)
    assert "region taken" in [axes.get_title() for axes in loaded.plot().get_axes()]


def test_the_intervals_hold_and_the_atlas_reports_that_they_do():
    truths = np.geomspace(0.3, 0.9, 6)
    errors = []
    for seed, truth in enumerate(truths):
        for exposure in range(5):
            picture = photograph(truth, seed, exposure=10 * seed + exposure)
            draws = fit(picture).samples["mu_v"]
            errors.append((draws.mean() - truth) / draws.std())
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.3
    told = (atlas := jaxcil.train(MODEL)).calibration
    scores = scipy.special.ndtri(told["ranks"]["mu_v"]) / told["widening"]
    assert np.mean(np.abs(scores) < 1.645) == pytest.approx(0.9, abs=0.02)
    assert "had not seen" in " ".join(atlas.summary().split())


def test_the_side_can_be_fitted_and_a_narrow_prior_for_it_is_kept_to():
    free, narrow = (
        fit(prior=MODEL.default_prior | {"L": prior}, observation=None)
        for prior in (None, (0.99, 1.01))
    )
    assert holds(free, "L", 1.0) and list(free.samples) == ["mu_v", "mu_w", "L"]
    assert 0.99 <= narrow.samples["L"].min() < narrow.samples["L"].max() <= 1.01
    assert narrow.interval()["mu_v"] == pytest.approx(fit().interval()["mu_v"], rel=0.04)


def test_the_blur_is_found_unless_it_is_stated():
    sharp = np.uint8(250 * darkroom.unit(field()))
    blurred = np.uint8(scipy.ndimage.gaussian_filter(sharp, 3.0))
    less, more = (fit(x) for x in (sharp, blurred))
    truth, draws = 3.0 * more.data.shape[-1] / 160, more.nuisance["observation.blur"]
    assert less.nuisance["observation.blur"].mean() < draws.mean() - 0.3 * draws.std()
    assert abs(draws.mean() - truth) < 2 * draws.std()
    stated = fit(blurred, observation=Observation(side=1.0, blur=3.0))
    assert holds(stated) and "observation.blur" not in stated.nuisance


def test_the_fastest_wave_is_learnt():
    k, found = np.linspace(1, 80, 4000)[:, None, None], fit(observation=IDEAL).diagnostics
    slopes = np.array([[0.55, -(0.55**2)], [2 / 0.55, -1]]) - k**2 * np.diag([0.00025, 0.01])
    rates = np.linalg.eigvals(slopes).real.max(axis=1)
    truths = {"wavelength": 2 * np.pi / k.flat[rates.argmax()], "growth_rate": rates.max()}
    for (name, truth), widest in zip(truths.items(), (1.4, 4)):
        median, low, high = found[name]
        assert abs(median - truth) < high - low and high < widest * low


def test_what_no_simulation_is_like_is_rejected_and_not_extrapolated_to():
    y, x = np.indices((160, 160))
    bands = fit(np.uint8(120 + 100 * np.tanh(2 * np.sin(x / 6 + np.sin(y / 23) / 2))))
    too_large = fit(observation=Observation(pixel_size=5 / 160))
    for found in (bands, too_large):
        assert found.p_value < 0.01 and "cannot produce" in found.warnings[0]
        assert found.samples["mu_v"].std() > 0.03 * found.map["mu_v"]
    assert "size of the pattern" in too_large.warnings[0]


def test_what_a_finer_grid_changes_is_corrected_for_and_widens_the_answer():
    atlas = jaxcil.train(MODEL)

    def with_shift(shift):
        estimator = atlas._estimator._replace(shift=np.array([[shift, 0], [0, 0], [0, 0]]))
        return fit(model=dataclasses.replace(atlas, _estimator=estimator))

    exact, coarse = with_shift(0.0), with_shift(1.2)
    # It moves normal scores, of a prior that is uniform in the logarithm.
    before, after = (
        scipy.special.ndtri(np.log(found.samples["mu_v"] / 0.25) / np.log(4))
        for found in (exact, coarse)
    )
    assert (before.mean() - after.mean()) / before.std() == pytest.approx(1.2, abs=0.25)
    assert after.std() / before.std() == pytest.approx(np.hypot(1, 1.2), rel=0.15)
    assert "finer grid" in coarse.warnings[-1] and "finer grid" not in " ".join(exact.warnings)


def test_a_checkpoint_of_another_picture_is_refused(tmp_path):
    assert plain(fit(checkpoint=tmp_path)) == plain(fit(checkpoint=tmp_path))
    with pytest.raises(ValueError, match="another run: data checksum"):
        fit(photograph(exposure=1), checkpoint=tmp_path)


def test_a_crop_gets_a_wide_true_answer_which_its_side_narrows():
    crop = scipy.ndimage.zoom(photograph()[20:140, 20:140], 1.5)
    unknown, stated = (fit(crop, observation=Observation(side=x)) for x in (None, 0.75))
    sides, draws = unknown.nuisance["side"], unknown.samples["mu_v"]
    assert abs(sides.mean() - 0.75) < 2.5 * sides.std() and holds(stated)
    assert abs(draws.mean() - 0.55) < 2.5 * draws.std() > 3 * stated.samples["mu_v"].std()
    assert "If the picture spans the model's L" in unknown.summary() and unknown.model.L == 1
    assert "If the picture" not in stated.summary() and np.all(stated.nuisance["side"] == 0.75)


def test_an_array_that_ends_at_its_walls_is_the_whole_domain():
    noisy = field() + np.random.default_rng(0).normal(0, 0.01, field().shape)
    found = fit(noisy, observation=None)
    assert found.diagnostics["atlas"] and holds(found) and np.all(found.nuisance["side"] == 1)


def test_an_oblong_picture_of_the_whole_domain_may_be_a_tilted_one():
    oblong = np.array(Image.fromarray(photograph()).resize((136, 160)))
    whole, part = (
        fit(oblong, observation=Observation(**scale))
        for scale in ({"side": 1.0}, {"pixel_size": 1 / 160})
    )
    assert "shortened by 15%" in whole.summary() and "shortened by" not in part.summary()
    # Longer waves need a slower decay.
    assert np.median(whole.samples["mu_v"]) < np.median(part.samples["mu_v"])


def test_a_black_and_white_map_and_scales_on_the_skin_do_not_mislead():
    values = darkroom.unit(field())
    scaly = values + 0.25 * spots((160, 160), 5)
    for picture in (values > 0.4, scaly / scaly.max()):
        found = fit(np.uint8(255 * picture))
        draws = found.samples["mu_v"]
        assert abs(draws.mean() - 0.55) < 2.5 * draws.std() and found.p_value > 0.01


def test_disorder_is_found_and_what_is_stated_of_a_specimen_needs_no_solve():
    rng = np.random.default_rng(0)
    rates = 0.55 * np.exp(0.35 * grown.roughness(128, 0.04, False, rng))
    equations = reference.gierer_meinhardt(mu_v=rates)._replace(t_end=AGE)
    start = np.reshape([1.8, 3.3], (2, 1, 1)) + rng.uniform(0, 0.01, (2, 128, 128))
    uneven = reference.evolve(equations, start, (grown.SIDE,) * 2, periodic=True)[0]
    picture = np.uint8(250 * darkroom.unit(darkroom.cropped(uneven, 0.8, 200, rng)))
    found, clean = fit(picture, observation=Observation(side=1.28)), fit()
    low, high = np.quantile(found.nuisance["disorder"], [0.1, 0.95])
    assert 0 < low < 0.35 < high and np.median(clean.nuisance["disorder"]) < 0.03
    assert found.p_value > 0.01 and found.diagnostics["turing_unstable"] > 0.9
    assert "Turing-unstable" in found.summary() and found.nuisance["disorder_length"].min() > 0
    wrongly = fit(picture, observation=Observation(side=1.28, disorder=0))
    assert wrongly.p_value < found.p_value and not wrongly.nuisance["disorder"].any()

    ideal, ranged = (fit(observation=x) for x in (IDEAL, dataclasses.replace(IDEAL, age=(60, 80))))
    assert holds(ideal) and not ideal.nuisance["disorder"].any()
    assert 60 <= ranged.nuisance["age"].min() < ranged.nuisance["age"].max() <= 80.001


def test_a_plantation_is_rejected_and_a_random_field_wins_on_noise_but_not_on_spots():
    def compared(picture):
        return jaxcil.compare([MODEL], picture, progress=False)

    rng = np.random.default_rng(0)
    planted = [fit(np.array(impostors.plantation(rng)), observation=None) for _ in range(5)]
    assert np.median([found.p_value for found in planted]) < 0.01
    noise, gel = compared(np.array(impostors.smoothed_noise(rng))), compared(photograph())
    assert (noise.best, noise.verdict) == ("random field", "favoured")
    assert "no sign of self-organisation" in noise.summary()
    assert (gel.best, gel.verdict) == ("GiererMeinhardt", "favoured")
    assert "self-organisation" not in gel.summary() and "random field" in gel.summary()


def test_the_polarity_is_found_and_the_models_own_values_and_side_do_not_matter():
    bright = np.uint8(40 + 200 * darkroom.unit(field()))
    assert "appears bright" in fit(bright).summary()
    assert "appears dark" in fit(255 - bright).summary()
    moved = fit(model=MODEL.replace(L=7.0, mu_v=9.0), observation=Observation(pixel_size=1 / 160))
    np.testing.assert_allclose(moved.samples["mu_v"], fit().samples["mu_v"])
    assert not np.allclose(fit(key=1).samples["mu_v"], fit().samples["mu_v"])


def test_a_classifier_of_two_halves_of_an_atlas_gives_the_posteriors_mass_in_each():
    """The classifier and the posterior's network share only the features."""
    whole = jaxcil.train(MODEL)._estimator
    kept, upper = whole.examples, whole.examples.parameters[0] > 0
    columns = "coordinates", "parameters", "summaries", "settings", "turned"
    halves = [
        whole._replace(
            name=np.array(name),
            examples=dataclasses.replace(kept, **{k: getattr(kept, k)[..., rows] for k in columns}),
        )
        for name, rows in (("low", ~upper), ("high", upper))
    ]
    gaps = []
    for row in kept.inputs[kept.solves % classifier._HELD_OUT == 0][:40]:
        logs = classifier.log_densities(halves, (whole.centre + whole.unit * row)[:-1])
        asked = Query(
            Measured((whole.centre + whole.unit * row)[None, :-1], np.ones(1), False),
            np.linspace(*np.quantile(whole.scale_of(kept.inputs), [0, 1]), 400),
            True,
            {},
            {},
        )
        draws = answer(whole, asked, 1000, np.random.default_rng(0)).draws
        gaps.append(scipy.special.expit(logs["high"] - logs["low"]) - np.mean(draws[:, 0] > 0))
    assert np.sqrt(np.mean(np.square(gaps))) < 0.2


def test_the_command_compares_all_and_draws_each_beside_the_picture(command, tmp_path):
    Image.fromarray(photograph()).save("gel.png")
    code, out, _ = command("compare", "all", "gel.png", "--out", "all")
    found = jaxcil.load("all/comparison.nc")
    assert code == 0 and len(found.fits) == 8 and not found.failures and found.best in out
    assert found.probabilities["GiererMeinhardt"] > 100 * found.probabilities["SwiftHohenberg"]
    shown = {axes.get_title(): axes.images[0] for axes in found.plot().axes if axes.images}
    assert shown.keys() == {"data", *found.fits}
    assert all(image.get_array().std() > 0.05 for image in shown.values())
