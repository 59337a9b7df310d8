import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from small import LINE, ON_GRID, QUICK

import jaxcil
from jaxcil import Grid, Observation, priors


def fit_line(data, model=LINE, **options):
    defaults = {"method": QUICK, "observation": ON_GRID, "progress": False}
    return jaxcil.infer(model, data, **defaults | options)


@pytest.fixture(scope="module")
def pattern():
    return jaxcil.simulate(LINE.replace(A=4.0, B=7.5), key=11, rtol=1e-5).patterns


@pytest.fixture(scope="module")
def fit(pattern):
    return fit_line(pattern)


def test_one_pattern_gives_the_truth_from_a_wide_prior(fit):
    for name, truth in {"A": 4.0, "B": 7.5}.items():
        draws = fit.samples[name]
        assert draws.shape == (2, 300)
        assert abs(draws.mean() - truth) < 4 * draws.std() < 0.04 * truth
    assert fit.p_value > 0.01 and fit.simulations <= 1500
    assert repr(fit) == fit.summary() and "90% interval" in fit.summary()
    assert fit.model.parameters["A"] == fit.map["A"]


def test_the_key_decides_the_fit_and_the_models_own_values_do_not(fit, pattern):
    assert np.array_equal(
        fit_line(pattern, LINE.replace(A=99, B=0.1)).samples["A"], fit.samples["A"]
    )
    assert not np.array_equal(fit_line(pattern, key=1).samples["A"], fit.samples["A"])


def test_data_from_another_model_are_rejected_and_widen_the_posterior():
    data = jaxcil.simulate(LINE.replace(nu1=0.0005, nu2=0.005), 10).patterns
    wide = fit_line(data)
    strict = fit_line(data, method=dataclasses.replace(QUICK, tolerant=False))
    assert wide.p_value < 0.01 and strict.p_value < 0.01
    assert "cannot produce these data" in wide.warnings[0] and " sd " in wide.warnings[0]
    assert "do not trust" in strict.warnings[0]
    assert wide.samples["A"].std() > 2 * strict.samples["A"].std()
    assert "NOT" in wide.plot().get_suptitle()


def test_a_prior_without_patterns_is_refused(pattern):
    with pytest.raises(ValueError, match="Too few simulations formed a pattern"):
        fit_line(pattern, prior={"B": (1, 3)})


def test_norms_and_a_users_own_function_serve_as_features(pattern):
    def level(pattern):
        return pattern.mean(axis=1)

    fit = fit_line(pattern, features=["L2", "W1inf", level])
    assert fit.map == pytest.approx({"A": 4.0, "B": 7.5}, rel=0.03)
    assert {"level[1]", "W1inf distances, bin 9"} <= set(fit.residuals)


class Level(jaxcil.models.Model):
    """Sixteen independent N(mu, 1) values, for which the posterior is known."""

    components = ("u",)
    mu: float = 0.0
    idle: float = 1.0
    grid: Grid = Grid(16)
    initial: jaxcil.initial.InitialCondition = jaxcil.initial.GaussianNoise(1.0)

    def steady_state(self):
        return (self.mu,)

    def rhs(self, y):
        return 0 * y


def fit_level(n, prior, stray=0.0, **options):
    data = np.random.default_rng(n).normal(1.0, 1.0, (n, 1, 16))
    data[0] += stray
    method = jaxcil.methods.Emulated(chains=2, simulations=9000)
    fit = fit_line(
        data,
        Level(),
        prior=prior,
        observation=Observation(noise=0, continuum=False),
        method=method,
        **options,
    )
    return fit, data.mean()


@pytest.mark.parametrize("n", [1, 20])
def test_a_conjugate_posterior_is_reproduced(n):
    fit, mean = fit_level(n, {"mu": priors.Normal(0.5, 0.5)})
    precision = 4 + 16 * n
    assert fit.samples["mu"].mean() == pytest.approx(
        (2 + 16 * n * mean) / precision, abs=0.6 * precision**-0.5
    )
    assert fit.samples["mu"].std() == pytest.approx(precision**-0.5, rel=0.2)


