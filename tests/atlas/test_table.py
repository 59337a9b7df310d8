import numpy as np
import pytest
import scipy.stats
from runs import count_simulations, findings
from small import EXACT, LINE, ON_GRID, QUICK, SQUARE

import jaxcil
from jaxcil._atlas import screening
from jaxcil._atlas.table import SKIPPED, Recipe, tabulate
from jaxcil._problem.problem import as_simulated, pose, stepping_for
from jaxcil._problem.simulator import Solver
from jaxcil._problem.specimen import DISORDER, LENGTH, Disorder
from jaxcil._problem.transform import PriorTransform
from jaxcil._runtime.progress import Progress
from jaxcil._runtime.store import Store

DATA = np.cos(np.arange(96.0).reshape(1, 2, 48))


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_DIR", str(tmp_path))


def recipe(model=LINE, prior=None, **options):
    (problem,) = pose(model, DATA, prior, EXACT, **options)
    return Recipe(problem.simulator.solver, problem.transform)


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
    A, B = recipe().transform.values(found.x[found.status == SKIPPED]).T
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
    assert findings(direct) == findings(fit)


def test_where_patterns_are_rare_the_solves_go_there_and_keep_the_priors_weights(monkeypatch):
    monkeypatch.setattr(screening, "_MISSED", 0.3)  # so that weights matter
    prior = {"A": (3.0, 40.0), "B": (0.5, 6.5)}
    rare = recipe(LINE, prior)._replace(waves=5.0)
    found = tabulate(rare, 1500, Store(), Progress(False))
    A, B = np.exp(np.random.default_rng(0).uniform(*np.log([*prior.values()]).T, (10**6, 2))).T
    unstable = (1 + A * np.sqrt(LINE.nu1 / LINE.nu2)) ** 2 < B
    assert unstable.mean() < 0.015 and found.formed.sum() > 0.8 * found.solved
    assert len(found.x) < found.place[-1] / 2
    assert found.forming == pytest.approx(unstable.mean(), rel=0.15)
    drawn = rare.transform.values(found.patterns().x)
    for ours, theirs in zip(drawn.T, (A, B)):
        assert scipy.stats.ks_2samp(ours, theirs[unstable]).statistic < 0.08


def test_disorder_prints_a_third_of_the_patterns_at_most():
    model = SQUARE.replace(grid=jaxcil.Grid((16, 16), periodic=True, spectral=True), t_end=20.0)
    transform = PriorTransform({"nu2": (0.0001, 0.003), DISORDER: (-0.8, 0.8), LENGTH: (0.1, 1)})
    model = as_simulated(model, transform)
    stepping = stepping_for(model, None, None, None, True)
    solver = Solver(model, stepping, model.grid, np.array(1.0), Disorder.of(["nu2"], 2.0))
    found = tabulate(Recipe(solver, transform, waves=2.0), 600, Store(), Progress(False))
    assert found.stable.mean() > 0.75
    assert found.stable[32:][found.status[32:] != SKIPPED].mean() == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize(("level", "screened"), [(1, True), (0.2, False)])
def test_other_equations_are_screened_too_but_only_round_a_steady_state(level, screened):
    text = f"n' = div(grad(n) - chi*n*grad(c)); c' = lap(c) + n - c; n(0) = 1; c(0) = {level}"
    model = jaxcil.models.from_equations(f"{text}; chi in [0.1, 2]; L = 10", grid=LINE.grid)
    chi = np.array([0.3, 0.9, 1.3, 2.0])
    assert (
        screening.is_stable(recipe(model).solver, {"chi": chi}).tolist()
        == [screened] * 2 + [False] * 2
    )
