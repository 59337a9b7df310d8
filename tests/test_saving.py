import dataclasses
import errno
import json
import os
import shutil
import signal
import time
from pathlib import Path

import arviz
import h5py
import numpy as np
import pytest
from small import LINE, ON_GRID, QUICK, SQUARE, start_python

import jaxcil
from jaxcil._problem.experiment import Experiment
from jaxcil._results.description import plain

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"
RELEASED_NOISE = {"class": "UniformNoise", "amplitude": 0.01}
CHAIN = jaxcil.methods.MCIL(chains=2, steps=20, population=8, generations=3)


def run(checkpoint=None, model=LINE, **options):
    data = options.pop("data") if "data" in options else jaxcil.simulate(LINE, 20).patterns
    defaults = {"method": QUICK, "observation": ON_GRID, "progress": False}
    return jaxcil.infer(model, data, checkpoint=checkpoint, **defaults | options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoint")
    return run(folder), folder


def test_a_saved_fit_comes_back_whole_and_opens_in_arviz(finished, tmp_path):
    fit, _ = finished
    fit.save(tmp_path / "fit.nc")
    assert plain(jaxcil.load(tmp_path / "fit.nc")) == plain(fit)
    table = arviz.summary(arviz.from_netcdf(tmp_path / "fit.nc"), round_to=6)
    assert float(table["mean"]["A"]) == pytest.approx(fit.samples["A"].mean(), abs=1e-4)


def test_a_fit_opens_without_its_model_class(finished, tmp_path):
    fit, _ = finished
    settings = fit.settings | {"model": fit.settings["model"] | {"class": "Absent"}}
    dataclasses.replace(fit, settings=settings).save(tmp_path / "fit.nc")
    loaded = jaxcil.load(tmp_path / "fit.nc")
    assert loaded.model is None and loaded.map == fit.map
    assert loaded.plot().get_suptitle().startswith("Absent")


def test_damaged_and_newer_fits_are_explained(finished, tmp_path):
    finished[0].save(path := tmp_path / "fit.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["jaxcil_format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade jaxcil"):
        jaxcil.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        jaxcil.load(path)


def test_a_full_disk_leaves_the_old_file(finished, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "fit.nc").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="Free some space"):
        finished[0].save(tmp_path / "fit.nc")
    assert contents(tmp_path) == {"fit.nc": b"old"}


def test_an_unwritable_folder_is_reported_before_any_work(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(Experiment, "many", None)
    with pytest.raises(OSError, match="Cannot write"):
        run(tmp_path / "file" / "run")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_fit(finished, how, tmp_path):
    code = """
import signal, sys, jaxcil, small
signal.signal(signal.SIGINT, signal.default_int_handler)
data = jaxcil.simulate(small.LINE, 20).patterns
options = {"method": small.QUICK, "observation": small.ON_GRID, "checkpoint": sys.argv[1]}
jaxcil.infer(small.LINE, data, **options)
"""
    process = start_python(code, tmp_path)
    while len(list(tmp_path.glob("*.npz"))) < 2 and process.poll() is None:
        time.sleep(0.005)
    process.send_signal(how)
    process.communicate(timeout=60)
    assert process.returncode != 0 and len(list(tmp_path.glob("*.npz"))) >= 2
    assert plain(run(tmp_path)) == plain(finished[0])


def test_a_finished_chain_extends_to_the_longer_one(tmp_path):
    shorter = dataclasses.replace(CHAIN, printed=True)
    longer = dataclasses.replace(shorter, steps=35)
    run(tmp_path, method=shorter)
    assert json.dumps(plain(run(tmp_path, method=longer))) == json.dumps(plain(run(method=longer)))


class Brusselator(jaxcil.models.Brusselator):
    def diffusion(self):
        return self.nu1, 2 * self.nu2


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda: {"data": jaxcil.simulate(LINE, 20, key=1).patterns}, "data checksum"),
        (lambda: {"model": LINE.replace(nu1=0.002)}, "model nu1 was 0.0016 and is now 0.002"),
        (lambda: {"model": Brusselator(grid=LINE.grid, t_end=30.0)}, "model equations"),
        (lambda: {"prior": {"A": (3, 7), "B": (5, 10)}}, "prior A high"),
        (lambda: {"prior": {"B": (5, 10), "A": (3, 6)}}, "order"),
        (lambda: {"key": 1}, "key"),
        (lambda: {"observation": None}, "observation continuum was False"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_kept(finished, change, named):
    _, folder = finished
    before = contents(folder)
    with pytest.raises(ValueError, match=named):
        run(folder, **change())
    assert contents(folder) == before


def test_a_format_1_fit_opens():
    fit = jaxcil.load(FORMAT_1 / "fit.nc")
    assert fit.summary() + "\n" == (FORMAT_1 / "summary.txt").read_text()
    assert fit.model.grid.shape == (48,) and fit.prior["B"] == jaxcil.priors.LogUniform(6, 9)


@pytest.mark.parametrize(
    ("name", "method"), [("emulated", jaxcil.methods.Emulated(simulations=600)), ("mcil", CHAIN)]
)
def test_a_format_1_checkpoint_resumes(name, method, tmp_path, monkeypatch):
    saved, simulated, many = jaxcil.load(FORMAT_1 / "fit.nc"), [], Experiment.many

    def counting(self, values, keys, **options):
        simulated.append(len(keys))
        return many(self, values, keys, **options)

    monkeypatch.setattr(Experiment, "many", counting)
    shutil.copytree(FORMAT_1 / name, tmp_path / name)
    features = ["moments"] if name == "emulated" else ["L2"]
    options = {"prior": {"B": (6, 9)}, "method": method, "features": features}
    fit = run(tmp_path / name, data=saved.data, observation=None, **options)
    assert "as in the checkpoint from jaxcil 0.1.0" in fit.assumptions[1]
    assert fit.map["B"] == pytest.approx(saved.map["B"], rel=0.03)
    assert name == "emulated" or fit.settings["method"]["printed"]
    assert sum(simulated) == len(fit.predicted)
    assert np.isfinite(fit.samples["B"]).all()


def test_a_format_1_checkpoint_of_scaled_data_keeps_its_features(tmp_path, monkeypatch):
    def stop(simulators, method):
        raise InterruptedError(simulators[0].features.chosen[:6][-1])

    monkeypatch.setattr("jaxcil._workflows.inference.fit_within", stop)
    data = np.cos(np.arange(32) / 2) ** 2 * np.ones((1, 2, 32, 1))
    with pytest.raises(InterruptedError, match="coarse"):
        run(None, SQUARE, data=data)
    with pytest.raises(InterruptedError):
        run(tmp_path, SQUARE, data=data, features=["values", "gradients", "spectrum", "moments"])
    manifest = json.loads((tmp_path / "run.json").read_text())
    manifest["run"]["model"]["initial"] = RELEASED_NOISE
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"format_version": 1}))
    with pytest.raises(InterruptedError, match="moments"):
        run(tmp_path, SQUARE, data=data, observation=None)


