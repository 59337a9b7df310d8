import dataclasses
import itertools

import ecdf_estimator
import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from small import EXACT, LONG, Frozen

import jaxcil
from jaxcil import cil
from jaxcil._problem.problem import pose
from jaxcil.cil import _costs
from jaxcil.cil._statistics import Gaussian
from jaxcil.methods import CIL, MCIL, SCIL

NOISE = np.random.default_rng(0).normal(size=(400, 2, 4, 5))


def evaluate(method, data, features=None):
    """An evaluation, with the patterns and the keys that it used."""
    cost = cil.cost(Frozen(), data, method=method, observation=EXACT, features=features, key=1)
    keys = jax.random.split(jax.random.PRNGKey(2), cost.simulations)
    return cost.evaluate({}, keys), cost._simulator.many({}, keys).pattern, keys


@pytest.mark.parametrize("shape", [(7, 2, 9), (6, 3, 5, 8), (131, 2, 6)])
def test_distances_match_the_definitions(shape, float64):
    a = 100 + np.random.default_rng(1).normal(size=shape)
    smooth = [False] + [True] * (shape[1] - 1)
    np.testing.assert_allclose(cil.distances(a), literal.distances(a, a), atol=1e-5)
    expected = literal.distances(a[:2], a[1:], smooth)
    np.testing.assert_allclose(cil.distances(a[:2], a[1:], smooth=smooth), expected, atol=1e-5)


def test_cil_agrees_with_ecdf_estimator(float64):
    result, _, _ = evaluate(CIL(bootstrap=False, subset_size=20), NOISE)
    vectors, radii = np.asarray(result.vectors), np.asarray(result.radii[0])
    kept = np.flatnonzero(((vectors > 0) & (vectors < 1)).all(axis=0))[::-1]
    theirs = ecdf_estimator.standard(
        NOISE, radii[kept], lambda a, b: np.sqrt(np.sum((a - b) ** 2) / 20), [20] * 20
    )
    assert len(kept) >= 5
    np.testing.assert_allclose(np.sort(vectors[:, kept].T), np.sort(theirs.ecdf_list), atol=1e-12)
    law = Gaussian.of(result.vectors, 0.0)
    np.testing.assert_allclose(law.mean[kept], theirs.mean_vector)
    covariance = (law.factor.T @ law.factor * law.scale * law.scale[:, None])[np.ix_(kept, kept)]
    np.testing.assert_allclose(covariance, theirs.covar_matrix, rtol=1e-4, atol=1e-9)
    evaluate_theirs = ecdf_estimator.utils.evaluate_from_empirical_cumulative_distribution_functions
    assert result.cost == pytest.approx(
        evaluate_theirs(theirs, np.asarray(result.vector)[kept]), rel=1e-3
    )


def assert_same(result, radii, sample, y, **options):
    # The last radius is the smallest distance itself, so rounding decides that bin.
    inner = np.arange(radii.size) % 13 < 12
    np.testing.assert_allclose(result.radii, radii, rtol=1e-9)
    np.testing.assert_allclose(result.vectors[:, inner], np.array(sample)[:, inner], atol=1e-12)
    np.testing.assert_allclose(result.vector[inner], y[inner], atol=1e-12)
    assert result.cost == pytest.approx(literal.cost(y, sample, **options), rel=2e-3)


@pytest.mark.parametrize(("kind", "norms"), [(CIL, 1), (MCIL, 6)])
def test_algorithms_1_and_2(kind, norms, float64):
    data, subsets = NOISE[:300], np.arange(300).reshape(20, 15)
    result, simulated, keys = evaluate(kind(bootstrap=False, subset_size=15), data)
    among = literal.distances(data, data)[:norms]
    pairs = list(itertools.combinations(subsets, 2))
    radii = literal.radii(
        np.hstack([among[:, k][:, :, m].reshape(norms, -1) for k, m in pairs]), "power"
    )
    sample = [literal.vector(among, k, m, radii) for k, m in pairs]
    chosen = subsets[_costs._random_subset(keys, 20, 1)[0]]
    y = literal.vector(literal.distances(data, simulated)[:norms], chosen, range(15), radii)
    assert_same(result, radii, sample, y)


def test_algorithm_4(float64):
    data = NOISE[:50]
    result, simulated, keys = evaluate(MCIL(printed=True, radii="linear", shrinkage=0.1), data)
    across = literal.distances(data[:25], data[25:])
    radii = literal.radii(across.reshape(6, -1), "linear")
    picks = np.asarray(jax.random.randint(jax.random.PRNGKey(1), (2, 1000, 25), 0, 25))
    sample = [literal.vector(across, rows, columns, radii) for rows, columns in zip(*picks)]
    chosen = np.asarray(_costs._random_subset(keys, 50, 25))
    y = literal.vector(literal.distances(data, simulated), chosen, range(25), radii)
    assert_same(result, radii, sample, y, shrinkage=0.1)


def synthetic_radii(simulated):
    among = literal.distances(simulated, simulated)
    return among, literal.radii(among[:, ~np.eye(len(simulated), dtype=bool)], "power")


def test_algorithm_3(float64):
    data, subsets = NOISE[:8], np.arange(300).reshape(10, 30)
    method = SCIL(
        bootstrap=False, simulations=300, subset_size=30, log_determinant=True, shrinkage=0.01
    )
    result, simulated, keys = evaluate(method, data)
    among, radii = synthetic_radii(simulated)
    sample = [literal.vector(among, k[:8], m[8:], radii) for k in subsets for m in subsets]
    chosen = subsets[_costs._random_subset(keys, 10, 1)[0]][8:]
    y = literal.vector(literal.distances(data, simulated), range(8), chosen, radii)
    assert_same(result, radii, sample, y, log_determinant=True, shrinkage=0.01)


