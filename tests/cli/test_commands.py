import hashlib
import json
import os

import numpy as np
import pandas as pd
import pytest
from darkroom import unit
from PIL import Image
from runs import FIXTURES
from small import LINE, output_of, spots, start_python

import jaxcil
from jaxcil._cli.candidates import parse_candidates


def test_help_loads_no_numerical_library():
    code = """
import atexit, sys, jaxcil._cli
atexit.register(lambda: print("loaded:", {"jax", "numpy", "scipy"} & sys.modules.keys()))
jaxcil._cli.main()
"""
    out = output_of(start_python(code, "infer", "--help"))
    assert "Find the parameters" in out and "loaded: set()" in out


def test_the_slowest_imports_wait_until_they_are_needed():
    code = "import sys, jaxcil._cli.output; print(*sys.modules)"
    loaded = output_of(start_python(code)).split()
    assert not {"scipy.stats", "scipy.optimize", "blackjax", "matplotlib"} & set(loaded)


def test_models_lists_parameters_and_priors(command):
    code, out, _ = command("models")
    assert code == 0 and "gierer-meinhardt" in out and "mu_v=0.25:1" in out


def test_simulate_then_infer_with_a_users_model(command, tmp_path):
    assert command("simulate", "own.py:Line", "-n", "2", "--set", "B=7.5")[0] == 0
    assert np.load("patterns.npy").shape == (2, 2, 48)
    assert "already exists" in command("simulate", "own.py:Line")[2]
    words = [
        "infer",
        "own.py:Line",
        "patterns.npy",
        "--fit",
        "B=6:9",
        "--simulations",
        "900",
        "--no-continuum",
        "--out",
        "run",
    ]
    code, out, progress = command(*words)
    assert "s left" in progress and len(progress.splitlines()) < 9
    assert code == 0 and (tmp_path / "run/summary.txt").read_text() in out
    estimate = json.loads((tmp_path / "run/summary.json").read_text())["parameters"]["B"]["map"]
    assert estimate == pytest.approx(7.5, rel=0.01)
    assert jaxcil.load("run/fit.nc").map == {"B": estimate}
    assert np.asarray(Image.open("run/fit.png").convert("L")).std() > 10
    assert "made on the model's grid" in out
    _, again, progress = command(*words)
    assert again == out and "Resuming" in progress


def test_a_file_of_equations_gives_all_that_a_paper_needs(command, tmp_path):
    text = "v' = 0.0016*lap(v) + 4.5 - v + made\nw' = 0.0132*lap(w) - made\nmade = v²w - β*v\n"
    (tmp_path / "$x^$.txt").write_text(f"{text}β = 7.5 in [6, 9]; t_end = 30", "utf-8")
    np.save("line.npy", jaxcil.simulate(LINE.replace(B=7.5)).patterns)
    words = [
        "infer",
        "$x^$.txt",
        "line.npy",
        "--grid",
        "1x48",
        "--simulations",
        "900",
        "--out",
        ".",
    ]
    (own := tmp_path / "methods.txt").write_text("mine")
    assert "methods.txt already exists" in command(*words)[2] and own.read_text() == "mine"
    own.unlink()
    assert command(*words, "--no-continuum", "--figures", "svg")[0] == 0
    table = pd.read_csv("estimates.csv").set_index(["kind", "name"])
    assert table["median"]["parameter", "β"] == pytest.approx(7.5, rel=0.01)
    assert table["median"]["linear theory", "wavelength"] == pytest.approx(0.2, rel=0.1)
    methods = own.read_text("utf-8")
    assert "β, log-uniform from 6 to 9" in methods and "Kazarnikov" in methods and text in methods
    assert "jaxcil infer '$x^$.txt' line.npy --grid 1x48" in methods
    for name in ("$x^$.txt", "line.npy"):
        assert f"{hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()}  {name}" in methods
    panels = {path.stem: path.read_text("utf-8") for path in tmp_path.glob("figures/*.svg")}
    assert panels.keys() == {"posterior", "combinations", "patterns", "features"}
    assert ">β</text>" in panels["posterior"]


def test_inspect_numbers_the_panels_and_then_shows_one(command, tmp_path):
    panel = np.pad(np.uint8(200 * unit(spots((120, 120)))), 20, constant_values=255)
    Image.fromarray(np.hstack([panel, panel[::-1]])).save(name := "$\\gel$.png")
    code, out, _ = command("inspect", name)
    assert code == 0 and "2 panels" in out and "columns 180 to 299" in out
    code, out, _ = command("inspect", name, "--panel", "2", "--gamma", "0.45", "--pixel-size", "2")
    assert code == 0 and "columns 180 to 299" in out and "the gamma is 0.45, as stated" in out
    assert float(out.split("wavelength is ")[1].split()[0]) == pytest.approx(24, rel=0.1)
    assert all(Image.open(f"jaxcil-inspect{n}.png").width > 500 for n in ("", "-2"))
    assert "already exists" in command("inspect", name, "--out", name)[2]
    assert "--panel N" in command("infer", "brusselator", name)[2]


