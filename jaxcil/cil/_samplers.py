"""Pseudo-marginal samplers, as BlackJAX sampling algorithms.

The keys that the noisy density consumes are part of the chain's state. The density is then a
deterministic function of that state, and the usual acceptance rules are exact for it.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

_START_WEIGHT = 50  # draws that the starting covariance counts as
_SECOND_STAGE = 0.3  # size of DRAM's retry, relative to the first proposal
_GUIDED_STEPS = 20  # on the guide, for each dimension
_UNGUIDED = 0.15  # the share of plain steps, which free a chain from where the guide is too low
_WALK_SCALES = (0.2, 2.0)  # short steps follow a bent ridge, and long ones cross between modes

Cheap = Callable[[Array], Array]  # a log density with no noise
LogDensity = Callable[[Array, Array], Any]


class _Point(NamedTuple):
    position: Array
    keys: Array
    logdensity: Array


class ChainState(NamedTuple):
    position: Array
    keys: Array
    logdensity: Array
    moments: Any  # Welford's running mean and covariance


class ChainInfo(NamedTuple):
    is_accepted: Array
    evaluations: Array
    aux: Any  # summed over this step's evaluations


def adaptive_metropolis(
    logdensity_fn: LogDensity,
    covariance: Any,
    *,
    keys: int = 1,
    refresh: float = 1.0,
    has_aux: bool = False,
) -> "SamplingAlgorithm":
    """Haario, Saksman and Tamminen's (2001) sampler, for a noisy density.

    Start it with `init(position, rng_key)`.

    Args:
        logdensity_fn: maps a position vector and raw keys, shaped [keys, 2], to the logarithm
            of an unbiased estimate of the density. NaN counts as zero density.
        covariance: a guess at the posterior's, which the chain's own then takes over from.
        keys: how many the density consumes.
        refresh: the fraction of them renewed at each step, and at least one. Below 1,
            successive estimates are correlated and a noisy chain sticks less.
        has_aux: the density returns (value, counts), and `info.aux` holds each step's counts.
    """
    return _sampler(logdensity_fn, covariance, keys, refresh, has_aux)


def dram(
    logdensity_fn: LogDensity,
    covariance: Any,
    *,
    keys: int = 1,
    refresh: float = 1.0,
    has_aux: bool = False,
) -> "SamplingAlgorithm":
    """`adaptive_metropolis` with a smaller retry after a rejection (Haario et al. 2006)."""
    return _sampler(logdensity_fn, covariance, keys, refresh, has_aux, retry=True)


def dram_with_both_stages(
    logdensity_fn: LogDensity, covariance: Any, *, keys: int, refresh: float, has_aux: bool = False
) -> "SamplingAlgorithm":
    """For an `aux` that has two rows, the second empty. The retry's first row goes there."""

    def join(first: Array, second: Array) -> Array:
        return first + second[::-1]

    return _sampler(logdensity_fn, covariance, keys, refresh, has_aux, retry=True, join=join)


def delayed_acceptance(
    logdensity_fn: LogDensity,
    covariance: Any,
    *,
    guide: Cheap,
    keys: int = 1,
    refresh: float = 1.0,
    has_aux: bool = False,
) -> "SamplingAlgorithm":
    """`adaptive_metropolis` that proposes the end of a walk on `guide` (Liu 2001, section 9.4).

    It is exact for any guide that is finite wherever the density is. With a good one, nearly
    every accepted step is an independent draw.
    """
    return _sampler(logdensity_fn, covariance, keys, refresh, has_aux, guide=guide)


def walk(logdensity_fn: Cheap, root: Array, rng_key: Array, position: Array, steps: Any) -> Array:
    """The end of a Metropolis walk, whose steps are of the order of the matrix `root`."""
    from blackjax import additive_step_random_walk

    def jump(rng_key: Array, position: Array) -> Array:
        size, direction = jax.random.split(rng_key)
        short, long = _WALK_SCALES
        scale = short * (long / short) ** jax.random.uniform(size)
        return (scale * root @ jax.random.normal(direction, position.shape)).astype(position.dtype)

    algorithm = additive_step_random_walk(logdensity_fn, jump)

    def step(number: Array, state: Any) -> Any:
        return algorithm.step(jax.random.fold_in(rng_key, number), state)[0]

    return jax.lax.fori_loop(0, steps, step, algorithm.init(position)).position


