import numpy as np
import pytest
import scipy.stats

from jaxcil._emulation.dispersion import Dispersion


def usual(rng, count):
    """Correlated, and with a rare kind that lies far off."""
    return rng.normal(size=(count, 2)) @ [[1, 3], [0, 0.1]] + 8 * (rng.random((count, 1)) < 0.03)


@pytest.mark.parametrize("count", [2, 8, 500])
def test_the_models_own_patterns_are_seldom_called_unlike_or_too_alike(count):
    rng = np.random.default_rng(count)
    found = [Dispersion.of(usual(rng, count), usual(rng, 800), rng).ratio for _ in range(60)]
    assert np.sum(np.not_equal(found, 1)) <= 3


def test_a_wider_or_a_narrower_scatter_is_measured():
    rng = np.random.default_rng(0)
    simulated, own = rng.normal(size=(2, 800, 2))
    for factor in (0.2, 4):
        found = Dispersion.of(factor * own[:100], simulated, rng)
        assert found.ratio == pytest.approx(factor**2, rel=0.25)


def test_the_inflation_gives_students_interval():
    values = np.array([1.0, 2.0, 4.5])
    low, high = scipy.stats.ttest_1samp(values, 0).confidence_interval(0.9)
    sd = np.sqrt(Dispersion(3, 9.0).inflation * values.var() / 3)
    assert 2 * scipy.stats.norm.ppf(0.95) * sd == pytest.approx(high - low)