@pytest.mark.parametrize("broken", ["typer.echo", "jaxcil._results.fit.Fit.plot"])
def test_a_fit_is_saved_before_it_is_printed_or_drawn(broken, command, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    fit = jaxcil.load(FIXTURES / "0.1.0/fit.nc")
    monkeypatch.setattr("jaxcil._workflows.inference.infer", lambda *_, **__: fit)
    monkeypatch.setattr(broken, stop)
    assert command("infer", "brusselator", str(FIXTURES / "0.1.0/data.png"))[0] != 0
    assert jaxcil.load("jaxcil-fit/fit.nc").map == fit.map
    assert os.path.getsize("jaxcil-fit/summary.txt") and not os.path.exists("jaxcil-fit/fit.png")


def test_a_letter_that_the_terminal_lacks_is_escaped_there_and_kept_in_the_file(tmp_path):
    code = """
import dataclasses, os, sys, jaxcil, jaxcil._cli, runs
from jaxcil._workflows import inference
fit = jaxcil.load(runs.FIXTURES / "0.1.0/fit.nc")
fit = dataclasses.replace(fit, assumptions=["the data show \\N{GREEK SMALL LETTER ALPHA}"])
inference.infer = lambda *_, **__: fit
os.chdir(sys.argv[1])
sys.argv = ["jaxcil", "infer", "brusselator", str(runs.FIXTURES / "0.1.0/data.png")]
jaxcil._cli.main()
"""
    out = output_of(start_python(code, tmp_path, PYTHONIOENCODING="cp1252"))
    assert "the data show \\u03b1" in out
    saved = (tmp_path / "jaxcil-fit" / "summary.txt").read_text("utf-8")
    assert "\N{GREEK SMALL LETTER ALPHA}" in saved


def test_a_file_name_need_not_be_utf_8(command):
    Image.fromarray(np.uint8(200 * unit(spots((120, 120))))).save(
        name := os.fsdecode(b"g\xe9l.png")
    )
    code, out, _ = command("inspect", name)
    assert code == 0 and "g\\xe9l.png: 1 pattern" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "turing"], "Choose from fitzhugh-nagumo"),
        (["simulate", "own.py:Other"], "It defines: Line"),
        (["simulate", "brusselator", "--set", "A"], "NAME=VALUE"),
        (["simulate", "brusselator", "--key", str(2**63)], "key must lie between"),
        (["infer", "brusselator", "a.png", "--axes", "q"], "a letter for each axis"),
        (["infer", "brusselator", "absent.png"], "absent.png: no such file"),
        (["infer", "brusselator", "a.png", "--fit", "A=3"], "NAME=LOW:HIGH"),
        (["infer", "brusselator", "a.png", "--method", "mcil", "--tolerant"], "does not apply"),
        (["infer", "brusselator", "a.png", "--method", "scil", "--sampler", "nuts"], "surrogate"),
    ],
)
def test_mistakes_get_one_line_and_no_traceback(command, words, message):
    code, _, err = command(*words)
    assert code == 1 and message in err and len(err.splitlines()) == 1


def test_compare_ranks_models_and_writes_each_fit(command, tmp_path):
    np.save("data.npy", jaxcil.simulate(LINE).patterns)
    words = "own.py:Line,own.py:Line data.npy --set line-2.nu2=0.016 --no-continuum"
    code, out, err = command("compare", *words.split(), "--simulations", "1500", "--out", "both")
    assert code == 0 and "Line is favoured" in out and "Line-2, 2 of 2" in err
    found = jaxcil.load(tmp_path / "both" / "comparison.nc")
    record = json.loads((tmp_path / "both" / "comparison.json").read_text())
    assert record["best"] == found.best == "Line" and record["probabilities"] == found.probabilities
    assert Image.open(tmp_path / "both" / "comparison.png").width > 500
    assert jaxcil.load(tmp_path / "both" / "fits" / "Line-2" / "fit.nc").model.nu2 == 0.016


def test_an_option_of_compare_goes_to_the_models_that_it_suits():
    fitted, fixed = ["L", "schnakenberg.a=0.1:0.2"], ["B=7", "initial.amplitude=0.5"]
    seen = jaxcil.Observation(components=["w"])
    first, second = parse_candidates("brusselator,schnakenberg", fitted, fixed, None, seen).values()
    assert first.prior == {"A": (3, 6), "L": None} and second.prior == {"L": None, "a": (0.1, 0.2)}
    assert first.model.B == 7 and second.model.initial.amplitude == 0.5
    assert (first.observation.components, second.observation.components) == (("w",), None)
    with pytest.raises(ValueError, match="applies to no candidate. Schnakenberg has a, b"):
        parse_candidates("brusselator,schnakenberg", ["schnakenberg.B"], None, None, seen)
    assert list(parse_candidates("brusselator,", None, None, None, seen)) == ["Brusselator"]
