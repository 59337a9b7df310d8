"""The search, the surrogate and the chains of the paper's methods."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small import EXACT, LONG, ON_GRID, Frozen

import jaxcil
from jaxcil import cil
from jaxcil._problem.description import plain
from jaxcil._problem.transform import PriorTransform
from jaxcil.cil import _design
from jaxcil.cil._samplers import delayed_acceptance
from jaxcil.methods import CIL, MCIL, SCIL

MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[1.0, 1.2], [1.2, 4.0]])


def noisy_logdensity(x, keys):
    """Unbiased, with noise that depends on x, so that a sampler which mishandles it is biased."""
    size = 1.4 * jax.nn.sigmoid(2 * (x[0] - 1))
    noise = jax.vmap(jax.random.normal)(keys).sum() / len(keys) ** 0.5
    return (
        jax.scipy.stats.multivariate_normal.logpdf(x, MEAN, COVARIANCE) + size * noise - size**2 / 2
    )


def misguided(*arguments, **options):
    def guide(x):  # off centre, and blind to the correlation
        return -((x[0] - 1.7) ** 2) / 5 - (x[1] + 3) ** 2 / 16

    return delayed_acceptance(*arguments, guide=guide, **options)


@pytest.mark.parametrize(
    ("sampler", "refresh"),
    [*itertools.product([cil.adaptive_metropolis, cil.dram], [1.0, 0.25]), (misguided, 0.5)],
)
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
        mean_function = (np.log(p["a"] / 2) ** 2 + np.log(p["b"] / 0.7) ** 2) / 0.01**2
        return np.inf if p["a"] < 1 else mean_function + 5 * np.random.default_rng(key).normal()

    found = cil.differential_evolution(cost, {"a": (0.1, 10), "b": (0.1, 10)})
    assert found.estimate == pytest.approx({"a": 2, "b": 0.7}, rel=0.02)
    assert found.costs.min() > -100


BOX = PriorTransform({"a": (-1, 1), "b": (-1, 1)})
SCATTER = 0.6


def ridge(x):
    """Two residuals that make a bent ridge, and six that do not respond."""
    a, b = x.T
    return np.c_[(b - 1.5 * a**2 + 0.3) / 0.05, (a - 0.1) / 0.25, np.full((len(x), 6), 0.7)]


def forms(x):
    return x.sum(axis=1) < 0.5


class KnownCosts:
    """Stands in for `Evaluations`. From the `change`-th on, costs are higher."""

    def __init__(self, change=np.inf):
        self.rng, self.change, self.batches = np.random.default_rng(0), change, []
        self.add("search", self.rng.uniform(-1, 1, (80, 2)), None)

    def __len__(self):
        return sum(len(batch["x"]) for batch in self.batches)

    def __getitem__(self, name):
        return np.concatenate([batch[name] for batch in self.batches])

    def add(self, name, x, keys, **_):
        whitened = ridge(x) + SCATTER * self.rng.normal(size=(len(x), 8))
        cost = (whitened**2).sum(axis=1) + 15 * (len(self) >= self.change)
        self.batches.append(
            {"x": x, "cost": np.where(forms(x), cost, np.inf), "whitened": whitened}
        )
        return self.batches[-1]


@pytest.mark.parametrize("focused", [False, True])
def test_the_surrogate_has_the_exact_chains_posterior(focused):
    rng = np.random.default_rng(1)
    found = _design.design(KnownCosts(), BOX, (5, 12), rng, focused=focused)
    draws = _design.draw(found, BOX, 4, 400, rng).reshape(-1, 2)

    # The mean of exp(-cost / 2) over Gaussian scatter is a wider Gaussian.
    x = np.mgrid[-1:1:400j, -1:1:400j].reshape(2, -1).T
    density = forms(x) * np.exp(-(ridge(x) ** 2).sum(axis=1) / (2 + 2 * SCATTER**2))
    mean, sd = np.average(x, 0, density), np.diag(np.cov(x.T, aweights=density)) ** 0.5
    assert found.error < _design.TRUSTED
    assert np.abs((draws.mean(axis=0) - mean) / sd).max() < 0.3
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.2)
    assert forms(draws).mean() > 0.95
    assert (found.surrogate.mean_function.directions[:2] ** 2).sum() == pytest.approx(2, abs=0.15)


def test_the_surrogates_check_fails_on_costs_that_it_did_not_foresee():
    costs = KnownCosts(change=80 + 3 * _design.wave_size(BOX))
    found = _design.design(costs, BOX, (4, 4), np.random.default_rng(1), focused=False)
    assert found.error > _design.TRUSTED


AMPLITUDE = "initial.amplitude"
NOISE = 1.3 * np.random.default_rng(5).normal(size=(50, 2, 4, 5))


def fit_noise(method, n, checkpoint=None):
    """The amplitude of Gaussian noise, whose own likelihood gives an sd of 1 / sqrt(80 n)."""
    options = {"prior": {AMPLITUDE: (0.5, 3)}, "observation": EXACT, "progress": False}
    return jaxcil.infer(Frozen(), NOISE[:n], method=method, checkpoint=checkpoint, **options)


def test_chains_run_until_their_budget_is_spent_and_then_on_until_they_mix(tmp_path):
    short = fit_noise(CIL(budget=20_000), 50, tmp_path)
    assert 19_000 < short.simulations - len(short.predicted) <= 20_000
    assert any("budget of 20,000 simulations was spent" in warning for warning in short.warnings)

    fit = fit_noise(CIL(), 50, tmp_path)
    assert fit.diagnostics["ess"][AMPLITUDE] > 200 and fit.diagnostics["rhat"][AMPLITUDE] < 1.05
    assert fit.simulations < 100_000 and not fit.warnings and fit.p_value > 0.05
    draws, least = fit.samples[AMPLITUDE], NOISE.std() / (80 * 50) ** 0.5
    assert abs(draws.mean() - NOISE.std()) < least and least < draws.std() < 2.5 * least
    assert np.isin(short.samples[AMPLITUDE][:, -1], saved_draws(tmp_path, fit)).all()


def saved_draws(folder, fit):
    (path,) = folder.glob("saved-*chains.*.npz")
    return PriorTransform(fit.prior).values(np.load(path)["position"])


def test_surrogate_scil_says_that_it_is_approximate_and_resumes(tmp_path):
    method = SCIL(sampler="surrogate", simulations=50, steps=400)
    fit = fit_noise(method, 1, tmp_path)
    draws, least = fit.samples[AMPLITUDE], NOISE[0].std() / 80**0.5
    assert abs(draws.mean() - NOISE[0].std()) < least and 0.8 * least < draws.std() < 2.5 * least
    assert "is an approximation" in fit.summary() and not fit.warnings
    assert fit.simulations - 16 == 50 * (fit.diagnostics["surrogate_points"] + 16)

    lost, *others = tmp_path.glob("saved-wave-*")
    kept = {path: path.stat().st_mtime_ns for path in others}
    lost.unlink()
    assert plain(fit_noise(method, 1, tmp_path)) == plain(fit)
    assert kept and all(path.stat().st_mtime_ns == time for path, time in kept.items())


@pytest.mark.parametrize(
    ("make", "cure"),
    [
        (lambda: fit_noise(CIL(budget=2000), 50), "Raise `budget` to"),
        (lambda: MCIL(printed=True, simulations=100), "Leave `simulations` out"),
        (lambda: SCIL(sampler="nuts"), '"surrogate"'),
    ],
)
def test_settings_that_cannot_work_name_their_cure(make, cure):
    with pytest.raises(ValueError, match=cure):
        make()


@pytest.mark.parametrize(
    ("method", "n"),
    [
        (MCIL(printed=True, chains=2, steps=50, sampler="dram", population=10, generations=15), 50),
        (SCIL(printed=True, simulations=100, chains=2, steps=30, generations=10, population=10), 1),
    ],
    ids=["MCIL", "SCIL"],
)
def test_infer_by_the_printed_algorithms(method, n, capsys):
    data = jaxcil.simulate(LONG, n, key=7).patterns
    fit = jaxcil.infer(LONG, data, prior={"B": (6, 9)}, observation=ON_GRID, method=method)
    assert fit.map["B"] == pytest.approx(7.4, rel=0.03)
    assert fit.samples["B"].shape == (2, 0.8 * method.steps)
    assert fit.diagnostics["simulations"]["flat"] > 0
    assert "cost noise" in fit.summary()
    assert "simulations, in about" in capsys.readouterr().err
