import dataclasses
import json

import h5py
import numpy as np
import pytest
import reference
from runs import count_simulations, findings
from small import LINE, QUICK, SQUARE, stripes, waves

import jaxcil
from jaxcil import Grid, Observation, models
from jaxcil._problem.description import plain
from jaxcil._problem.problem import pose
from jaxcil._problem.shared_summaries import SharedSummaries
from jaxcil._workflows.candidates import candidates_from, measure_once
from jaxcil._workflows.verdicts import _verdict

SPIKES = models.Schnakenberg(grid=Grid(64), L=0.5, t_end=30.0)
ODD = "../a $b^$ é"


class Again(models.Brusselator):
    pass


class Broken(models.Brusselator):
    def kinetics(self, v, w):
        raise ZeroDivisionError("a slip")


CANDIDATES = {
    "spikes": SPIKES,
    "true": LINE,
    ODD: LINE.replace(nu2=0.016),
    "flat": LINE.replace(nu1=0.02),
    "broken": Broken(grid=LINE.grid),
    "square": SQUARE,
}


@pytest.fixture(scope="module")
def data():
    equations = reference.brusselator(A=4.2, B=7.0)._replace(t_end=30.0, mesh=192)
    return reference.pattern(equations, (96,), np.random.default_rng(0), cells=48)[None]


