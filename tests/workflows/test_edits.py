"""A checkpoint notices an edit to the user's code, and takes nothing else for one."""

import functools
import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import contents, run
from small import LINE, output_of, start_python

import jaxcil


def power(pattern, exponent):
    return jnp.mean(jnp.abs(pattern) ** exponent, axis=1)


def call(cap=None, shown=1.0, start=1.0, noise=0.01, exponent=3, floor=-99.0):
    """Every class and function keeps its name and its fields, whatever is edited."""

    class Law(jaxcil.initial.InitialCondition):
        def sample(self, key, steady, grid):
            return steady + noise * jax.random.uniform(key, steady.shape)

    class Own(jaxcil.models.Brusselator):
        def kinetics(self, v, w):
            return super().kinetics(v if cap is None else jnp.minimum(v, cap), w)

        def pattern(self, y):
            return shown * y

        def steady_state(self):
            return start * self.A, self.B / self.A

    def peak(pattern):
        return jax.nn.relu(pattern - floor).max(axis=1)

    features = ["moments", peak, functools.partial(power, exponent=exponent)]
    return {"model": Own(grid=LINE.grid, t_end=30.0, initial=Law()), "features": features}


def opens(folder, **options):
    """Whether the run got as far as simulating, and with stored results."""

    def stop(runners, method):
        store = runners[0]._checkpoint
        store.save("anything", {})
        raise StopIteration(store.resumed)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(StopIteration) as stopped:
        patch.setattr("jaxcil._workflows.fitting.fit_within", stop)
        run(folder, **options)
    return stopped.value.value


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    assert not opens(folder := tmp_path_factory.mktemp("started"), **call())
    return folder


def as_from_another_jax(started, folder):
    shutil.copytree(started, folder)
    (path,) = folder.glob("code.*.json")
    record = json.loads(path.read_text())
    for prints in record["code"].values():
        for how in [how for how in prints if how.startswith("trace")]:
            prints[how.replace(jax.__version__, "0.0.1")] = prints.pop(how)[::-1]
    path.write_text(json.dumps(record))
    return folder


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        ({"cap": 12.0}, "the model equations"),
        ({"shown": 1.01}, "the model's pattern"),
        ({"start": 1.01}, "the model's steady_state"),
        ({"noise": 0.02}, "the initial law"),
        ({"floor": -98.0}, r"feature 2 \(peak\)"),
        ({"exponent": 4}, "feature 3"),
    ],
)
def test_an_edit_is_refused_under_any_jax(started, edit, named, tmp_path):
    for folder in (started, as_from_another_jax(started, tmp_path / "run")):
        before = contents(folder)
        with pytest.raises(
            ValueError, match=f"another run: there was an edit to {named}[^;]*It was"
        ):
            opens(folder, **call(**edit))
        assert contents(folder) == before


def test_another_jax_is_no_edit_and_from_then_on_every_edit_shows(started, tmp_path, capsys):
    folder = as_from_another_jax(started, tmp_path / "run")
    assert opens(folder, **call()) and "compared only by their values" in capsys.readouterr().err
    assert opens(folder, **call()) and not capsys.readouterr().err
    with pytest.raises(ValueError, match="edit to the model equations"):
        opens(folder, **call(cap=1e30))  # which no sample state reaches


def test_another_process_sees_no_edit(started):
    code = "import sys, workflows.test_edits as t; print(t.opens(sys.argv[1], **t.call()))"
    assert output_of(start_python(code, started, PYTHONHASHSEED="1")).strip() == "True"


def test_an_edit_to_an_array_that_a_feature_closes_over_is_refused(tmp_path):
    weights = np.ones(48)
    options = {"features": [lambda pattern: pattern @ weights]}
    opens(tmp_path, **options)
    weights = weights + 1e-5 * (np.arange(48) == 7)
    with pytest.raises(ValueError, match="edit to feature 1"):
        opens(tmp_path, **options)