def test_simulations_stop_once_more_would_not_narrow_the_posterior():
    def padded(pattern):
        return jnp.append(pattern.mean(), jnp.sin(1e3 * pattern.T * np.arange(1, 27)))

    def typical(features):
        fits = [fit_level(1, {"mu": (-5, 5)}, features=[features], key=key) for key in range(3)]
        rows = [(f.simulations, f.samples["mu"].std(), f.samples["mu"].mean() - m) for f, m in fits]
        return np.median(np.abs(rows), axis=0)

    (few, plain_sd, _), (many, padded_sd, padded_error) = typical(jnp.ravel), typical(padded)
    assert few < 1400 and many > few + 300
    assert plain_sd == pytest.approx(0.25, rel=0.15)
    assert padded_sd == pytest.approx(0.25, rel=0.25) and padded_error < 0.25


def test_unlike_patterns_give_their_populations_mean_and_copies_count_once():
    def fitted(data):
        exact = Observation(noise=0, continuum=False)
        features = [lambda pattern: pattern.mean(axis=1)]
        return fit_line(data, Level(), prior={"mu": (-9, 9)}, observation=exact, features=features)

    rng = np.random.default_rng(0)
    data = rng.normal(rng.normal(1, 2, (8, 1, 1)), 1, (8, 1, 16))
    expected = scipy.stats.ttest_1samp(data.mean(axis=(1, 2)), 0).confidence_interval(0.9)
    unlike = fitted(data)
    assert unlike.interval()["mu"] == pytest.approx(expected, abs=0.15 * np.ptp(expected))
    assert "8 specimens differ by more than chance" in unlike.warnings[0] and unlike.p_value > 0.01
    copies = fitted(data[0] + rng.normal(0, 0.05, (20, 1, 16)))
    assert copies.samples["mu"].std() == pytest.approx(0.25, rel=0.2)
    assert "counted once" in copies.warnings[0]


def test_one_stray_pattern_widens_the_posterior_as_far_as_it_drags_it():
    def level(pattern):
        return pattern.mean(axis=1)

    fit, mean = fit_level(20, {"mu": (-5, 5)}, stray=40.0, features=[level])
    draws, without_it = fit.samples["mu"], mean - 40.0 / 20
    # It lies far outside the prior, so it drags the estimate by much less than it does the mean.
    assert abs(draws.mean() - without_it) < 1.5 * draws.std() < (mean - without_it) / 2
    assert "20 specimens differ by more than chance" in fit.warnings[0]


class Restless(Level):
    """The values scatter more in some runs than in others, by Student's law with 8 degrees."""

    def initial_state(self, key):
        draws = jax.random.normal(key, (24,))
        return self.mu + draws[None, :16] / jnp.sqrt(jnp.mean(draws[16:] ** 2))


def test_an_odd_pattern_gets_the_wider_posterior_that_is_its_due():
    scatter = np.random.default_rng(0).normal(size=(1, 1, 16))
    data = 1 + 1.9 * (scatter - scatter.mean()) / scatter.std()
    fit = fit_line(
        data,
        Restless(),
        prior={"mu": (-5, 5)},
        observation=Observation(noise=0, continuum=False),
        method=jaxcil.methods.Emulated(chains=2, simulations=9000),
        features=[jnp.ravel],
    )
    # The exact posterior is Student's, with 8 + 15 degrees. A usual pattern's sd is 0.29.
    exact = np.sqrt((8 + 16 * data.var()) / (16 * 21))
    assert not fit.diagnostics["tolerant"]
    assert fit.samples["mu"].std() == pytest.approx(exact, rel=0.2)


def test_edges_and_unidentified_parameters_are_warned_of():
    fit, _ = fit_level(1, {"mu": (-5, 0.7), "idle": (0.1, 10)})
    assert any("mu presses on the upper edge" in warning for warning in fit.warnings)
    assert any("idle is not identified" in warning for warning in fit.warnings)


class Squared(Level):
    def steady_state(self):
        return (self.mu**2,)


class Product(Level):
    def steady_state(self):
        return (self.mu * self.idle,)


