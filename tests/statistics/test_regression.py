import numpy as np
import pytest

from jaxcil._statistics.regression import (
    effective_parameters,
    fit_polynomial,
    fit_ridge,
    gains_from_knowing,
)


def test_residuals_are_those_of_leaving_each_point_out():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    y = x**2 + 0.01 * rng.normal(size=60)
    mean, residuals = fit_polynomial(x[:, None], y[:, None])
    degree = len(mean.coefficients) - 1
    left_out = [
        np.polyval(np.polyfit(np.delete(x, i), np.delete(y, i), degree), x[i]) for i in range(60)
    ]
    np.testing.assert_allclose(residuals[:, 0], y - left_out, atol=1e-8)
    assert mean.slopes(np.array([[0.5]])) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("columns", [40, 59, 60, 80])
def test_noise_predicts_nothing_however_many_its_columns(columns):
    rows = np.random.default_rng(columns).normal(size=(60, columns + 1))
    y, x = np.hsplit(rows - rows.mean(axis=0), [1])
    _, held_out = fit_ridge(x, y, np.zeros(columns))
    assert np.std(y - held_out) > 0.9 * y.std()


def test_the_effective_parameters_hold_a_product_that_is_all_the_data_tell():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(800, 2))
    y = np.outer(x.prod(axis=1), rng.normal(size=30)) + rng.normal(size=(800, 30))
    found = effective_parameters(x, y)(x)
    assert abs(np.corrcoef(found[:, -1], x.prod(axis=1))[0, 1]) > 0.99


def test_the_gain_from_knowing_a_setting_is_the_exact_one():
    """The feature is x + setting + noise, so the variance of x falls from 2/3 to 1/2."""
    x, setting, noise, idle = np.random.default_rng(0).normal(size=(4, 20_000, 1))
    gains = gains_from_knowing({"setting": setting, "idle": idle}, x + setting + noise, x)
    assert gains == pytest.approx({"setting": 1 - 0.75**0.5, "idle": 0}, abs=0.01)
