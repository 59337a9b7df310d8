import itertools

import ecdf_estimator
import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from small import LONG, ON_GRID

import jaxcil
from jaxcil import cil
from jaxcil.cil import _costs
from jaxcil.cil._statistics import Gaussian
from jaxcil.methods import CIL, MCIL, SCIL


class Frozen(jaxcil.models.Model):
    """Its pattern is its initial noise, so the tests are of the statistics alone."""

    components = ("u", "v")
    grid: jaxcil.Grid = jaxcil.Grid((4, 5))
    initial: jaxcil.initial.InitialCondition = jaxcil.initial.GaussianNoise(1.0)

    def rhs(self, y):
        return 0 * y


EXACT = jaxcil.Observation(noise=0, blur=0)
NOISE = np.random.default_rng(0).normal(size=(400, 2, 4, 5))


def evaluate(method, data, features=None):
    """An evaluation, with the patterns and the keys that it used."""
    cost = cil.cost(Frozen(), data, method=method, observation=EXACT, features=features, key=1)
    keys = jax.random.split(jax.random.PRNGKey(2), cost.simulations)
    return cost.evaluate({}, keys), cost._experiment.many({}, keys).pattern, keys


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
    result, simulated, keys = evaluate(MCIL(radii="linear", shrinkage=0.1), data)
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
        SCIL(simulations=200, resamples=300, shrinkage=0.01), NOISE[:n]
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


def test_a_singular_covariance_gives_a_high_cost_not_a_low_one():
    column = 0.5 + 0.05 * np.random.default_rng(0).normal(size=200)
    law = Gaussian.of(jnp.stack([column, column, 0 * column], axis=1), 0.0)
    assert law.squared_distance(jnp.array([0.55, 0.55, 0])) == pytest.approx(1, abs=0.3)
    assert 1e3 < law.squared_distance(jnp.array([0.55, 0.45, 0])) < np.inf


@pytest.mark.parametrize("method", [MCIL(), SCIL(simulations=100)], ids=["MCIL", "SCIL"])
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


MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[1.0, 1.2], [1.2, 4.0]])


def noisy_logdensity(x, keys):
    """Unbiased, with noise that depends on x, so that a sampler which mishandles it is biased."""
    size = 1.4 * jax.nn.sigmoid(2 * (x[0] - 1))
    noise = jax.vmap(jax.random.normal)(keys).sum() / len(keys) ** 0.5
    return (
        jax.scipy.stats.multivariate_normal.logpdf(x, MEAN, COVARIANCE) + size * noise - size**2 / 2
    )


@pytest.mark.parametrize("refresh", [1.0, 0.25])
@pytest.mark.parametrize("sampler", [cil.adaptive_metropolis, cil.dram])
def test_samplers_recover_a_known_posterior_through_noise(sampler, refresh):
    algorithm = sampler(noisy_logdensity, 0.01 * np.eye(2), keys=8, refresh=refresh)

    def chain(key):
        def step(state, key):
            state, _ = algorithm.step(key, state)
            return state, state.position

        return jax.lax.scan(step, algorithm.init(jnp.zeros(2), key), jax.random.split(key, 8000))[1]

    draws = jax.vmap(chain)(jax.random.split(jax.random.key(0), 32))[:, 1000:].reshape(-1, 2)
    np.testing.assert_allclose(draws.mean(axis=0), MEAN, atol=0.05)
    np.testing.assert_allclose(np.cov(draws.T), COVARIANCE, rtol=0.05)


def test_evolution_is_not_held_by_a_lucky_value():
    calls = itertools.count()

    def cost(p, key):
        if next(calls) == 3:
            return -1e6
        bowl = (np.log(p["a"] / 2) ** 2 + np.log(p["b"] / 0.7) ** 2) / 0.01**2
        return np.inf if p["a"] < 1 else bowl + 5 * np.random.default_rng(key).normal()

    found = cil.differential_evolution(cost, {"a": (0.1, 10), "b": (0.1, 10)})
    assert found.estimate == pytest.approx({"a": 2, "b": 0.7}, rel=0.02)
    assert found.costs.min() > -100


@pytest.mark.parametrize(
    ("method", "n"),
    [
        (MCIL(chains=2, steps=50, sampler="dram", population=10, generations=15), 50),
        (SCIL(simulations=100, chains=2, steps=30, generations=10, population=10), 1),
    ],
    ids=["MCIL", "SCIL"],
)
def test_infer_by_the_papers_methods(method, n, capsys):
    data = jaxcil.simulate(LONG, n, key=7).patterns
    fit = jaxcil.infer(LONG, data, prior={"B": (6, 9)}, observation=ON_GRID, method=method)
    assert fit.map["B"] == pytest.approx(7.4, rel=0.03)
    assert fit.samples["B"].shape == (2, 0.8 * method.steps)
    assert fit.diagnostics["simulations"]["flat"] > 0
    assert "cost noise" in fit.summary()
    assert "simulations, in about" in capsys.readouterr().err