@pytest.mark.parametrize("n", [1, 15])
def test_algorithm_5(n, float64):
    result, simulated, keys = evaluate(
        SCIL(printed=True, simulations=200, resamples=300, shrinkage=0.01), NOISE[:n]
    )
    among, radii = synthetic_radii(simulated)
    draws = jax.vmap(lambda key: _costs._resample_apart(key, n, 200))(
        _costs._spread_keys(keys, 300, 1)
    )
    pairs = list(zip(*map(np.asarray, draws)))
    assert all(len(second) == 200 - n and not set(first) & set(second) for first, second in pairs)
    sample = [literal.vector(among, first, second, radii) for first, second in pairs]
    chosen = np.asarray(_costs._random_subset(keys, 200, 200 - n))
    y = literal.vector(literal.distances(NOISE[:n], simulated), range(n), chosen, radii)
    assert_same(result, radii, sample, y, shrinkage=0.01)


def test_default_scil_leaves_each_simulation_out_in_turn(float64):
    result, simulated, _ = evaluate(SCIL(simulations=60), NOISE[:1], ["L2"])
    among, radii = (part[:1] for part in synthetic_radii(simulated))
    sample = np.array(
        [literal.vector(among, [i], np.delete(range(60), i), radii) for i in range(60)]
    )
    y = literal.vector(literal.distances(NOISE[:1], simulated), [0], range(60), radii)
    np.testing.assert_allclose(result.vector[:12], y[:12], atol=1e-12)
    # Each is measured from the mean of the others alone, and the sizes are then allowed for.
    others = (60 * sample.mean(axis=0) - 2 * sample) / 58
    errors = (sample - others) * ((1 + 1 / 60) / (1 + 1 / 59)) ** 0.5
    np.testing.assert_allclose(
        result.vectors[:, :12], (sample.mean(axis=0) + errors)[:, :12], atol=1e-9
    )


@pytest.mark.parametrize(
    ("method", "n"),
    [(CIL(simulations=20), 50), (CIL(average=False), 50), (SCIL(simulations=60), 15)],
    ids=["all of the data", "half of them", "SCIL"],
)
def test_the_covariance_describes_the_vector_that_the_cost_uses(method, n):
    rng, residuals = np.random.default_rng(3), []
    (problem,) = pose(Frozen(), NOISE[:n], None, EXACT, fitting=False)
    for key in range(60):
        data = rng.normal(size=(n, 2, 4, 5)).astype(np.float32)
        cost = _costs.build(dataclasses.replace(problem, data=data), method, ["L2"], key)
        result = cost.evaluate({}, key)
        sample = np.asarray(result.vectors)
        central = np.abs(sample.mean(axis=0) - 0.5) < 0.4
        errors = (np.asarray(result.vector) - sample.mean(axis=0))[central]
        residuals += list(errors / sample.std(axis=0)[central])
    assert abs(np.mean(residuals)) < 0.3 and 0.8 < np.std(residuals) < 1.2


def test_a_singular_covariance_gives_a_high_cost_not_a_low_one():
    column = 0.5 + 0.05 * np.random.default_rng(0).normal(size=200)
    law = Gaussian.of(jnp.stack([column, column, 0 * column], axis=1), 0.0)
    assert law.squared_distance(jnp.array([0.55, 0.55, 0])) == pytest.approx(1, abs=0.3)
    assert 1e3 < law.squared_distance(jnp.array([0.55, 0.45, 0])) < np.inf


@pytest.mark.parametrize(
    "method", [MCIL(simulations=25), SCIL(simulations=100)], ids=["MCIL", "SCIL"]
)
@pytest.mark.long
def test_costs_rise_away_from_the_truth_and_refuse_flat_or_failed_runs(method):
    cost = cil.cost(LONG, jaxcil.simulate(LONG, 50, key=1).patterns, method=method)
    assert cost({"B": LONG.B}, 0) < 0.3 * cost({"B": 8.0}, 0) < np.inf
    assert cost({"B": 5.0}, 0) == cost({"nu1": -1.0}, 0) == np.inf


def test_a_cost_can_be_jitted():
    cost = cil.cost(Frozen(), NOISE[:50], observation=EXACT)
    values = {"initial.amplitude": 1.1}
    assert jax.jit(cost)(values, 3) == pytest.approx(float(cost(values, 3)), rel=1e-3)


def test_too_few_patterns_names_the_method_to_use():
    with pytest.raises(ValueError, match='"emulated" or "scil"'):
        jaxcil.infer(LONG, jaxcil.simulate(LONG, 5).patterns, method="mcil")


def test_the_gaussianity_test_tells_gaussian_vectors_from_others():
    rng = np.random.default_rng(0)
    good = cil.gaussianity(0.5 + 0.02 * rng.normal(size=(800, 6)))
    assert good.degrees_of_freedom == 6 and good.p_value > 0.05
    assert cil.gaussianity(0.5 + 0.01 * rng.standard_t(4, (800, 6))).p_value < 1e-4
    assert "p = " in good.plot().axes[0].get_title()
    assert len(cil.plot_ecdf(evaluate(MCIL(), NOISE[:50])[0]).axes) == 6
