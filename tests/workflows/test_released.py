"""Fits and checkpoints that jaxcil 0.1.0 wrote."""

import dataclasses
import json
import shutil

import h5py
import numpy as np
import pytest
from runs import CHAIN, FORMAT_1, contents, count_simulations, run
from small import LINE, ON_GRID, SQUARE

import jaxcil
from jaxcil._results.description import plain
from jaxcil.initial import UniformNoise

RELEASED_NOISE = {"class": "UniformNoise", "amplitude": 0.01}


CALLS = {
    "array": (LINE, "data.npy", {"prior": {"B": (6, 9)}}),
    "picture": (SQUARE, "data.png", {"prior": {"mu_v": (0.25, 1)}}),
    "chain": (LINE, "data.npy", {"method": dataclasses.replace(CHAIN, steps=40)}),
}


def again(name, folder, **changes):
    """The call that made a fixture, on a copy of its checkpoint. Also the fit that it gave."""
    model, data, options = CALLS[name]
    if not folder.exists():
        shutil.copytree(FORMAT_1 / name / "checkpoint", folder)
    data = changes.pop("data", FORMAT_1 / name / data)
    fit = jaxcil.infer(model, data, checkpoint=folder, progress=False, **options | changes)
    return fit, jaxcil.load(FORMAT_1 / name / "fit.nc")


def assert_kept(name, folder):
    assert contents(FORMAT_1 / name / "checkpoint").items() <= contents(folder).items()


def assert_agree(fit, released, within):
    for name, draws in released.samples.items():
        assert fit.samples[name].mean() == pytest.approx(draws.mean(), abs=within * draws.std())
        assert fit.samples[name].std() == pytest.approx(draws.std(), rel=within)


@pytest.mark.parametrize("name", ["", *CALLS])
def test_a_format_1_fit_opens_whole(name, tmp_path):
    fit = jaxcil.load(path := FORMAT_1 / name / "fit.nc")
    assert fit.summary() + "\n" == (FORMAT_1 / name / "summary.txt").read_text()
    assert fit.model == CALLS.get(name, [LINE])[0].replace(**fit.map, initial=UniformNoise())
    with h5py.File(path) as file:
        record = json.loads(file.attrs["jaxcil_fit"])
        assert all(plain(getattr(fit, field)) == value for field, value in record.items())
        for group, draws in {"posterior": fit.samples, "nuisance": fit.nuisance}.items():
            assert set(draws) == set(file[group]) - {"chain", "draw"}
            assert all(np.array_equal(file[group][name], draws[name]) for name in draws)
        np.testing.assert_array_equal(file["observed_data/patterns"], fit.data)
        np.testing.assert_array_equal(file["predicted/patterns"], fit.predicted)
    assert fit.plot().axes
    fit.save(tmp_path / "fit.nc")
    assert plain(jaxcil.load(tmp_path / "fit.nc")) == plain(fit)


def test_a_default_fit_of_an_array_resumes_without_simulating_again(tmp_path, monkeypatch, capsys):
    simulated = count_simulations(monkeypatch)
    # 0.1.0 dropped the upper half of an integer key.
    fit, released = again("array", tmp_path / "run", key=2**32)
    assert sum(simulated) == 16 and not capsys.readouterr().err
    assert_agree(fit, released, 0.15)
    assert_kept("array", tmp_path / "run")


def test_a_chain_resumes_to_its_own_draws_and_goes_on(tmp_path):
    fit, released = again("chain", tmp_path / "run")
    assert all(np.allclose(fit.samples[k], draws) for k, draws in released.samples.items())
    assert_kept("chain", tmp_path / "run")
    longer, _ = again("chain", tmp_path / "run", method=dataclasses.replace(CHAIN, steps=45))
    np.testing.assert_allclose(longer.samples["B"][:, :31], fit.samples["B"][:, 1:])


