import numpy as np
import scipy.ndimage

from jaxcil._population.smoothing import smooth

PLACES = np.indices((7, 13)).reshape(2, -1).T / 3
ALL = np.ones(len(PLACES), bool)


def errors(rng, count):
    """Means of white noise over windows that overlap by two thirds, and a little of their own."""
    white = rng.normal(size=(9, 15, count))
    means = 3 * scipy.ndimage.uniform_filter(white, (3, 3, 1))[1:-1, 1:-1]
    return (means + 0.4 * rng.normal(size=means.shape)).reshape(-1, count)


def test_noise_is_a_trend_as_often_as_its_p_value_says_and_is_smoothed_flat():
    rng = np.random.default_rng(0)
    found = smooth(noise := errors(rng, 200), PLACES, ALL, rng)
    assert 0.04 < np.mean([each.p_value < 0.1 for each in found]) < 0.17
    assert np.median([each.mean.std() for each in found]) < 0.1 * noise.std()


def test_a_wave_is_recovered_with_intervals_that_hold():
    rng, truth = np.random.default_rng(1), 5 + 2.5 * np.cos(PLACES[:, 1] * np.pi / 4)
    found = smooth(truth[:, None] + errors(rng, 60), PLACES, ALL, rng)
    misses = np.array([each.mean - truth for each in found])
    sds = np.sqrt([each.variance for each in found])
    assert np.median([each.p_value for each in found]) < 0.01 and misses.std() < 0.6
    assert 0.85 < np.mean(np.abs(misses) < 1.645 * sds) < 0.97


def test_a_window_that_is_not_trusted_is_filled_in_from_the_others():
    rng, trusted = np.random.default_rng(2), np.arange(len(PLACES)) != 40
    values = PLACES[:, 1:] + 0.1 * errors(rng, 1)
    values[40] += 3
    found = smooth(values, PLACES, trusted, rng)[0]
    assert np.abs(found.mean - PLACES[:, 1]).max() < 0.2
