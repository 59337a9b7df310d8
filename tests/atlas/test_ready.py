"""The atlases in the package. If one no longer matches, delete it and run `make atlases`."""

import numpy as np
import pytest
import scipy.special

import jaxcil
from jaxcil import Observation, models
from jaxcil._atlas import examples, ready, training
from jaxcil._atlas.camera import VIEWS
from jaxcil._atlas.estimator import means_of
from jaxcil._atlas.table import tabulate
from jaxcil._evidence import classifier
from jaxcil._runtime.progress import Progress
from jaxcil._runtime.store import Store
from jaxcil._statistics.regression import compress
from jaxcil._workflows.answering import atlas_warnings
from jaxcil._workflows.candidates import candidate_for
from jaxcil._workflows.settings import Options
from jaxcil._workflows.training import specification_for
from jaxcil.models._random_field import RandomField

each_atlas = pytest.mark.parametrize("kind", ready.NAMES, ids=ready.NAMES.values())


def test_together_they_take_at_most_15_megabytes():
    files = set(ready.FOLDER.iterdir())
    assert files == {*map(ready.path_of, ready.NAMES), classifier.READY}
    assert sum(path.stat().st_size for path in files) <= 15e6


@each_atlas
def test_it_was_made_for_the_defaults_and_is_calibrated(kind):
    stored, asked = jaxcil.load(ready.path_of(kind)), jaxcil.train(kind())
    assert stored.prior == asked.prior and stored.observation == asked.observation
    for name in ("solver", "tolerance", "components", "key"):
        assert stored.settings[name] == asked.settings[name]
    for name, value in asked.settings["model"].items():
        exact = not isinstance(value, float)
        assert stored.settings["model"][name] == (value if exact else pytest.approx(value))
    estimator = stored._estimator
    np.testing.assert_array_equal(estimator.schedule, training.SCHEDULE)
    assert min(stored.calibration["coverage"].values()) > 0.87
    assert not list(atlas_warnings(estimator, kind()))
    kept = estimator.examples
    misses = means_of(estimator.posteriors(kept.inputs[:1000])) - kept.summaries.T[:1000]
    # The coding of the inputs scatters the networks' answers a little, and must not move them.
    assert np.abs(misses.mean(axis=0)).max() < 0.03 and misses.std() < 0.2 * kept.summaries.std()


@each_atlas
def test_its_first_examples_are_what_this_code_solves_and_photographs(kind):
    """Random fields cost nothing to solve, so they try the rarer cameras."""
    spec, estimator = ready.specification_of(kind), ready.estimator(kind)
    count, kept = 64 if kind is RandomField else 8, estimator.examples
    solves = tabulate(spec.recipe(int(estimator.nodes[0])), count, Store(), Progress(False))
    np.testing.assert_array_equal(solves.status[solves.status >= 0], estimator.status[:count])
    views, pictures = spec.camera.photograph(patterns := solves.patterns(), lambda _: None)
    rows = examples.chosen(np.sum(estimator.status == 0))[: kept.each * len(pictures)]

    truths = spec.transform.to_scores(patterns.x)[rows // VIEWS, : estimator.size]
    np.testing.assert_allclose(truths, kept.parameters.T[: len(rows)], atol=0.04)
    np.testing.assert_allclose(views.settings[rows], kept.settings.T.mT[: len(rows)], atol=0.01)
    misses = compress(estimator.standardised(views.inputs[rows])) - compress(
        kept.inputs[: len(rows)]
    )
    # Coding leaves 0.036. Rounding on another machine may send a pattern another way.
    assert np.quantile(np.sqrt(np.mean(misses**2, axis=1)), 0.7) < 0.045
    assert np.median(np.abs(misses), axis=0).max() < 0.12
    shown = kept.pictures(np.arange(len(pictures)))
    assert np.median(np.abs(shown - pictures / 255)) < 0.02


@pytest.mark.parametrize(
    ("change", "prior", "seen", "options", "difference"),
    [
        ({"L": 3.0, "A": 1.0, "grid": jaxcil.Grid((90, 40))}, None, {"side": 2.0}, {}, None),
        ({}, {"A": None, "B": (5, 10), "L": (1, 2)}, {"age": 200, "blur": 1.0}, {"key": 5}, None),
        ({}, {"A": None, "B": (5, 11)}, {}, {}, "prior"),
        ({"nu1": 0.002}, None, {}, {}, "fixed values"),
        ({"initial": jaxcil.initial.GaussianNoise(0.1)}, None, {}, {}, "fixed values"),
        ({}, None, {"age": 1000}, {}, "range of ages"),
        ({}, None, {"components": ["w"]}, {}, "camera"),
        ({}, None, {}, {"tolerance": 1e-4}, "solver"),
    ],
)
def test_it_serves_only_what_it_was_made_for(change, prior, seen, options, difference):
    candidate = candidate_for(models.Brusselator().replace(**change), prior, Observation(**seen))
    assert (
        ready.difference(specification_for(candidate, Options.of("emulated", **options)))
        == difference
    )


def test_the_classifier_knows_them_all_and_is_calibrated_on_examples_that_it_never_saw(monkeypatch):
    monkeypatch.setattr(classifier, "_train", lambda *_: pytest.fail("It was trained."))
    atlases, stated, right = list(map(ready.estimator, ready.NAMES)), [], []
    for own in atlases:
        unseen = own.examples.inputs[own.examples.solves % classifier._HELD_OUT == 0]
        for row in (own.centre + own.unit * unseen[:100])[:, :-1]:
            logs = classifier.log_densities(atlases, row)
            stated.append(scipy.special.softmax(list(logs.values())).max())
            right.append(max(logs, key=logs.get) == own.name)
    assert np.mean(right) > 0.7 and np.mean(stated) == pytest.approx(np.mean(right), abs=0.04)


def test_a_subclass_may_have_other_equations_and_is_not_served():
    class Brusselator(models.Brusselator):
        pass

    candidate = candidate_for(Brusselator(), None, None)
    assert not ready.serves(specification_for(candidate, Options.of("emulated")))