def test_a_format_1_checkpoint_of_another_meaning_is_left_beside_a_new_one(tmp_path, capsys):
    shutil.copytree(FORMAT_1 / "emulated", folder := tmp_path / "run")
    before, data = contents(folder), jaxcil.load(FORMAT_1 / "fit.nc").data
    options = {"data": data, "observation": jaxcil.Observation(continuum=True)}
    fit = run(folder, **options)
    assert "starts afresh" in capsys.readouterr().err and "afresh" in fit.assumptions[1]
    assert contents(folder) == before and fit.diagnostics["continuum"] is True
    afresh = contents(folder / "corrected")
    assert plain(run(folder, **options)) == plain(fit)
    assert contents(folder / "corrected") == afresh and not capsys.readouterr().err


def test_a_format_1_checkpoint_of_a_picture_keeps_its_camera(tmp_path, monkeypatch):
    def stop(simulators, method):
        raise InterruptedError(f"drawn: {simulators[0].problem.experiment.camera.drawn}")

    monkeypatch.setattr("jaxcil._workflows.inference.fit_within", stop)
    picture = np.uint8(100 + 90 * np.outer(*[np.cos(np.arange(32) * 0.7)] * 2))
    released = dataclasses.replace(ON_GRID, gamma=1, stretch=0, mottling=0)
    with pytest.raises(InterruptedError):
        run(tmp_path, SQUARE, data=picture, observation=released)
    manifest = json.loads((tmp_path / "run.json").read_text())
    for name in ("gamma", "stretch", "mottling", "continuum"):
        del manifest["run"]["observation"][name]
    manifest["run"]["model"]["initial"] = RELEASED_NOISE
    (tmp_path / "run.json").write_text(json.dumps(manifest | {"format_version": 1}))
    with pytest.raises(InterruptedError, match=r"drawn: \(\)"):
        run(tmp_path, SQUARE, data=picture)
    with pytest.raises(InterruptedError, match="gamma"):
        run(tmp_path, SQUARE, data=np.ma.array(picture, mask=picture > 185))
    assert (tmp_path / "corrected" / "run.json").exists()


