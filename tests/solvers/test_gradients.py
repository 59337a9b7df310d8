import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from small import LINE

import jaxcil
from jaxcil import RKC2, ROCK2, TRBDF2, Grid, models

TURING = models.Brusselator(grid=Grid(8), L=0.12, t_end=2.0)
CURVE = models.MechanoChemical(grid=Grid(8), L=2.0, t_end=0.5)


@pytest.mark.parametrize(
    ("model", "name", "solver"),
    [
        (TURING, "B", RKC2()),
        (TURING, "B", ROCK2()),
        (CURVE, "D", TRBDF2()),
        (TURING.replace(grid=Grid(8, spectral=True)), "B", RKC2()),
    ],
    ids=["RKC2", "ROCK2", "TRBDF2", "spectral"],
)
def test_both_modes_agree_with_finite_differences(model, name, solver, float64):
    rng = np.random.default_rng(0)
    y0 = model.initial_state(jax.random.key(0)) + rng.uniform(0, 0.1, (2, 8))
    direction, weights = rng.normal(size=(2, 2, 8))

    def outcome(x):
        changed = model.replace(**{name: model.parameters[name] + x[0]})
        run = jaxcil.simulate(
            changed, y0=y0 + x[1] * direction, solver=solver, rtol=1e-9, max_steps=60000
        )
        return jnp.sum(weights * run.patterns[0])

    expected = [(outcome(step) - outcome(-step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    for mode in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(jax.jit(mode(outcome))(jnp.zeros(2)), expected, rtol=1e-4)


def test_jit_and_vmap_give_the_same_patterns_as_a_direct_call():
    values = jnp.array([6.9, 7.3])
    batched = jax.jit(jax.vmap(lambda B: jaxcil.simulate(LINE.replace(B=B), 2, key=5).patterns))(
        values
    )
    direct = [jaxcil.simulate(LINE.replace(B=B), 2, key=5).patterns for B in values]
    np.testing.assert_allclose(batched, direct, atol=0.02)


def test_a_float64_solver_under_a_float32_trace_names_the_cure():
    with pytest.raises(ValueError, match="enable_x64"):
        jax.jit(lambda B: jaxcil.simulate(LINE.replace(B=B), solver=ROCK2()).patterns)(7.0)


@pytest.mark.long
def test_optax_refines_an_estimate_on_the_smoothed_cost():
    data = jaxcil.simulate(LINE, 60, key=1).patterns
    method = jaxcil.methods.CIL(smoothing=1.0, average=True, shrinkage=0.2)
    cost = jaxcil.cil.cost(LINE, data, method=method)
    slope = jax.jit(jax.jacfwd(lambda B, key: jnp.log(cost({"B": B}, key))))
    optimiser, B = optax.adam(optax.linear_schedule(0.05, 0.0, 30)), jnp.array(7.3)
    state = optimiser.init(B)
    for step in range(30):
        update, state = optimiser.update(slope(B, step), state)
        B += update
    assert abs(B - LINE.B) < 0.1