def _sampler(
    logdensity_fn: LogDensity,
    guess: Any,
    keys: int,
    refresh: float,
    has_aux: bool,
    *,
    retry: bool = False,
    guide: Cheap | None = None,
    join: Callable[[Array, Array], Array] = jnp.add,
) -> "SamplingAlgorithm":
    # Importing BlackJAX starts JAX's backend, which importing jaxcil must not.
    from blackjax.adaptation.mass_matrix import welford_algorithm
    from blackjax.base import SamplingAlgorithm
    from blackjax.mcmc.proposal import static_binomial_sampling

    start_moments, add_draw, _ = welford_algorithm(is_diagonal_matrix=False)
    renewed = max(1, round(refresh * keys))

    def evaluate(position: Array, keys: Array) -> tuple[_Point, Any]:
        result = logdensity_fn(position, keys)
        value, aux = result if has_aux else (result, None)
        value = jnp.where(jnp.isnan(value), -jnp.inf, value).astype(position.dtype)
        return _Point(position, keys, value), aux

    def fresh_keys(rng_key: Array, count: int) -> Array:
        return jax.random.bits(rng_key, (count, 2), jnp.uint32)

    def init(position: Any, rng_key: Array) -> ChainState:
        point, _ = evaluate(jnp.asarray(position, float), fresh_keys(rng_key, keys))
        return ChainState(*point, start_moments(len(position)))

    def step(rng_key: Array, state: ChainState) -> tuple[ChainState, ChainInfo]:
        choice, first_key, second_key = jax.random.split(rng_key, 3)
        here, size = _Point(*state[:3]), len(state.position)
        _, squares, draws = state.moments
        covariance = (_START_WEIGHT * jnp.asarray(guess) + squares) / (_START_WEIGHT + draws)
        root = jnp.linalg.cholesky(2.38**2 / size * covariance).astype(here.position.dtype)
        # Both stages renew the same keys. Otherwise the path back through the first proposal
        # would be impossible, and the second stage's rule would not hold.
        slots = jax.random.choice(choice, keys, (renewed,), replace=False)

        def propose(rng_key: Array, scale: float) -> tuple[_Point, Any, Array, Array, Any]:
            move, renew, accept = jax.random.split(rng_key, 3)
            jump = scale * jax.random.normal(move, (size,), here.position.dtype)
            position, favour = here.position + root @ jump, jnp.zeros((), jump.dtype)
            if guide is not None:
                position, favour = _guided(guide, root, move, here.position, position)
            new_keys = here.keys.at[slots].set(fresh_keys(renew, renewed))
            return *evaluate(position, new_keys), jump, accept, favour

        first, aux, jump, accept, favour = propose(first_key, 1.0)
        gain = _gain(here, first) - favour
        point, (accepted, *_) = static_binomial_sampling(accept, gain, here, first)
        info = ChainInfo(accepted, jnp.int32(1), aux)

        def second_stage() -> tuple[_Point, ChainInfo]:
            second, more, hop, accept, _ = propose(second_key, _SECOND_STAGE)
            detour = 0.5 * (jump @ jump - (jump - hop) @ (jump - hop))
            detour += _log_rejection(second, first) - _log_rejection(here, first)
            gain = jnp.nan_to_num(_gain(here, second) + detour, nan=-jnp.inf)
            point, (accepted, *_) = static_binomial_sampling(accept, gain, here, second)
            return point, ChainInfo(accepted, jnp.int32(2), jax.tree.map(join, aux, more))

        if retry:
            point, info = jax.lax.cond(accepted, lambda: (point, info), second_stage)
        return ChainState._make((*point, add_draw(state.moments, point.position))), info

    return SamplingAlgorithm(init, step)  # type: ignore[arg-type]


def _guided(
    guide: Cheap, root: Array, rng_key: Array, here: Array, plain: Array
) -> tuple[Array, Array]:
    """A proposal, and the log of how much likelier it is than the way back."""
    choice, path = jax.random.split(jax.random.fold_in(rng_key, 1))
    end = walk(guide, root, path, here, _GUIDED_STEPS * len(here))
    unguided = jax.random.bernoulli(choice, _UNGUIDED)
    return jnp.where(unguided, plain, end), jnp.where(unguided, 0, guide(end) - guide(here))


def _gain(old: _Point, new: _Point) -> Array:
    return jnp.where(new.logdensity == -jnp.inf, -jnp.inf, new.logdensity - old.logdensity)


def _log_rejection(old: _Point, new: _Point) -> Array:
    return jnp.log(-jnp.expm1(jnp.minimum(_gain(old, new), 0)))
