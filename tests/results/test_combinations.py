import numpy as np
import pytest

from jaxcil._results.combinations import combinations_of
from jaxcil.priors import LogNormal, LogUniform, Uniform


def posterior(sds, exponents, errors, seed=0):
    """Exactly, for log-normal priors and products that were measured with these errors."""
    rows = np.array(exponents, float) / np.array(errors)[:, None]
    covariance = np.linalg.inv(rows.T @ rows + np.diag(np.array(sds) ** -2.0))
    logs = np.random.default_rng(seed).multivariate_normal(np.zeros(len(sds)), covariance, 4000)
    names = "pqabcdefghij"[: len(sds)]
    return dict(zip(names, np.exp(logs.T))), {k: LogNormal(1, x) for k, x in zip(names, sds)}


def test_a_product_is_named_with_its_width_and_what_it_leaves_free():
    found = combinations_of(*posterior([1, 1, 1], [[1, 1, 0], [0, 0, 1]], [0.01, 0.1]))
    assert [each.formula for each in found] == ["p*q", "a", "p/q"]
    np.testing.assert_allclose([x.narrowing for x in found], [0.01 / 2**0.5, 0.1, 1], rtol=0.05)
    np.testing.assert_allclose(found[0][1:4], np.exp([0, -0.01645, 0.01645]), atol=1e-3)


@pytest.mark.parametrize(
    ("exponents", "formula"),
    [([-1, 2], "q^2/p"), ([1, -1.02], "p/q"), ([1, 1.5], "p*q^1.5|p^0.7*q"), ([1, 0.34], "p^3*q")],
)
def test_exponents_are_as_simple_as_the_data_allow(exponents, formula):
    best = combinations_of(*posterior([1, 1], [exponents], [0.05]))[0]
    assert best.formula in formula.split("|")


@pytest.mark.parametrize("seed", range(5))
def test_among_twelve_the_measured_products_are_found(seed):
    rng, exponents = np.random.default_rng(seed), np.zeros((3, 12))
    for row, places in zip(exponents, rng.permutation(12).reshape(4, 3)):
        row[places] = 1, rng.choice([1, 2]), -1
    sds = rng.uniform(0.5, 1, 12)
    found = combinations_of(*posterior(sds, exponents, [0.02, 0.12, 0.4], seed))
    rows = np.array([each.exponents for each in found])
    np.testing.assert_array_equal(rows[:3], exponents)
    assert np.linalg.matrix_rank(rows) == 12 and found[3].narrowing > 0.75


def test_a_negative_parameter_counts_by_its_size_and_one_is_enough():
    rng = np.random.default_rng(0)
    c = -rng.uniform(1, 2, 4000)
    samples = {"c": c, "k": -3 * c * np.exp(0.01 * rng.normal(size=4000))}
    best = combinations_of(samples, {"c": Uniform(-2, -1), "k": LogUniform(1, 9)})[0]
    assert best.formula == "|c|/k" and best.median == pytest.approx(1 / 3, rel=1e-3)
    (alone,) = combinations_of({"c": c}, {"c": Uniform(-2, -1)})
    assert alone.formula == "|c|" and alone.narrowing == pytest.approx(1, rel=0.03)