@pytest.mark.long
def test_a_picture_starts_afresh_unless_it_is_read_as_it_was(tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch, pytest.raises(TypeError):
        patch.setattr("jaxcil._workflows.fitting.fit_within", None)
        again("picture", tmp_path / "run")
    assert "continuum=False resumes it" in capsys.readouterr().err
    assert (tmp_path / "run" / "corrected" / "run.json").exists()
    simulated = count_simulations(monkeypatch)
    fit, released = again("picture", tmp_path / "run", observation=ON_GRID)
    assert sum(simulated) < fit.simulations - 1000 and not capsys.readouterr().err
    assert_agree(fit, released, 0.5)
    assert_kept("picture", tmp_path / "run")


def test_a_file_that_is_now_read_otherwise_starts_afresh(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxcil._workflows.inference.plan", None)
    np.save(tmp_path / "a.npy", np.load(FORMAT_1 / "chain" / "data.npy")[:, ::-1])
    with pytest.raises(TypeError):
        again("chain", tmp_path / "run", data=tmp_path / "a.npy")
    assert "read these data otherwise" in capsys.readouterr().err


def test_a_search_without_points_starts_afresh_if_numpy_would_draw_others(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr("jaxcil._workflows.inference.plan", None)
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed: np.random.Generator(np.random.MT19937(seed))
    )
    with pytest.raises(TypeError):
        again("chain", tmp_path / "run")
    assert "NumPy would now draw others" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "method"), [("emulated", jaxcil.methods.Emulated(simulations=600)), ("mcil", CHAIN)]
)
def test_a_format_1_checkpoint_resumes(name, method, tmp_path, monkeypatch):
    saved, simulated = jaxcil.load(FORMAT_1 / "fit.nc"), count_simulations(monkeypatch)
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

    monkeypatch.setattr("jaxcil._workflows.fitting.fit_within", stop)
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


@pytest.mark.long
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

    monkeypatch.setattr("jaxcil._workflows.fitting.fit_within", stop)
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

    monkeypatch.setattr("jaxcil._workflows.inference.plan", stop)
    manifest = json.loads((FORMAT_1 / "emulated" / "run.json").read_text())
    manifest["run"]["model"]["grid"]["periodic"] = periodic
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    with pytest.raises(InterruptedError):
        run(tmp_path, model.replace(grid=LINE.grid), prior={"B": (6, 9)})
    message = capsys.readouterr().err
    assert said in message and "starts afresh" in message


def test_a_format_1_checkpoint_of_very_large_values_starts_afresh(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("jaxcil._workflows.inference.plan", None)
    shutil.copy(FORMAT_1 / "emulated" / "run.json", tmp_path)
    with pytest.raises(TypeError):
        run(tmp_path, data=1e9 * jaxcil.simulate(LINE).patterns)
    assert "grey levels" in capsys.readouterr().err


def test_a_format_1_checkpoint_of_a_users_model_keeps_its_noise_and_tolerance(
    tmp_path, monkeypatch
):
    def stop(posed):
        model, stepping = posed.problems[0].experiment.model, posed.problems[0].experiment.stepping
        raise StopIteration((type(model.initial), float(stepping.atol), stepping.max_steps))

    monkeypatch.setattr("jaxcil._workflows.inference.plan", stop)
    shutil.copy(FORMAT_1 / "emulated" / "run.json", tmp_path)
    with pytest.raises(StopIteration) as caught:
        run(tmp_path, Own(grid=LINE.grid), prior={"B": (6, 9)})
    assert caught.value.value == (jaxcil.initial.UniformNoise, 1e-4, 4096)


def test_the_settings_in_its_manual_still_hold():
    """Its other examples stand unchanged in today's manual, which `test_manual` runs."""
    seen = jaxcil.Observation(components=["v"], invert=False, blur=(0.5, 2.0), noise=0.01)
    literal = jaxcil.methods.MCIL(refresh=1.0)._settled()
    steadier = jaxcil.methods.SCIL(shrinkage=0.05, log_determinant=True, sampler="dram")._settled()
    assert (seen.components, seen.blur, literal.refresh) == (("v",), (0.5, 2.0), 1.0)
    assert (steadier.shrinkage, steadier.log_determinant, steadier.sampler) == (0.05, True, "dram")
