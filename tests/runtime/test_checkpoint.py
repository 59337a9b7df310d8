import dataclasses
import errno
import json
import shutil
import signal
import time

import numpy as np
import pytest
from runs import CHAIN, contents, count_simulations, findings, run
from small import LINE, QUICK, start_python

import jaxcil
from jaxcil._files.reading import measure
from jaxcil._problem.simulator import Solver
from jaxcil._runtime.checkpoint import opened
from jaxcil._workflows.candidates import candidate_for
from jaxcil._workflows.planning import plan, problems_of
from jaxcil._workflows.settings import Options


def test_an_unwritable_folder_is_reported_before_any_work(tmp_path, no_simulations):
    (tmp_path / "file").touch()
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
    assert findings(run(tmp_path)) == findings(finished[0])


def test_a_finished_chain_extends_to_the_longer_one(tmp_path):
    shorter = dataclasses.replace(CHAIN, printed=True)
    longer = dataclasses.replace(shorter, steps=35)
    run(tmp_path, method=shorter)
    assert json.dumps(findings(run(tmp_path, method=longer))) == json.dumps(
        findings(run(method=longer))
    )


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


@pytest.mark.parametrize("release", [{"format_version": 1}, {"format_version": 2}, {"jaxcil": "9"}])
def test_another_releases_checkpoint_is_left_beside_a_new_one(release, finished, tmp_path, capsys):
    manifest = json.loads((finished[1] / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(manifest | release))
    (tmp_path / "saved-search-1-0.npz").write_bytes(b"theirs")
    before = contents(tmp_path)
    assert findings(run(tmp_path)) == findings(finished[0]) and contents(tmp_path) == before
    assert "another release" in (said := capsys.readouterr().err) and "starts afresh" in said
    assert (
        contents(tmp_path / f"jaxcil-{jaxcil.__version__}").keys() == contents(finished[1]).keys()
    )


def test_a_folder_in_use_is_left_to_its_run(finished, tmp_path):
    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    code = """
import pathlib, sys, time
from jaxcil._runtime.lock import locked
with locked(folder := pathlib.Path(sys.argv[1])):
    (folder / ".saved-next.npz.1.partial").touch()
    print("locked", flush=True)
    time.sleep(300)
"""
    other = start_python(code, tmp_path)
    try:
        assert other.stdout.readline() == "locked\n"
        before = contents(tmp_path)
        with pytest.raises(OSError, match="in use by another run"):
            run(tmp_path)
        assert contents(tmp_path) == before
    finally:
        other.kill()
        other.communicate()
    assert findings(run(tmp_path)) == findings(finished[0]) and not list(tmp_path.glob(".*partial"))


def test_on_a_disk_without_locks_a_killed_run_leaves_none(finished, tmp_path, capsys, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    (tmp_path / ".lock").write_text("4242\nanother-host\n")
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    assert findings(run(tmp_path)) == findings(finished[0])
    assert "cannot be locked" in capsys.readouterr().err


def test_files_whose_manifest_is_gone_serve_only_their_own_run(finished, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise InterruptedError

    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.json").unlink()
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(Solver, "solve", stop)
        run(tmp_path, model=(other := LINE.replace(nu1=0.0015)))
    assert findings(run(tmp_path, model=other)) == findings(run(model=other))
    assert before.items() <= contents(tmp_path).items()
    (tmp_path / "run.json").unlink()
    simulated = count_simulations(monkeypatch)
    assert findings(run(tmp_path)) == findings(finished[0]) and sum(simulated) == 16
    first, second = sorted(tmp_path.glob("saved-batch-1-table.*"))
    first.replace(spare := tmp_path / "spare"), second.replace(first), spare.replace(second)
    with pytest.raises(ValueError, match="batch-1-table.* is from another run"):
        run(tmp_path)


def test_a_repeat_is_paired_only_with_its_own_simulation(finished, tmp_path, capsys):
    shutil.copytree(finished[1], tmp_path, dirs_exist_ok=True)
    path = min(tmp_path.glob("saved-batch-*-0.*"))
    with np.load(path) as stored:
        np.savez(path, **{k: v[::-1] if v.ndim else v for k, v in dict(stored).items()})
    assert (
        findings(run(tmp_path)) == findings(finished[0])
        and "other points" in capsys.readouterr().err
    )


def other_stream(patch):
    patch.setattr(np.random, "default_rng", lambda s: np.random.Generator(np.random.MT19937(s)))


def other_search(patch):
    patch.setattr("jaxcil.cil._evolution._CROSSOVER", 0.3)


@pytest.mark.parametrize("change", [other_stream, other_search])
def test_costs_are_never_attached_to_other_points(change, tmp_path, monkeypatch, capsys):
    chain = dataclasses.replace(CHAIN, printed=True)
    original, before = run(tmp_path, method=chain), contents(tmp_path)
    capsys.readouterr()
    change(monkeypatch)
    resumed = json.dumps(findings(run(tmp_path, method=chain)))
    assert "other points" in capsys.readouterr().err
    assert resumed == json.dumps(findings(run(method=chain))) != json.dumps(findings(original))
    simulated = count_simulations(monkeypatch)
    assert json.dumps(findings(run(tmp_path, method=chain))) == resumed and sum(simulated) == 16
    assert before.items() <= contents(tmp_path).items() and not capsys.readouterr().err


def identity(data):
    candidate, options = candidate_for(LINE, None, None), Options.of(QUICK)
    problems = problems_of(candidate, measure(data, LINE, None), options)
    return plan(candidate, problems, options).identity


def test_the_same_values_as_a_picture_are_another_run(tmp_path):
    levels = np.uint8(100 + 90 * np.cos(np.arange(48) * 0.7))
    with opened(tmp_path, identity(levels)) as store:
        store.save("work", {"x": np.zeros(1)})
    refused = pytest.raises(ValueError, match="the files were pictures was True")
    with refused, opened(tmp_path, identity(jaxcil.read_patterns(levels))):
        pass
