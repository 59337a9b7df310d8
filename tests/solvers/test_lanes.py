import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small import LINE, SQUARE

import jaxcil
from jaxcil import Grid, Status, models
from jaxcil._runtime import batching
from jaxcil._solvers.batches import with_array_parameters
from jaxcil._solvers.lanes import _PAIRS, integrate_all
from jaxcil._solvers.solve import _distinct, trajectory
from jaxcil._solvers.stepping import Stepping

TORUS = SQUARE.replace(grid=Grid((16, 24), periodic=True, spectral=True), L=0.4)


def in_lanes(monkeypatch, lanes=3):
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    monkeypatch.setattr(batching, "_LARGEST_CHUNK", 8)
    monkeypatch.setattr(batching, "lanes", lambda size: lanes)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (TORUS, {}),
        (LINE, {"solver": jaxcil.ROCK2(), "steady_rate": 1e-2}),
        (LINE, {"solver": jaxcil.TRBDF2()}),
        (LINE, {"max_steps": 7}),
        (models.SwiftHohenberg(grid=Grid((16, 16), periodic=True), L=12.0), {}),
    ],
    ids=["lagged", "ROCK2", "TRBDF2", "out of steps", "exponential"],
)
def test_lanes_take_the_steps_that_diffrax_does(model, options, monkeypatch, float64):
    expected = jaxcil.simulate(model, 11, **options)
    in_lanes(monkeypatch)
    found = jaxcil.simulate(model, 11, **options)
    np.testing.assert_allclose(found.patterns, expected.patterns, atol=1e-6)
    for mine, theirs in zip(found[1:], expected[1:]):
        np.testing.assert_array_equal(mine, theirs)


def test_a_stiff_lane_and_a_failing_one_change_no_other(monkeypatch):
    in_lanes(monkeypatch)
    run = jax.jit(jax.vmap(lambda nu2: jaxcil.simulate(LINE.replace(nu2=nu2))))
    usual = LINE.nu2 * jnp.linspace(1, 2, 7)
    calm, upset = run(usual), run(usual.at[2].multiply(300).at[4].set(jnp.nan))
    others = np.array([0, 1, 3, 5, 6])
    np.testing.assert_array_equal(upset.patterns[others], calm.patterns[others])
    assert upset.rhs_evaluations[2] > 10 * calm.rhs_evaluations[2]
    assert upset.status[2] == Status.FINISHED and upset.status[4] == Status.DIVERGED


def test_lanes_are_kept_busy_and_padding_is_passed_over(monkeypatch):
    in_lanes(monkeypatch, 4)
    model = with_array_parameters(TORUS.replace(L=0.3))
    stepping, y0 = Stepping.choose(model), model.initial_state(jax.random.key(0))
    ages = jnp.asarray(np.random.default_rng(0).uniform(50, 200, 48))

    @jax.jit
    def run(distinct):
        each = lambda i: trajectory(model.replace(t_end=ages[i]), y0, stepping)  # noqa: E731
        return integrate_all(each, len(ages), distinct)

    (endings, turns), (padded, few_turns) = run(48), run(4)
    np.testing.assert_array_equal(endings.t, ages)
    assert 1 < 4 * turns * 2 * _PAIRS / endings.history.evaluations.sum() < 1.45
    np.testing.assert_array_equal(padded.t, ages[np.minimum(np.arange(48), 3)])
    assert few_turns < turns / 6


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1], [1], 1),
        ([1, 1, 1], [2, 2, 2], 1),
        ([1, 1, 2, 2], [0, 0, 0, 0], 3),
        ([1, 1], [0, 3], 2),
    ],
)
def test_only_a_tail_of_copies_counts_as_padding(first, second, expected):
    assert _distinct([jnp.array(first), jnp.array(second)[:, None] * jnp.arange(3)]) == expected


def test_lanes_work_inside_another_batch_and_under_a_derivative(monkeypatch, float64):
    def spread(B):
        return jaxcil.simulate(LINE.replace(B=B), 4, t_end=5.0).patterns[:, 0].std()

    def both():
        return jax.jit(jax.vmap(spread))(jnp.array([7.0, 8.0])), jax.jit(jax.jacfwd(spread))(7.0)

    expected = both()
    in_lanes(monkeypatch)
    np.testing.assert_allclose(np.hstack(both()), np.hstack(expected), rtol=1e-6)