def run(candidates, data, **options):
    return jaxcil.compare(candidates, data, **{"method": QUICK, "progress": False} | options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("comparison") / "checkpoint"


@pytest.fixture(scope="module")
def found(data, folder):
    return run(CANDIDATES, data, checkpoint=folder)


def words(found):
    return " ".join(found.summary().split())


def test_the_true_model_is_favoured_and_the_reasons_are_given(found):
    assert (found.best, found.verdict) == ("true", "favoured")
    assert found.probabilities["true"] > 0.99 and sum(
        found.probabilities.values()
    ) == pytest.approx(1)
    assert set(found.probabilities) == set(CANDIDATES) and set(found.fits) == {
        "true",
        ODD,
        "spikes",
    }
    deciding = found.diagnostics["lead"]["features"]
    assert all(abs(theirs) > abs(ours) for ours, theirs in deciding.values())
    assert "true is favoured." in words(found) and "These features decide it" in words(found)
    assert all(label in words(found) for label in deciding) and "times as wide" in words(found)


def test_the_share_of_the_prior_with_a_pattern_is_that_of_linear_theory(found):
    rng = np.random.default_rng(0)
    A, B = (np.exp(rng.uniform(*np.log(ends), 10_000)) for ends in LINE.default_prior.values())
    unstable = np.mean((1 + A * np.sqrt(LINE.nu1 / LINE.nu2)) ** 2 < B)
    assert found.diagnostics["prior_with_a_pattern"]["true"] == pytest.approx(unstable, abs=0.15)


def test_candidates_that_fail_are_reported_and_stop_no_other(found):
    causes = {"flat": "formed a pattern", "broken": "a slip", "square": "1-D"}
    assert set(found.failures) == set(causes)
    for name, cause in causes.items():
        assert cause in found.failures[name] and cause in words(found)
        assert found.probabilities[name] == 0


def test_each_fit_is_the_one_that_infer_makes(found, data):
    alone = jaxcil.infer(LINE, data, method=QUICK, progress=False)
    assert findings(alone) == findings(found.fits["true"])


def test_a_comparison_resumes_and_simulates_only_what_it_shows(found, data, folder, monkeypatch):
    simulated = count_simulations(monkeypatch)
    assert plain(run(CANDIDATES, data, checkpoint=folder)) == plain(found)
    assert set(simulated) == {16} and len(simulated) <= 2 * len(found.fits)
    assert [path.name for path in folder.parent.iterdir()] == ["checkpoint"]


def test_a_checkpoint_of_another_run_is_refused_before_any_fit(found, data, folder, no_simulations):
    changed = {"new": LINE} | CANDIDATES | {"true": LINE.replace(nu1=0.0015)}
    with pytest.raises(ValueError, match="another run: model nu1"):
        run(changed, data, checkpoint=folder)


def test_without_the_true_model_there_is_no_best(found, data, folder):
    left = run({name: CANDIDATES[name] for name in ("spikes", ODD)}, data, checkpoint=folder)
    assert (left.best, left.verdict) == (None, "none")
    assert "No candidate can make these data" in words(left)
    assert left.plot().get_suptitle() == "No candidate can make these data"


def test_a_model_that_is_left_alone_is_not_favoured(found, data, folder):
    alone = run({name: CANDIDATES[name] for name in ("true", "square")}, data, checkpoint=folder)
    assert (alone.best, alone.verdict) == ("true", "undecided")
    assert "nothing was compared" in words(alone)


def test_the_data_cannot_tell_a_model_from_itself(data):
    """The last has the parameters in another order, and so shares no simulation.

    Its share then scatters by 0.1 from key to key.
    """
    reordered = dict(reversed(LINE.default_prior.items()))
    twins, shares = [LINE, Again(grid=LINE.grid, t_end=LINE.t_end), LINE], []
    for key in range(2):
        found = run(twins, data, prior={"Brusselator-2": reordered}, key=key)
        first, *others = (found.probabilities[k] for k in ("Brusselator", "Again", "Brusselator-2"))
        shares.append([first / (first + other) for other in others])
        assert found.verdict == "undecided" and found.best in found.fits
    assert np.mean(shares, axis=0) == pytest.approx(0.5, abs=0.15)
    assert "The data cannot tell" in words(found) and "half as wide" in words(found)


def test_a_needless_parameter_is_paid_for(found, data, folder):
    prior = {"loose": LINE.default_prior | {"nu2": (0.01, 0.02)}}
    both = run({"loose": LINE, "true": LINE}, data, prior=prior, checkpoint=folder)
    assert both.best == "true" and both.fits["loose"].p_value > 0.01
    assert both.verdict == "favoured" and "economy" in words(both)


def test_a_leader_that_fails_its_own_test_is_not_called_favoured(found):
    fits = {name: dataclasses.replace(fit, p_value=0.5) for name, fit in found.fits.items()}
    fits["true"] = dataclasses.replace(fits["true"], p_value=0.002)
    assert _verdict(list(fits.values()), 0.999) == "undecided"
    text = words(dataclasses.replace(found, fits=fits, verdict="undecided"))
    assert "No model is favoured. true is the most probable, but its own test rejects it" in text


def test_the_stated_room_in_the_prior_follows_from_the_odds(found):
    logs = {"true": 0.0, ODD: -np.log(9 * 2.55**2), "spikes": -99.0}
    text = words(dataclasses.replace(found, diagnostics=found.diagnostics | {"log_evidence": logs}))
    assert "up to 2.5 times as wide" in text and "could fall to 0.936" in text


def test_a_saved_comparison_comes_back_whole(found, tmp_path):
    found.save(path := tmp_path / "models.nc")
    loaded = jaxcil.load(path)
    assert isinstance(loaded, jaxcil.Comparison) and loaded.summary() == found.summary()
    assert json.dumps(plain(loaded)) == json.dumps(plain(found))
    for group in ("/fit_2", "/"):
        with h5py.File(path, "r+") as file:
            file[group].attrs["jaxcil_format_version"] = 99 + len(group)
        with pytest.raises(ValueError, match=f"version {99 + len(group)}.*Upgrade jaxcil"):
            jaxcil.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        jaxcil.load(path)


def test_the_figure_has_the_data_and_each_candidate(found):
    figure = found.plot()
    figure.canvas.draw()  # which would fail if a name were read as mathematics
    titled = {axes.get_title(): axes for axes in figure.axes if axes.get_title()}
    assert list(titled) == ["data", *found.probabilities]
    shown, imitation = (titled[name].lines[0].get_ydata() for name in ("data", "true"))
    assert np.array_equal(shown, found.fits["true"].data[0, 0])
    assert imitation.std() == pytest.approx(shown.std(), rel=0.05)


def test_each_model_takes_its_own_part_of_one_prior():
    def priors(given):
        return [each.prior for each in candidates_from([LINE, SPIKES], given, None).values()]

    assert priors(None) == [None, None]
    assert priors({"A": (4, 5)}) == priors([{"A": (4, 5)}, None]) == [{"A": (4, 5)}, None]
    assert priors({"Schnakenberg": {"L": None}}) == [None, {"L": None}]
    assert priors({"L": None, "b": None}) == [
        LINE.default_prior | {"L": None},
        {"L": None, "b": None},
    ]


def test_a_model_may_have_the_name_of_a_parameter():
    for prior in ({"B": (6, 8)}, {"A": {"B": (6, 8)}}):
        assert candidates_from({"A": LINE, "B": SPIKES}, prior, None)["A"].prior == {"B": (6, 8)}


def test_the_candidates_share_a_camera_but_not_a_component():
    given = {"Brusselator": Observation(components="w", blur=1.0)}
    first, second = (
        each.observation for each in candidates_from([LINE, SPIKES], None, given).values()
    )
    assert (first.components, second.components, second.blur) == (("w",), None, 1.0)


def test_an_array_is_read_the_same_way_for_all():
    field = np.stack([stripes((32, 32), 8, seed) for seed in range(2)])
    candidates = candidates_from([LINE, models.SwiftHohenberg(), SQUARE], None, None)
    assert measure_once(field, candidates.values()).patterns.shape == (1, 2, 32, 32)


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ([LINE], {}, "two or more"),
        (LINE, {}, "a list of models"),
        ([LINE, models.Schnakenberg], {}, r"write Schnakenberg\(\)"),
        ([LINE, SPIKES], {"prior": {"C": (1, 2)}}, "neither a candidate"),
        ([LINE, SPIKES], {"prior": {"Bruselator": {"A": (1, 2)}}}, "no candidate"),
        ([LINE, SPIKES], {"prior": {"Schnakenberg": {"A": (1, 2)}}}, "no parameter 'A'"),
        ([LINE, SPIKES], {"prior": {"A": (2, 1)}}, "prior for A"),
        ([LINE, SPIKES], {"prior": [None]}, "1 entries for 2 models"),
        ([LINE, SPIKES], {"observation": [Observation(blur=0), Observation(blur=1)]}, "`blur`"),
        ([LINE, SPIKES], {"method": "scil"}, "cannot be compared"),
        ([LINE, SPIKES], {"features": ["colour"]}, "Unknown feature"),
        ([LINE, SPIKES], {"observation": Observation(panel=2)}, "^The data array: it is not a"),
        ([Broken(grid=LINE.grid), SQUARE], {}, "No candidate could be fitted.*a slip"),
    ],
)
def test_bad_input_is_refused_before_any_work(candidates, options, message, data, no_simulations):
    with pytest.raises((ValueError, TypeError), match=message):
        run(candidates, data, **options)


