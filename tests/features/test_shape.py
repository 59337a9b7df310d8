import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from jaxcil._features import shape


def test_shape_features_measure_what_they_say():
    field = np.random.default_rng(0).gamma(2, size=(50, 40))
    bands = np.split(np.sort(field.ravel()), np.round(2000 * shape._LEVELS).astype(int))[1:-1]
    np.testing.assert_allclose(
        shape.values(jnp.asarray(field)), [b.mean() for b in bands], atol=2e-3
    )
    assert shape.moments(jnp.asarray(field))[1] == pytest.approx(
        scipy.stats.skew(field, None), rel=1e-4
    )
    wave = jnp.cos(2 * np.pi * 5 * (np.arange(64) + 0.5) / 64) * np.ones((32, 1))
    assert shape.moments(wave)[3] == pytest.approx(5, rel=1e-4)
    assert shape._ring_centres(wave.shape)[shape.spectrum(wave).argmax()] == pytest.approx(
        5, abs=0.7
    )


def test_rounding_noise_leaves_no_trace_in_an_empty_part_of_the_spectrum():
    smooth = 3 + np.cos(4 * np.pi * (np.arange(64) + 0.5) / 64)
    rounded = smooth + np.random.default_rng(0).normal(0, 1e-5, 64)
    exact, noisy = (shape.spectrum(jnp.asarray(field)) for field in (smooth, rounded))
    assert np.array_equal(exact[-4:], noisy[-4:]) and exact.max() > 0


def test_the_features_see_which_way_bands_lie_and_lean():
    y, x = np.mgrid[:32, :32] * np.pi / 4 + 0.3
    bands = {"across": x, "mirrored": -x, "down": y, "diagonal": x + y}
    found = {
        name: dict(zip(shape.direction.labels((32, 32)), np.asarray(shape.oriented(field))))
        for name, phase in bands.items()
        for field in [jnp.array(np.sin(phase) + 0.3 * np.sin(2 * phase))]
    }
    along = [found[name]["slope along x against y"] for name in bands]
    np.testing.assert_allclose(along, [1, 1, -1, 0], atol=1e-4)
    assert found["diagonal"]["slope along the diagonals"] == pytest.approx(1, abs=1e-4)
    assert (
        found["across"]["lopsidedness along x"]
        > 0.3
        > -0.3
        > found["mirrored"]["lopsidedness along x"]
    )
