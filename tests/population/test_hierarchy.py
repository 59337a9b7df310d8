"""On posteriors that are worked out exactly, from a linear camera with Gaussian errors."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from jaxcil._population.design import Design
from jaxcil._population.estimate import Estimate
from jaxcil._population.hierarchy import fit_population, outliers
from jaxcil._population.mean import population_mean
from jaxcil._problem.transform import PriorTransform
from jaxcil._results.effects import Effects
from jaxcil.priors import LogNormal, Uniform

SPACE = PriorTransform({"p": (1, 4), "q": (1, 4)})
UNIT = np.log(2) / 3**0.5  # of a standardised coordinate, in logarithms
SHARP, RIDGE = np.diag([0.2**-2, 0.3**-2]), np.array([[1, -1], [-1, 1]]) / 0.2**2
GROUPS = pd.DataFrame({"kind": pd.Categorical(["wild"] * 8 + ["odd"] * 8, ["wild", "odd"])})
CHANGED = np.repeat([0, 1], 8)[:, None]


def seen(truths, rng, precision=SHARP, cameras=0):
    """Nine tenths of each error's variance is the camera's."""
    values, axes = np.linalg.eigh(precision)
    shared = rng.normal(size=(np.max(cameras) + 1, 2))[cameras]
    noise = 0.9**0.5 * shared + 0.1**0.5 * rng.normal(size=truths.shape)
    covariance = np.linalg.inv(precision + np.eye(2))
    means = (truths @ precision + noise @ (axes * values.clip(0) ** 0.5).T) @ covariance
    return Estimate(means, *[np.tile(covariance, (len(means), 1, 1))] * 2)


def effects(estimates, rng, by=GROUPS, cameras=0, transform=SPACE, nuisance=None):
    design = Design.of(by, np.broadcast_to(cameras, len(by)))
    nuisance = np.zeros((len(by), 1)) if nuisance is None else nuisance
    return Effects.of(fit_population(estimates, nuisance, design, (2, 500), rng), design, transform)


def width(row):
    return np.log(row["high"] / row["low"]) / UNIT / 3.29


def test_intervals_hold_for_the_mean_the_scatter_and_no_difference():
    rng, held = np.random.default_rng(0), []
    for _ in range(50):
        mean = rng.normal(0, 0.6, 2)
        found = effects(seen(mean + rng.normal(0, 0.2, (16, 2)), rng), rng)
        table, truth = found.population, 2 * np.exp(UNIT * mean)
        held.append(
            [
                (found.effects["low"] < 1) & (found.effects["high"] > 1),
                (table["low"] < truth) & (truth < table["high"]),
                (table["scatter_low"] < 0.2 * UNIT) & (table["scatter_high"] > 0.2 * UNIT),
            ]
        )
    assert np.mean(held, axis=(0, 2)) == pytest.approx([0.9] * 3, abs=0.075)


def test_a_camera_cancels_between_groups_and_stays_in_the_mean():
    rng = np.random.default_rng(1)
    estimates = seen(CHANGED * [0.5, 0] + rng.normal(0, 0.1, (16, 2)), rng)
    found = effects(estimates, rng)
    p, q = (row for _, row in found.effects.iterrows())
    assert list(found.effects) == ["term", "parameter", "ratio", "low", "high", "p_increase"]
    assert p["term"] == "kind[odd]" and p["low"] < np.exp(0.5 * UNIT) < p["high"]
    assert p["p_increase"] > 0.99 and q["low"] < 1 < q["high"]
    assert width(p) < 0.12 and width(found.population.iloc[0]) > 0.19
    assert found.findings[0].startswith("kind[odd], against wild: p is higher, by a factor of 1.2")


def test_without_a_change_the_interval_is_near_students():
    rng = np.random.default_rng(2)
    truths = rng.normal(0, 0.4, (16, 2))
    truths[8:] += truths[:8].mean(axis=0) - truths[8:].mean(axis=0)
    estimates = seen(truths, rng, 100 * SHARP)
    found = effects(estimates, rng).effects
    test = scipy.stats.ttest_ind(estimates.mean[8:], estimates.mean[:8]).confidence_interval(0.9)
    ends = np.log(found[["low", "high"]].values.T) / UNIT
    assert ends == pytest.approx(np.array(test), rel=0.15)


def test_a_camera_for_each_group_is_no_change_and_is_warned_of():
    rng, cameras = np.random.default_rng(3), CHANGED[:, 0]
    estimates = seen(rng.normal(0, 0.05, (16, 2)), rng, cameras=cameras)
    apart, mixed = (effects(estimates, rng, cameras=x) for x in (cameras, np.arange(16) % 2))
    assert width(apart.effects.iloc[0]) > 0.2 * 2**0.5 * 0.85 > 2 * width(mixed.effects.iloc[0])
    assert "confounded" in next(Design.of(GROUPS, cameras).warnings())
    assert not list(Design.of(GROUPS, np.arange(16) % 2).warnings())


def test_groups_that_differ_in_their_disorder_share_less_of_their_error():
    rng = np.random.default_rng(4)
    estimates = seen(rng.normal(0, 0.05, (16, 2)), rng)
    alike, unlike = (effects(estimates, rng, nuisance=k * CHANGED).effects for k in (0.0, 1.5))
    assert width(unlike.iloc[0]) > 0.18 > 2 * width(alike.iloc[0])


def test_a_change_across_a_ridge_names_the_combination_and_blames_neither():
    rng = np.random.default_rng(5)
    found = effects(seen(CHANGED * [0.5, 0] + rng.normal(0, 0.05, (16, 2)), rng, RIDGE), rng)
    assert (found.effects["low"] < 1).all() and (found.effects["high"] > 1).all()
    said = found.findings[0]
    assert "cannot say in which parameter" in said
    assert "p/q is higher, by a factor of 1.2" in said or "q/p is lower" in said


@pytest.mark.parametrize("unit", [1, 1000, 1e-9])
def test_a_covariate_has_a_ratio_for_each_unit(unit):
    rng, dose = np.random.default_rng(6), np.linspace(0, 10, 16)
    truths = np.outer(dose - 5, [np.log(1.05) / UNIT, 0]) + rng.normal(0, 0.03, (16, 2))
    by = pd.DataFrame({"dose": dose * unit})
    found = effects(seen(truths, rng, 25 * SHARP), rng, by)
    p = found.effects.iloc[0]
    assert "p is higher, by a factor of 1.6" in found.findings[0]
    if unit < 1:
        assert "Use a smaller unit" in found.warnings[0]
        return
    assert p["term"] == "dose" and 1.04 < p["low"] ** unit < 1.05 < p["high"] ** unit < 1.06


def test_a_parameter_that_may_be_negative_gets_a_difference():
    rng, transform = (
        np.random.default_rng(7),
        PriorTransform({"p": Uniform(-3, 3), "q": Uniform(0, 6)}),
    )
    truths = CHANGED * [0.5, 0.5] + rng.normal(0, 0.03, (16, 2))
    p, q = effects(seen(truths, rng, 25 * SHARP), rng, transform=transform).effects.to_dict(
        "records"
    )
    assert np.isnan(p["ratio"]) and p["difference"] == pytest.approx(0.5 * 3**0.5, abs=0.08)
    assert q["ratio"] == pytest.approx(1 + 0.5 / 3**0.5, abs=0.04)


def test_an_outlier_is_far_from_its_own_group():
    rng = np.random.default_rng(8)
    truths = CHANGED * [1.5, 0] + rng.normal(0, 0.1, (16, 2))
    truths[3, 0] += 1.5
    assert np.flatnonzero(outliers(seen(truths, rng), Design.of(GROUPS, [0] * 16))) == [3]


def test_a_ridge_that_a_corner_cuts_short_still_says_nothing_along_it():
    x = np.random.default_rng(9).uniform(-1, 1, (400_000, 2))
    x = x[
        np.random.default_rng(10).random(len(x)) < np.exp(-(((x @ [1, -1] - 1.2) / 0.1) ** 2) / 2)
    ]
    found = Estimate.of(x, SPACE)
    assert np.linalg.eigvalsh(found.covariance)[1] < 0.4
    expected = [1 / (1 + 2 / 0.1**2 / 3), 1]
    assert np.linalg.eigvalsh(found.unbounded) == pytest.approx(expected, rel=0.2)
    normal = PriorTransform({"p": LogNormal(1, 1)})
    prior = normal.to_box(np.random.default_rng(11).normal(size=(20_000, 1)))
    assert Estimate.of(prior, normal).unbounded == pytest.approx(1, abs=0.05)


def test_the_mean_of_like_pictures_has_the_width_of_one_and_of_unlike_ones_students():
    rng, own = np.random.default_rng(12), np.array([True, False])
    errors, offsets = rng.normal(0, 0.01, (6, 4000, 2)), rng.normal(size=(6, 1, 1))
    alike, unlike = (population_mean(errors + size * offsets, own, rng) for size in (0.004, 0.1))
    assert alike.ratio == 1 and alike.draws[:, 0].std() == pytest.approx(0.01, rel=0.03)
    expected = scipy.stats.ttest_1samp(0.1 * offsets.ravel(), 0).confidence_interval(0.9)
    assert unlike.ratio > 10
    assert np.quantile(unlike.draws[:, 0], [0.05, 0.95]) == pytest.approx(expected, abs=0.006)
