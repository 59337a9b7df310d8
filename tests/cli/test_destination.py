"""What a command may replace. A saved fit stands in for the work, behind a real checkpoint."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from PIL import Image
from runs import FIXTURES

import jaxcil
from jaxcil._runtime.checkpoint import opened
from jaxcil._runtime.manifest import Identity
from jaxcil._workflows import inference

INFER = "infer", "brusselator", "gel.png"


@pytest.fixture
def runs(command, monkeypatch):
    """Each run's checkpoint, and then anything that is to happen during the next."""
    fit, seen = jaxcil.load(FIXTURES / "0.1.0/fit.nc"), []

    def infer(_, data, checkpoint, **__):
        with opened(checkpoint, lambda: Identity({"data": float(data.patterns.sum())}, {})):
            if seen and callable(seen[-1]):
                seen.pop()()
            seen.append(checkpoint)
        fit.settings["versions"]["jaxcil"] = jaxcil.__version__
        fit.assumptions[:] = [f"run {len(seen)}"]
        return fit

    monkeypatch.setattr(inference, "infer", infer)
    monkeypatch.setattr(jaxcil.Fit, "plot", lambda _: plt.figure())
    shutil.copy(FIXTURES / "0.1.0/data.png", "gel.png")
    return seen


def files():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("demo --out .", "gel.jpg"),
        ("simulate brusselator", "patterns.png"),
        ("inspect gel.png --out [a].png", "[a].png"),
        ("train brusselator --out a.nc", "a.nc"),
        ("infer brusselator gel.png --out .", "summary.txt"),
        ("infer brusselator gel.png --out . --figures pdf", "figures/posterior.pdf"),
        ("compare brusselator,schnakenberg gel.png --out .", "fits/Brusselator/fit.nc"),
        ("study brusselator gel.png --out .", "effects.csv"),
        ("map brusselator gel.png --out .", "map.png"),
    ],
)
def test_every_command_stops_at_a_file_in_its_way(words, name, command, runs):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text("mine")
    before, (code, _, err) = files(), command(*words.split())
    assert code == 1 and f"{name} already exists" in err and "--overwrite" in err
    assert files() == before


def test_only_the_same_run_replaces_its_results_and_only_as_it_left_them(command, runs):
    command(*INFER)
    assert "already exists" in command(*INFER, "--out", "jaxcil-fit")[2]
    for more in ([], [], ["--quiet", "--steps", "900"]):
        assert command(*INFER, "--out", "run", *more)[0] == 0
    assert "run 4" in Path("run/summary.txt").read_text()
    assert "already exists" in command(*INFER, "--out", "run", "--key", "1")[2]
    Path("run/methods.txt").write_text("as edited")
    assert "methods.txt already exists" in command(*INFER, "--out", "run")[2]
    assert len(runs) == 4 and Path("run/methods.txt").read_text() == "as edited"


def test_other_data_need_overwrite_which_spares_the_inputs(command, runs):
    command(*INFER, "--out", "run")
    with Image.open("gel.png") as image:
        image.crop((0, 0, 30, 30)).save("gel.png")
    before = files()
    assert "another run" in command(*INFER, "--out", "run")[2] and files() == before
    assert command(*INFER, "--out", "run", "--overwrite")[0] == 0
    assert "run 2" in Path("run/summary.txt").read_text()
    assert "as an input" in command("inspect", "gel.png", "--out", "./gel.png", "--overwrite")[2]
    shutil.rmtree("run/checkpoint")  # which vouched for the data
    assert "already exists" in command(*INFER, "--out", "run")[2]


def test_a_file_that_comes_during_the_run_is_kept_and_so_is_the_result(command, runs):
    runs.append(lambda: Path("run/fit.nc").write_text("mine"))
    code, out, _ = command(*INFER, "--out", "run")
    assert code == 0 and "fit-2.nc" in out and Path("run/fit.nc").read_text() == "mine"
    assert jaxcil.load("run/fit-2.nc").assumptions == ["run 1"]


def test_the_results_of_another_releases_run_are_moved_aside(command, runs):
    Path("run/checkpoint").mkdir(parents=True)
    old = {
        "checkpoint/run.json": '{"format_version": 2}',
        "summary.json": '{"settings": {"versions": {"jaxcil": "0.2.0"}}}',
        "fit.nc": "old",
    }
    for name, content in old.items():
        Path("run", name).write_text(content)
    for _ in range(2):
        assert command(*INFER, "--out", "run")[0] == 0
    for name, content in old.items():
        assert Path("run", "" if "/" in name else "earlier", name).read_text() == content
    assert jaxcil.load("run/fit.nc").assumptions == ["run 2"]