class Own(jaxcil.models.ReactionDiffusion):
    components = ("v", "w")

    B: float = 7.0
    unit: float = 1.0
    rate: float = 1.0

    def diffusion(self):
        return 0.0016 * self.rate, 0.0132 * self.rate

    def kinetics(self, v, w):
        exchange = (v / self.unit) ** 2 * w - self.B * v
        return self.rate * (4.5 * self.unit - v + exchange), -self.rate * exchange


class Timed(jaxcil.models.Brusselator):
    def kinetics(self, v, w, t=0.0):
        return super().kinetics(v + 1e-3 * t, w)


class Layered(jaxcil.models.Brusselator):
    def diffusion(self):
        return self.nu1 * np.linspace(1, 2, 48), self.nu2


@pytest.mark.parametrize(
    ("model", "periodic", "said"),
    [
        (Own(unit=1e-6), False, "units"),
        (Own(rate=1e-5), False, "another steady state"),
        (Timed(), False, "time at zero"),
        (Layered(), False, "conserve mass"),
        (LINE, [False], "periodic on both axes"),
    ],
)
def test_a_format_1_checkpoint_of_a_model_that_was_misread_starts_afresh(
    model, periodic, said, tmp_path, monkeypatch, capsys
):
    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr("jaxcil._workflows.inference._statistics", stop)
    manifest = json.loads((FORMAT_1 / "emulated" / "run.json").read_text())
    manifest["run"]["model"]["grid"]["periodic"] = periodic
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(InterruptedError):
        run(tmp_path, model.replace(grid=LINE.grid), prior={"B": (6, 9)})
    message = capsys.readouterr().err
    assert said in message and "starts afresh" in message


def test_a_format_1_checkpoint_of_very_large_values_starts_afresh(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxcil._workflows.inference._statistics", None)
    shutil.copy(FORMAT_1 / "emulated" / "run.json", tmp_path)
    with pytest.raises(TypeError):
        run(tmp_path, data=1e9 * jaxcil.simulate(LINE).patterns)
    assert "grey levels" in capsys.readouterr().err


def test_a_format_1_checkpoint_of_a_users_model_keeps_its_noise_and_tolerance(
    tmp_path, monkeypatch
):
    def stop(problems, *_):
        model, stepping = problems[0].experiment.model, problems[0].experiment.stepping
        raise StopIteration((type(model.initial), float(stepping.atol), stepping.max_steps))

    monkeypatch.setattr("jaxcil._workflows.inference._statistics", stop)
    shutil.copy(FORMAT_1 / "emulated" / "run.json", tmp_path)
    with pytest.raises(StopIteration) as caught:
        run(tmp_path, Own(grid=LINE.grid), prior={"B": (6, 9)})
    assert caught.value.value == (jaxcil.initial.UniformNoise, 1e-4, 4096)


def test_a_grid_with_edges_of_two_kinds_comes_back_from_a_file(finished, tmp_path):
    model = SQUARE.replace(grid=jaxcil.Grid((8, 8), periodic=(True, False)))
    settings = finished[0].settings | {"model": plain(model)}
    dataclasses.replace(finished[0], settings=settings, map={}).save(tmp_path / "fit.nc")
    assert jaxcil.load(tmp_path / "fit.nc").model == model


def test_a_spectral_grid_comes_back_from_a_file(finished, tmp_path):
    model = LINE.replace(grid=jaxcil.Grid(48, spectral=True))
    settings = finished[0].settings | {"model": plain(model)}
    dataclasses.replace(finished[0], settings=settings).save(tmp_path / "fit.nc")
    assert jaxcil.load(tmp_path / "fit.nc").model.grid == model.grid
    assert not jaxcil.load(FORMAT_1 / "fit.nc").model.grid.spectral