def fit_precisely(model, prior):
    """To values whose mean is 0.9, which they fix to 0.001."""
    scatter = np.random.default_rng(0).normal(size=(1, 1, 16))
    data, exact = 0.9 + 0.004 * (scatter - scatter.mean()), Observation(noise=0, continuum=False)
    model = model.replace(**{"initial.amplitude": 0.004})
    return fit_line(data, model, prior=prior, observation=exact, method="emulated")


def test_two_modes_are_both_kept_sharp_and_are_named():
    fit = fit_precisely(Squared(), {"mu": (-1.3, 2.0)})
    draws = fit.samples["mu"]
    assert np.mean(draws > 0) == pytest.approx(0.5, abs=0.08)
    for mode in (draws[draws > 0], -draws[draws < 0]):
        assert np.mean(mode**2) == pytest.approx(0.9, abs=0.0005)
        assert np.std(mode**2) == pytest.approx(0.001, rel=0.3)
    assert "separate modes, near -0.948" in fit.warnings[0]


def test_a_curved_ridge_is_followed_from_end_to_end():
    fit = fit_precisely(Product(), dict.fromkeys(("mu", "idle"), priors.Uniform(0.2, 4)))
    product = fit.samples["mu"] * fit.samples["idle"]
    assert product.mean() == pytest.approx(0.9, abs=0.0005)
    assert product.std() == pytest.approx(0.001, rel=0.3)
    # Along the ridge, the density of mu is 1 / mu.
    along = np.log(fit.samples["mu"].ravel() / 0.225) / np.log(4 / 0.225)
    assert scipy.stats.kstest(along, "uniform").statistic < 0.08


def test_the_posterior_is_calibrated_where_it_is_known():
    """The exact one is N(the data's mean, 1/16). Ranks are of the truth, in fits with new keys."""
    rng, ranks, errors = np.random.default_rng(1), [], []
    exact, method = (
        Observation(noise=0, continuum=False),
        dataclasses.replace(QUICK, simulations=4000),
    )
    for key, truth in enumerate(rng.uniform(-3, 3, 30)):
        data = rng.normal(truth, 1, (1, 1, 16))
        options = {"prior": {"mu": (-5, 5)}, "observation": exact, "features": "values"}
        draws = fit_line(data, Level(), method=method, key=key, **options).samples["mu"]
        ranks.append(np.mean(draws < truth))
        errors.append([4 * (draws.mean() - data.mean()), np.log(4 * draws.std())])
    assert scipy.stats.kstest(ranks, "uniform").pvalue > 0.05
    bias, log_width = np.mean(errors, axis=0)  # every doubt widens, so it is a little wide
    assert abs(bias) < 0.12 and 0 < log_width < 0.2 and np.std(errors, axis=0).max() < 0.25


def test_a_parameter_of_the_initial_law_can_be_fitted():
    fit, _ = fit_level(20, {"mu": (-2, 2), "initial.amplitude": priors.LogNormal(2.0, 0.5)})
    assert fit.map["initial.amplitude"] == pytest.approx(1.0, abs=0.12)


def test_calibrate_runs_whole_fits():
    result = jaxcil.calibrate(LINE, 3, method=QUICK, progress=False)
    for fit, truth in zip(result.fits, result.truths, strict=True):
        assert fit.map == pytest.approx(truth, rel=0.05)
    assert len({truth["A"] for truth in result.truths}) == 3
    assert result.coverage(1e-6) == {"A": 0, "B": 0} and "In 3 fits" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"Q": (1, 2)}}, "no parameter 'Q'"),
        ({"prior": {"A": (2, 1)}}, "low < high"),
        ({"prior": {}}, "Nothing to fit"),
        ({"method": "abc"}, "method must be"),
        ({"features": ["texture"]}, "Unknown feature"),
        ({"observation": Observation(components=["q"])}, "which has v, w"),
        ({"observation": Observation(components=["v"])}, "2 component"),
    ],
)
def test_bad_options_are_refused_before_any_work(pattern, options, message, no_simulations):
    with pytest.raises(ValueError, match=message):
        fit_line(pattern, **options)
