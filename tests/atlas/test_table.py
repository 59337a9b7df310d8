import numpy as np
import pytest
from runs import count_simulations
from small import EXACT, LINE, ON_GRID, QUICK

import jaxcil
from jaxcil._atlas.table import SKIPPED, Recipe, tabulate
from jaxcil._problem.description import plain
from jaxcil._problem.posing import pose
from jaxcil._runtime.progress import Progress
from jaxcil._runtime.store import Store

DATA = np.cos(np.arange(96.0).reshape(1, 2, 48))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_DIR", str(tmp_path))


def recipe(model=LINE, prior=None, **options):
    (problem,) = pose(model, DATA, prior, EXACT, **options)
    return Recipe(problem.experiment.solver, problem.space)


def table(count, *arguments):
    return tabulate(recipe(*arguments), count, Store(), Progress(False))


def test_a_longer_table_reuses_a_shorter_one_and_is_the_same(monkeypatch):
    simulated = count_simulations(monkeypatch)
    short, long, again = table(100), table(400), table(70)
    assert sum(simulated) == 400 and [t.solved for t in (short, long, again)] == [100, 400, 70]
    monkeypatch.setenv("JAXCIL_CACHE_GB", "0")
    for ours, theirs in zip([*long, *long.first(70)], [*table(400), *again]):
        np.testing.assert_array_equal(ours, theirs)


def test_the_points_are_even_and_only_stable_ones_are_skipped():
    found = table(400)
    assert np.ptp(np.histogram2d(*found.x[:512].T, bins=8, range=[(-1, 1)] * 2)[0]) == 0
    A, B = recipe().space.values(found.x[found.status == SKIPPED]).T
    assert len(A) > 100 and np.all((1 + A * np.sqrt(LINE.nu1 / LINE.nu2)) ** 2 > B)


def test_nothing_is_skipped_if_large_noise_forms_patterns_that_theory_does_not_see():
    slow = LINE.replace(t_end=1.5, **{"initial.amplitude": 3.0})
    found = table(100, slow, {"B": (2.0, 6.0)})
    assert found.stable[found.formed].any() and found.solved == len(found.x)


GAIN = 1.0


class Global(jaxcil.models.Brusselator):
    def kinetics(self, v, w):
        return [GAIN * rate for rate in super().kinetics(v, w)]


def test_everything_that_matters_is_in_the_name():
    own = Global(grid=LINE.grid, t_end=30.0)
    recipes = [
        recipe(),
        recipe(LINE.replace(nu1=0.0015)),
        recipe(LINE.replace(L=1.1)),
        recipe(LINE.replace(initial=jaxcil.initial.GaussianNoise())),
        recipe(prior={"A": (3, 6), "B": (5, 9)}),
        recipe(prior={"B": (5, 10), "A": (3, 6)}),
        recipe(tolerance=1e-4),
        recipe(solver=jaxcil.ROCK2()),
        recipe()._replace(key=(0, 1)),
        recipe(own),
    ]
    assert len({each.name() for each in recipes}) == len(recipes)
    assert recipe(LINE.replace(A=99.0)).name() == recipes[0].name()


def test_an_edit_within_one_process_meets_neither_old_solves_nor_old_compiled_code(monkeypatch):
    own = Global(grid=LINE.grid, t_end=30.0)
    before = table(32, own)
    monkeypatch.setitem(globals(), "GAIN", 1.5)
    assert not np.array_equal(table(32, own).fields[0], before.fields[0])


def test_an_atlas_of_a_line_is_the_first_round_of_its_fits(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_GB", "0")
    prior, data = {"B": (6.5, 9)}, jaxcil.simulate(LINE.replace(B=7.5)).patterns
    jaxcil.train(LINE, prior=prior, observation=ON_GRID, progress=False).save(tmp_path / "a.nc")
    atlas, simulated = jaxcil.load(tmp_path / "a.nc"), count_simulations(monkeypatch)
    fit = jaxcil.infer(atlas, data, method=QUICK, progress=False)
    assert atlas.simulations == 512 and "further rounds" in " ".join(repr(atlas).split())
    assert sum(simulated) == fit.simulations - 120
    direct = jaxcil.infer(
        LINE, data, prior=prior, observation=ON_GRID, method=QUICK, progress=False
    )
    assert plain(direct) == plain(fit)
