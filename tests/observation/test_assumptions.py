import dataclasses
import io

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage
from PIL import Image
from small import ON_GRID, QUICK, SQUARE

import jaxcil
from jaxcil import Observation
from jaxcil._features import shape
from jaxcil._grids import cosine
from jaxcil._observation.effects import base, rounding
from jaxcil._pictures import waves
from jaxcil._problem import problem as problems


def pose(*arguments):
    return problems.pose(*arguments)[0]


@pytest.fixture(scope="module")
def patterns():
    return jaxcil.simulate(SQUARE.replace(mu_v=0.55), key=4, rtol=1e-5).patterns


def photograph(field, seed=0):
    picture = scipy.ndimage.gaussian_filter(base.min_max(field[None])[0], 0.7)
    picture += np.random.default_rng(seed).normal(0, 0.015, field.shape)
    return np.round(40 + 190 * picture).astype(np.uint8)


def test_blur_matches_scipy():
    field = np.random.default_rng(0).random((20, 30))
    expected = scipy.ndimage.gaussian_filter(field, 1.3, truncate=8)
    np.testing.assert_allclose(cosine.blur(jnp.asarray(field), 1.3), expected, atol=2e-4)


def test_compression_matches_a_real_jpeg_codec(patterns):
    picture = photograph(patterns[0, 0])[:, :29]
    Image.fromarray(picture).save(buffer := io.BytesIO(), "JPEG", quality=70)
    decoded = Image.open(buffer)
    table = np.reshape(decoded.quantization[0], (8, 8))
    ours = rounding.compress(jnp.asarray(picture[None] - 128.0), table)[0] + 128
    loss = np.abs(np.asarray(decoded, float) - picture).mean()
    assert np.abs(ours - np.asarray(decoded)).mean() < 0.2 * loss


@pytest.mark.parametrize("continuum", [False, True])
def test_polarity_and_lighting_are_standardised_away(patterns, continuum):
    picture = photograph(patterns[0, 0]).astype(float)
    y, x = np.mgrid[-1:1:32j, -1:1:32j]
    plain, spoilt = (
        pose(SQUARE, p, None, Observation(normalise=True, continuum=continuum, crop=1)).data
        for p in (picture, (255 - picture) * (1 + 0.1 * x) - 20 * y**2)
    )
    assert np.abs(plain - spoilt).mean() < 0.01
    short_waves = [shape.spectrum(jnp.asarray(data[0, 0]))[-4:] for data in (plain, spoilt)]
    np.testing.assert_allclose(*short_waves, atol=0.1)


def test_clean_arrays_get_no_nuisance_and_rounded_or_noisy_ones_do(patterns):
    assert pose(SQUARE, patterns, None, None).transform.names == ("mu_v", "mu_w")
    rounded = pose(SQUARE, patterns.round(1), None, None)
    np.testing.assert_allclose(rounded.simulator.camera.rounding.step, 0.1, rtol=1e-4)
    noisy = patterns + np.random.default_rng(0).normal(0, 0.02, patterns.shape)
    most = pose(SQUARE, noisy, None, None).transform.priors["observation.noise.w"].high
    assert 1 < most * np.ptp(patterns[0, 1]) / 0.02 < 2.5


def test_a_fine_oblong_picture_sets_the_grid_and_the_side(patterns):
    fine = scipy.ndimage.zoom(photograph(patterns[0, 0]), 10)[:240]
    problem = pose(SQUARE, fine, None, Observation(pixel_size=0.002, crop=0.5, continuum=False))
    assert problem.data.shape == (1, 1, 24, 32)
    model = problem.simulator.solver.configure({})
    assert model.grid.shape == (48, 64)
    assert model.spacing == pytest.approx(0.64 / 31)


def test_the_prior_for_the_side_holds_the_truth():
    model = jaxcil.models.Brusselator(L=1.3)
    prior = pose(
        model.replace(L=50), jaxcil.simulate(model).patterns, {"L": None}, None
    ).transform.priors["L"]
    assert 0.7 < prior.low < 1.3 < prior.high < 2.5


def test_the_wavelength_of_stripes():
    y, x = np.mgrid[:90, :120]
    assert waves.wavelength(
        np.sin(2 * np.pi * (0.6 * x + 0.8 * y) / 13)[None, None]
    ) == pytest.approx(13, rel=0.03)


@pytest.mark.parametrize(
    ("size", "wavelength", "cure"), [(32, 3, "higher resolution"), (400, 12, "--grid")]
)
def test_too_few_pixels_per_wavelength(size, wavelength, cure):
    stripes = np.sin(2 * np.pi * np.arange(size) / wavelength) * np.ones((size, 1))
    with pytest.raises(ValueError, match=cure):
        jaxcil.infer(SQUARE, (127 + 100 * stripes).astype(np.uint8), observation=ON_GRID)


@pytest.mark.long
def test_inverted_photographs_give_the_truth_and_say_what_was_assumed(tmp_path):
    # One picture of a handful of spots says next to nothing about the blur.
    fields = jaxcil.simulate(SQUARE.replace(mu_v=0.55), 12, key=4, rtol=1e-5).patterns[:, 0]
    for i, field in enumerate(fields):
        Image.fromarray(255 - photograph(field, i)).save(tmp_path / f"gel-{i}.png")
    method = dataclasses.replace(QUICK, simulations=2400)
    fit = jaxcil.infer(
        SQUARE,
        tmp_path,
        prior={"mu_v": (0.25, 1)},
        observation=dataclasses.replace(ON_GRID, gamma=1, stretch=0, mottling=0),
        method=method,
        progress=False,
    )
    draws = fit.samples["mu_v"]
    assert abs(draws.mean() - 0.55) < 3.5 * draws.std() < 0.2
    assert fit.p_value > 0.01
    assert "the picture is inverted" in fit.summary()
    assert fit.nuisance["observation.blur"].mean() == pytest.approx(0.7, abs=0.3)
    assert np.median(fit.predicted) > 0.5
