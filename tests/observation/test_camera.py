"""Gamma, stretch, mottling and masks, and what several patterns share."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage
from darkroom import unit
from PIL import Image, PngImagePlugin
from small import ON_GRID, spots, stripes, waves

import jaxcil
from jaxcil import Observation
from jaxcil._observation.effects import stretch
from jaxcil._observation.effects.contrast import Contrast
from jaxcil._problem.problem import pose

MODEL = jaxcil.models.Schnakenberg()
KEY = jax.random.PRNGKey(0)


def levels(field):
    return np.round(255 * unit(field)).astype(np.uint8)


def camera_for(data, **given):
    return pose(MODEL, data, None, Observation(**given))[-1].simulator.camera


def test_photographs_get_the_drawn_effects_and_exact_or_pinned_data_do_not():
    field = spots((128, 128))
    assert camera_for(levels(field)).drawn == ("stretch", "gamma", "tone curve", "mottling")
    assert camera_for(scipy.ndimage.gaussian_filter(field, 1.5, mode="nearest")).drawn
    walled = np.cos(8 * np.pi * (np.arange(128) + 0.5) / 128)
    assert not camera_for(np.exp(np.outer(walled, walled))).drawn
    assert not camera_for(levels(field), gamma=1, stretch=0, mottling=0).drawn


@pytest.mark.parametrize(
    "given",
    [{"gamma": 0}, {"gamma": (1, 0.5)}, {"stretch": 8}, {"mottling": "some"}, {"panel": 0}],
)
def test_a_bad_setting_is_named(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        Observation(**given)


@pytest.mark.parametrize("invert", [False, True])
def test_a_stated_gamma_bends_the_light(invert):
    field = unit(spots((64, 64), 16))
    light = 1 - field if invert else field
    gamma = camera_for(levels(light**0.5), gamma=0.5, invert=invert).gamma
    bent = gamma.draw(jnp.asarray(field[None]), KEY, KEY)[0][0]
    np.testing.assert_allclose(1 - bent if invert else bent, light**0.5, atol=0.045)


def test_the_files_gamma_narrows_the_range(tmp_path):
    (info := PngImagePlugin.PngInfo()).add(b"sRGB", b"\0")
    Image.fromarray(levels(spots((64, 64), 16))).save(tmp_path / "a.png", pnginfo=info)
    low, high = camera_for(tmp_path / "a.png").gamma.ends
    assert 0.4 < low < 1 / 2.2 < high <= 1


@pytest.mark.parametrize("periodic", [False, True])
def test_a_stretch_interpolates_as_scipy_does(periodic):
    field = np.outer(*[np.cos(4 * np.pi * (np.arange(n) + 0.5) / n + periodic) for n in (40, 50)])
    places = np.random.default_rng(0).uniform(-5, 55, (2, 9, 9))
    mode = "grid-wrap" if periodic else "reflect"
    expected = scipy.ndimage.map_coordinates(field, places, order=5, mode=mode)
    ours = stretch._cubic(jnp.asarray(field[None]), jnp.asarray(places), (periodic,) * 2)
    np.testing.assert_allclose(ours[0], expected, atol=5e-4)


def test_a_stated_stretch_shortens_one_direction_by_that_much():
    effect = camera_for(levels(spots((64, 64), 16)), stretch=0.1).stretch
    where = effect.draw(jnp.indices((65, 65), float), KEY, KEY)[0]
    jacobian = np.array(np.gradient(where, axis=(1, 2)))[..., 32, 32]
    longer, shorter = np.linalg.svd(jacobian, compute_uv=False)
    assert shorter / longer == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize("amount", [0.0, 0.1])
def test_the_walls_do_not_betray_a_stretch(amount):
    """A real picture's walls may lie at its edges whatever its scale, so they must tell nothing."""
    wave = np.cos(10 * np.pi * (np.arange(64) + 0.5) / 64) * np.ones((1, 64, 1))
    effect = camera_for(levels(wave[0] + wave[0].T), stretch=(amount, amount + 0.001)).stretch
    keys = jax.random.split(KEY, 400)
    edges = jax.vmap(lambda key: effect.draw(jnp.asarray(wave), key, key)[0][0, :, 0])(keys)
    assert np.mean(edges**2) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("amount", [0, 0.18])
def test_spots_show_their_stretch(amount):
    field = scipy.ndimage.zoom(spots((400, 240)), (1 - amount, 1))[:240]
    low, high = camera_for(levels(field)).stretch.ends
    assert low <= amount < high < low + 0.1


def test_bands_with_a_direction_are_not_taken_for_a_stretch():
    parallel = np.cos(np.arange(128) / 3) + 0.1 * stripes((128, 128))
    leaning = scipy.ndimage.zoom(stripes((400, 300), 16), (0.78, 1))[:300]
    for field in (parallel, leaning):
        assert camera_for(levels(field)).stretch.ends.tolist() == [0, 0.1]


def test_tone_curves_rise_and_range_from_none_to_a_threshold():
    ramp, effect = (
        np.linspace(0, 1, 400) * np.ones((1, 2, 1)),
        Contrast.for_any_picture(Observation()),
    )
    curves = jax.vmap(lambda key: effect.draw(jnp.asarray(ramp), key, key)[0][0, 0])
    found = np.asarray(curves(jax.random.split(KEY, 400)))
    steepest = np.diff(found).max(axis=1) / np.ptp(found, axis=1) * 400
    assert (
        np.diff(found).min() > -1e-6 and Contrast.for_any_picture(Observation(gamma=0.45)) is None
    )
    assert np.histogram(steepest, [0, 1.01, 3, 30, 400])[0].min() > 30


def test_the_spectrum_bounds_the_mottling():
    field = unit(waves((128, 128), 32))
    grain = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=field.shape), 1.0)
    clean, mottled = (
        camera_for(levels(field + amount * grain / grain.std())).mottling for amount in (0, 0.05)
    )
    assert clean.highest[0] < 0.01 and 0.03 < mottled.highest[0] < 0.07
    stated = camera_for(levels(field), mottling=0.03).mottling
    added = stated.draw(jnp.asarray(field[None]), KEY, KEY)[0] - field
    assert added.std() == pytest.approx(0.03, rel=1e-3)


def test_what_is_masked_in_the_data_cannot_matter_in_a_simulation():
    hidden = np.zeros((2, 1, 64, 64), bool)
    hidden[0, 0, 20:30, 5:40] = hidden[1, 0, 50:, 30:] = True
    fields = np.stack([spots((64, 64), 16, seed) for seed in range(2)])[:, None]
    (problem,) = pose(MODEL, np.ma.array(fields, mask=hidden), None, ON_GRID)
    for number, spoilt in enumerate(np.where(hidden, 99, fields)):
        seen, _ = problem.simulator.camera.standardise(jnp.asarray(spoilt), number)
        np.testing.assert_allclose(seen, problem.data[number], atol=1e-5)


def test_a_tile_is_simulated_at_its_own_size():
    (problem,) = pose(MODEL, levels(stripes((400, 400), 16)), None, Observation(pixel_size=0.01))
    simulated, camera = problem.simulator.solver.configure({}), problem.simulator.camera
    assert pytest.approx(4) == problem.model.L and len(problem.data) >= 16
    tile = 0.01 * problem.scene.patterns.shape[2]
    assert simulated.L * camera.view.seen[0] == pytest.approx(tile, rel=1e-5)
