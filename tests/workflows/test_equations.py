"""Typed models, from text to a saved fit."""

import hashlib

import numpy as np
import pytest
import reference
import scipy.stats
from small import QUICK, output_of, start_python

import jaxcil
from jaxcil._problem.description import plain
from jaxcil._problem.linear_theory import of_posterior
from jaxcil._solvers.batches import with_array_parameters

TEXT = """
    du/dt = 0.0003*lap(u) + a - u + u^2*v
    dv/dt = 0.009*lap(v) + p*q - u^2*v
    a = 0.1 in [0.05, 0.2]
    p = 1 in [0.3, 3]
    q = 1 in [0.3, 3]
"""
MODEL = jaxcil.models.from_equations(TEXT, grid=jaxcil.Grid(64), name='two """ supplies')


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    rng = np.random.default_rng(0)
    u = reference.pattern(reference.schnakenberg(a=0.12, b=0.9)._replace(mesh=256), (192,), rng)[0]
    np.save(path := tmp_path_factory.mktemp("line") / "u.npy", u + rng.normal(0, 0.02, u.shape))
    return path


@pytest.fixture(scope="module")
def fit(line):
    prior = MODEL.default_prior | {"a": scipy.stats.gamma(8, scale=0.015)}
    return jaxcil.infer(MODEL, line, prior=prior, progress=False)


def test_a_model_in_which_only_a_product_enters_reports_that(fit):
    found = fit.combinations.set_index("formula")
    assert list(found.index) == ["p*q", "a", "p/q"] and list(found.loc["p/q", ["p", "q"]]) == [
        1,
        -1,
    ]
    assert found["median"]["p*q"] == pytest.approx(0.9, rel=0.02)
    assert found["narrowing"]["p*q"] < 0.02 and found["narrowing"]["p/q"] > 0.9
    said = " ".join(fit.summary().split())
    assert said.index("p*q") < said.index("They leave free: p/q.") < said.index("R-hat")
    assert [w.split(" one by one")[0] for w in fit.warnings if "identified" in w] == [
        "p, q are not identified"
    ]
    assert "help most is the value of p" in said or "help most is the value of q" in said


def test_the_fastest_wave_is_that_of_the_truth(fit):
    k = np.linspace(1, 80, 4000)[:, None, None]
    slopes = np.array([[0.78 / 1.02, 1.02**2], [-1.8 / 1.02, -(1.02**2)]])
    rates = np.linalg.eigvals(slopes - k**2 * np.diag([0.0003, 0.009])).real.max(axis=1)
    assert fit.diagnostics["wavelength"][0] == pytest.approx(
        2 * np.pi / k.flat[rates.argmax()], rel=0.02
    )
    assert fit.diagnostics["growth_rate"][0] == pytest.approx(rates.max(), rel=0.1)
    assert fit.diagnostics["turing_unstable"] == 1


def test_a_saved_fit_names_its_input_and_reopens_anywhere_with_its_model(fit, line, tmp_path):
    assert fit.settings["inputs"] == {str(line): hashlib.sha256(line.read_bytes()).hexdigest()}
    assert (
        fit.settings["call"].startswith("jaxcil.infer(<two")
        and "u.npy', prior={" in fit.settings["call"]
    )
    fit.save(tmp_path / "fit.nc")
    assert plain(jaxcil.load(tmp_path / "fit.nc")) == plain(fit)
    code = (
        "import sys, jaxcil; print(*jaxcil.stability.steady_state(jaxcil.load(sys.argv[1]).model))"
    )
    u, _ = map(float, output_of(start_python(code, tmp_path / "fit.nc")).split())
    assert u == pytest.approx(fit.map["a"] + fit.map["p"] * fit.map["q"], rel=1e-4)


@pytest.mark.parametrize("start", ["u(0) = 1 + x/10", "u(0) = 0.2; v(0) = 3"])
def test_linear_theory_is_silent_if_the_start_is_no_uniform_steady_state(start):
    model = with_array_parameters(jaxcil.models.from_equations(TEXT + start, grid=MODEL.grid))
    assert of_posterior(model, {"a": np.linspace(0.05, 0.2, 50)}) == {}


def test_a_saved_atlas_has_its_model_under_any_version_of_jax(tmp_path, monkeypatch):
    jaxcil.train(MODEL, simulations=600, progress=False).save(tmp_path / "atlas.nc")
    monkeypatch.setattr(jaxcil._results.loading, "equations_digest", lambda _: "another")
    assert jaxcil.load(tmp_path / "atlas.nc").model.text == TEXT


def test_a_checkpoint_outlasts_a_new_comment_but_not_a_new_term(tmp_path):
    data, seen = jaxcil.simulate(MODEL).patterns, jaxcil.Observation(continuum=False)

    def run(text):
        model = jaxcil.models.from_equations(text, grid=MODEL.grid)
        options = {"prior": {"a": None}, "observation": seen, "method": QUICK, "progress": False}
        return jaxcil.infer(model, data, checkpoint=tmp_path, **options).map

    assert run(TEXT) == run(f"# Schnakenberg\n{TEXT}")
    with pytest.raises(ValueError, match="the model equations"):
        run(TEXT.replace("- u +", "- 1.1u +"))
