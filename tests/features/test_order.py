import numpy as np
import pytest
import scipy.signal
import scipy.special

from jaxcil._features import order


def measured(field):
    field = np.float32(field)
    found = order.order(field, field, np.ones_like(field), 14)
    return dict(zip(order.labels(), np.asarray(found), strict=True))


def lattice(directions, turn):
    y, x = 2 * np.pi / 14 * np.indices((280, 280))  # the formulas are for an endless one
    angles = turn + np.pi * np.arange(directions) / directions
    return sum(np.cos(x * np.cos(angle) + y * np.sin(angle)) for angle in angles)


@pytest.mark.parametrize("turn", [0.0, 0.4])
@pytest.mark.parametrize("directions", [1, 2, 3])
def test_a_lattice_has_bessels_correlations_and_its_own_symmetry(directions, turn):
    found, lags = measured(lattice(directions, turn)), np.linspace(-0.25, 0.25, 101)

    def on_the_ring(n, lag):
        weights = (0.25 - np.abs(lags)) * (lag + lags)
        return np.average(scipy.special.jv(n, 2 * np.pi * (lag + lags)), weights=weights)

    for lag in (0.5, 1, 1.5):
        expected = on_the_ring(0, lag)
        assert found[f"correlation of the values at {lag:g} wavelengths"] == pytest.approx(
            expected, abs=0.02
        )
    for n in (2, 4, 6):
        expected = abs(on_the_ring(n, 1)) * (n % (2 * directions) == 0)
        assert found[f"{n}-fold order of the values at 1 wavelengths"] == pytest.approx(
            expected, abs=0.02
        )


def test_autocorrelations_are_the_sums_of_shifted_products():
    field = np.random.default_rng(0).normal(size=(12, 12)).astype(np.float32)
    rows, columns = order._lags(5)
    expected = scipy.signal.correlate2d(field, field)[np.ix_(11 + rows, 11 + columns)]
    found = order._autocorrelations(field[None], 5)[0]
    np.testing.assert_allclose(found / found[0, 0], expected / expected[0, 0], atol=1e-5)
