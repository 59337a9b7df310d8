"""Sampling the emulated posterior with BlackJAX."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._keys import draw_keys
from .likelihood import Likelihood
from .region import Region, covariance_root

_WARM_UP = 150
_WALL = 200.0  # steepness of the penalty for leaving the simulated region
_JUMP_WIDTH = 1.3


def sample(
    likelihood: Likelihood,
    region: Region,
    stiffness: np.ndarray,
    particles: np.ndarray,
    chains: int,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Draws as [chain, draw, parameter], the most probable of them, and the acceptance rate.

    The `particles` are a rough sample, which starts the chains and sets their scale.
    """
    free = np.arctanh(particles)
    centre, root = free.mean(axis=0), covariance_root(free)
    starts = np.linalg.solve(root, (free[rng.choice(len(free), chains)] - centre).T).T
    keys = draw_keys(rng, chains * (_WARM_UP + steps)).reshape(chains, -1, 2)
    with jax.enable_x64():
        run = _run_chains(likelihood, region, stiffness, centre, root, starts, keys)
        x, density, accepted = (np.asarray(part)[:, _WARM_UP:] for part in run)
    return x, x.reshape(-1, x.shape[-1])[density.argmax()], float(accepted.mean())


@jax.jit
def _run_chains(
    likelihood: Likelihood,
    region: Region,
    stiffness: Array,
    centre: Array,
    root: Array,
    starts: Array,
    keys: Array,
) -> tuple[Array, Array, Array]:
    import blackjax  # not at the top, since importing it starts JAX's backend
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    def to_box(z: Array) -> tuple[Array, Array]:
        free = centre + root @ z
        return jnp.tanh(free), -2 * jnp.logaddexp(free, -free).sum()

    @jax.jit
    def logdensity(z: Array) -> Array:
        x, log_jacobian = to_box(z)
        wall = _WALL * jax.nn.relu(region.depth(x) - 1) ** 2
        return likelihood(x[None])[0] - 0.5 * jnp.sum((stiffness * x) ** 2) - wall + log_jacobian

    # An independent proposal between NUTS steps lets a chain cross between separate modes.
    size = len(centre)
    jump = blackjax.irmh(
        logdensity,
        lambda key: _JUMP_WIDTH * jax.random.normal(key, (size,)),
        lambda new, old: -0.5 * jnp.sum((old.position / _JUMP_WIDTH) ** 2),
    )
    start_tuning, tune, _ = dual_averaging_adaptation(target=0.85)

    def step(carry: tuple[Array, Any], key: Array) -> tuple[tuple[Array, Any], tuple[Array, ...]]:
        z, tuning = carry
        warming = tuning.step <= _WARM_UP
        step_size = jnp.exp(jnp.where(warming, tuning.log_step_size, tuning.log_step_size_avg))
        nuts = blackjax.nuts(logdensity, step_size, jnp.ones(size), max_num_doublings=6)
        first, second = jax.random.split(key)
        state, _ = jump.step(first, jump.init(z))
        state, info = nuts.step(second, nuts.init(state.position))
        tuned = tune(tuning, info.acceptance_rate)
        tuning = jax.tree.map(lambda new, old: jnp.where(warming, new, old), tuned, tuning)
        x, log_jacobian = to_box(state.position)
        return (state.position, tuning), (x, state.logdensity - log_jacobian, info.acceptance_rate)

    def chain(job: tuple[Array, Array]) -> Any:
        return jax.lax.scan(step, (job[0], start_tuning(0.3)), job[1])[1]

    return jax.lax.map(chain, (starts, keys))
