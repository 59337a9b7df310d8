"""Sampling a density that is cheap to evaluate at many points at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.keys import draw_keys, threefry
from .mixture import Mixture, log_sum_exp, softmax

_TRIALS = 4000  # points at each temperature
_LEAST_ESS = 0.4  # the share of their effective number that a rise in temperature must leave
_PER_COMPONENT = 500  # of them that a mixture is fitted to, for speed
_MOST_STAGES = 60
_WARM_UP = 50  # kept draws' worth
_THINNINGS = (6, 50)  # few, since each is compiled

LogDensity = Callable[[np.ndarray], np.ndarray]


class Annealed(NamedTuple):
    """Draws that roughly follow a density, the densest first, and a mixture that does too.

    Attributes:
        log_integral: of the density.
        efficiency: the share of the mixture's draws that are worth one of the density's.
    """

    points: np.ndarray
    mixture: Mixture
    log_integral: float
    efficiency: float


class Chains(NamedTuple):
    draws: np.ndarray  # [chain, draw, axis]
    best: np.ndarray  # the densest point that was seen
    acceptance: float


def anneal(log_density: LogDensity, start: Mixture, rng: np.random.Generator) -> Annealed:
    """Population Monte Carlo (Cappé et al. 2008), tempered from `start` to the density."""
    fit, heat, efficiency = start, 0.0, 0.0
    for _ in range(_MOST_STAGES):
        points = (proposal := fit.with_tails()).sample(rng, _TRIALS)
        target = log_density(points)
        points, target = points[np.isfinite(target)], target[np.isfinite(target)]
        source, proposed = start.log_density(points), proposal.log_density(points)
        before, heat = heat, _next_heat(source - proposed, target - source, heat)
        weights = softmax(source - proposed + heat * (target - source))
        capped = np.minimum(weights, _TRIALS**-0.5)  # or one lucky point could take over
        picks = rng.multinomial(_PER_COMPONENT * (1 + len(fit.shares)), capped / capped.sum())
        components = len(fit.shares)
        fit = fit.refit(points[picks > 0], picks[picks > 0] / picks.sum())
        last, efficiency = efficiency, 1 / (_TRIALS * weights @ weights)
        settled = before == 1 and len(fit.shares) <= components and efficiency < 1.2 * last
        if settled or (heat == 1 and efficiency > _LEAST_ESS):
            break
    kept = rng.choice(len(points), _TRIALS // 3, p=weights)
    integral = log_sum_exp(target - proposed) - np.log(_TRIALS)
    return Annealed(points[kept[np.argsort(-target[kept])]], fit, float(integral), efficiency)


def _next_heat(cold: np.ndarray, slope: np.ndarray, heat: float) -> float:
    def effective_size(heat: float) -> float:
        return 1 / np.square(softmax(cold + heat * slope)).sum()

    following, least = 1.0, _LEAST_ESS * effective_size(heat)
    while effective_size(following) < least:
        following = heat + (following - heat) / 2
    return following


def sample(
    log_density: LogDensity, found: Annealed, chains: int, steps: int, rng: np.random.Generator
) -> Chains:
    """By Metropolis-Hastings with independent proposals, which are all evaluated beforehand."""
    thinning = next((n for n in _THINNINGS if n * found.efficiency > 2), _THINNINGS[-1])
    proposal, length = found.mixture.with_tails(), (_WARM_UP + steps) * thinning
    points = proposal.sample(rng, chains * length)
    blocks = np.array_split(points, 1 + len(points) // _TRIALS)
    target, proposed = (
        np.hstack(list(map(f, blocks))) for f in (log_density, proposal.log_density)
    )
    weights = (target - proposed - found.log_integral).reshape(chains, length)
    states = np.asarray(_metropolis(draw_keys(rng, chains), weights))
    kept = states[:, _WARM_UP * thinning :: thinning] + length * np.c_[:chains]
    return Chains(points[kept], points[target.argmax()], float(np.mean(np.diff(states) != 0)))


@jax.jit
@jax.vmap
@threefry()
def _metropolis(key: Array, log_weights: Array) -> Array:
    """Which of a row of proposals a chain stands at, after each one."""
    from blackjax.mcmc import random_walk

    def step(state: random_walk.RWState, turn: tuple[Array, Array]) -> tuple:
        key, index = turn
        state, _ = random_walk.build_irmh()(key, state, log_weights.__getitem__, lambda _: index)
        return state, state.position

    indices = jnp.arange(len(log_weights))
    start = random_walk.init(jnp.isfinite(log_weights).argmax(), log_weights.__getitem__)
    return jax.lax.scan(step, start, (jax.random.split(key, len(indices)), indices))[1]