def test_a_yardstick_gives_a_pattern_the_same_features_from_any_grid(data):
    grids = 24, 96, 128  # the second may have made the data, and so has two readings
    problems = [p for n in grids for p in pose(LINE.replace(grid=Grid(n)), data, None, None)]
    shared = SharedSummaries.among(problems, ())
    assert len({problem.data.shape for problem in problems}) > 1
    for problem in problems:
        assert shared(problem.measured) == pytest.approx(shared.of_data(), abs=1e-3)
    own = [shared.is_own(p, p.features(p.default_features())) for p in problems]
    assert own == [True, False, False, False]


@pytest.mark.parametrize("shape", [(32, 32), (200, 200)])
def test_all_see_the_same_tiles_and_the_same_scale(shape, monkeypatch):
    def stop(problems, features):
        raise InterruptedError(problems)

    monkeypatch.setattr(SharedSummaries, "among", stop)
    field, others = 3 + waves(shape, 10), [SQUARE, SQUARE.replace(grid=Grid((48, 48)))]
    alone = [pose(model, field, None, None)[-1] for model in others]
    assert len({(p.simulator.camera.normalise, p.scene.patterns.shape) for p in alone}) == 2
    with pytest.raises(InterruptedError) as stopped:
        run(others, field, features=["moments"])
    (problems,) = stopped.value.args
    assert len({(p.simulator.camera.normalise, p.scene.patterns.shape) for p in problems}) == 1
