"""Finding a root of the kinetics, whose components may each be of any size.

Newton's method starts from (1, 1, ...). Unless that gives a root of about that size which is no
saddle, it works on the logarithms from many starts, with each rate divided by the size of its
terms. It then takes the same steps in any units. One loop serves both, as it is slow to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ._scale import is_ordinary

Kinetics = Callable[[Array], Array]

_ROUNDS, _STARTS = 8, 32  # after the first, and in each
_DECADES = (12, 22)  # either side of 1: for components with units of their own, and for shared ones
_NEGLIGIBLE = 1e-26  # near here, float32 underflows inside the kinetics
_ITERATIONS = 60
_LONGEST_STEP, _LAST_STEP, _SETTLED = 2.0, 1e-3, 2e-6
_BALANCED = 1e-4  # a rate, over the size of its terms
_DAMPING = 1e-6
_ISOLATED = 1e-3  # the determinant of the scaled Jacobian
_DOUBTFUL, _CERTAIN = 1, 2**30  # merits


class _Best(NamedTuple):
    rounds: Array
    root: Array
    merit: Array


def find_root(kinetics: Kinetics, count: int) -> Array:
    """NaN if there seems to be none."""

    def search(kinetics: Kinetics, ones: Array) -> Array:
        starts = jnp.asarray(_starts(count), ones.dtype)

        def one_round(best: _Best) -> _Best:
            roots, merits = _try(kinetics, starts[best.rounds], best.rounds == 0)
            root = jnp.where(merits.max() > best.merit, roots[merits.argmax()], best.root)
            return _Best(best.rounds + 1, root, jnp.maximum(merits.max(), best.merit))

        def unfinished(best: _Best) -> Array:
            return (best.rounds < len(starts)) & (best.merit < _CERTAIN)

        nothing = _Best(jnp.int32(0), jnp.nan * ones, jnp.int32(0))
        return lax.while_loop(unfinished, one_round, nothing).root

    return lax.custom_root(kinetics, jnp.ones(count), search, _solve_linear)


def _starts(count: int) -> np.ndarray:
    rng, number = np.random.default_rng(0), np.arange((1 + _ROUNDS) * _STARTS)[:, None]
    own, shared = _DECADES
    apart = rng.uniform(-own, own, (len(number), count))
    together = rng.uniform(-shared, shared, number.shape) + apart / own
    signs = np.where(number % 8 >= 6, rng.choice([-1, 1], apart.shape), 1)
    starts = signs * 10 ** np.where(number % 3 == 0, together, apart)
    starts[0], starts[_STARTS] = 1, 0
    return starts.reshape(-1, _STARTS, count)


def _try(kinetics: Kinetics, starts: Array, first: Array) -> tuple[Array, Array]:
    """Where Newton's method ends, and the merit of each as a root: 0 if it is none.

    In the `first` round only one start moves. The rest show if the kinetics conserve something.
    """
    lane = np.arange(_STARTS)
    moving, per_head = ~first | (lane == 0), ~first & (lane % 2 == 1)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        number, u, _ = carry
        step = jax.vmap(lambda u, p: _step(kinetics, u, first, p))(u, per_head) * moving[:, None]
        return number + 1, jnp.where(first, u + step, u * jnp.exp(step)), step

    def unsettled(carry: tuple[Array, Array, Array]) -> Array:
        return (carry[0] < _ITERATIONS) & (jnp.abs(carry[2]) > _SETTLED / 2).any()

    _, ends, steps = lax.while_loop(unsettled, improve, (jnp.int32(0), starts, 1 + 0 * starts))
    vanishing = (steps < -0.1) | (abs(ends) < _NEGLIGIBLE)
    roots = jnp.where(
        jnp.where(first, (abs(ends) < _BALANCED) & moving[:, None], vanishing), 0, ends
    )
    balanced, determinant = jax.vmap(lambda u: _judge(kinetics, u))(roots)
    found = moving & balanced & ((abs(steps) < _LAST_STEP) | (roots == 0) | first).all(axis=1)
    # Round a multiple root at zero, the rates nearly balance at any small values.
    isolated, whole = abs(determinant) > _ISOLATED, roots.all(axis=1)
    ordinary = (is_ordinary(abs(roots)) & (abs(steps) < _SETTLED * abs(roots))).all(axis=1)
    certain = ~isolated.any() | (ordinary & (determinant > _ISOLATED))
    of_first = jnp.where(certain, _CERTAIN, _DOUBTFUL)
    return roots, found * jnp.where(
        first, of_first, (isolated | ~whole) * _merit(roots, determinant)
    )


def _merit(roots: Array, determinant: Array) -> Array:
    """In this order: not negative, not a saddle, with few zeros, and large."""
    kind = 2 * (roots >= 0).all(axis=1) + (determinant >= 0)
    size = jnp.log(jnp.where(roots == 0, 1, abs(roots))).mean(axis=1)
    rank = kind * (roots.shape[1] + 1) + (roots != 0).sum(axis=1)
    return (2000 * rank + 1000 + 10 * size).astype(jnp.int32)


def _step(kinetics: Kinetics, u: Array, linear: Array, per_head: Array) -> Array:
    """In u, or else in log u. Rates `per_head`, which are divided by u, have no root at zero."""
    rates, slopes = kinetics(u), jax.jacfwd(kinetics)(u) * jnp.where(linear, 1, u)
    terms = _or_one(abs(slopes).sum(axis=1) + abs(rates))
    step = _least_squares((slopes - per_head * jnp.diag(rates)) / terms[:, None], -rates / terms)
    return step / jnp.maximum(1, abs(step).max() / _LONGEST_STEP)


def _judge(kinetics: Kinetics, u: Array) -> tuple[Array, Array]:
    """Whether the rates balance at `u`, and a determinant that is negative at a saddle."""
    slopes = jax.jacfwd(kinetics)(u) * _or_one(abs(u))
    terms = abs(slopes * (u != 0)).sum(axis=1)
    in_range = jnp.isfinite(terms) & ((terms == 0) | (terms > jnp.finfo(u.dtype).tiny / _BALANCED))
    halved = u * (1 - np.eye(1 + len(u), len(u), -1, u.dtype) / 2)  # none, then each in turn
    level = (abs(jax.vmap(kinetics)(halved)) <= _BALANCED * terms).all(axis=1)
    # Rates that have underflowed balance too, but do so still at smaller values.
    balanced = level[0] & (~level[1:] | (u == 0) | (u == 1)).all() & in_range.all()
    scaled = slopes / _or_one(abs(slopes).sum(axis=1, keepdims=True))
    return balanced, jnp.linalg.det(-scaled / _or_one(abs(scaled).max(axis=0)))


def _or_one(size: Array) -> Array:
    return jnp.where(size == 0, 1, size)


def _least_squares(matrix: Array, target: Array) -> Array:
    """By elimination, since LAPACK takes far longer over each of many tiny systems."""
    size = len(matrix)
    table = (matrix[:, :, None] * jnp.c_[matrix, target][:, None]).sum(axis=0)
    table += _DAMPING * jnp.eye(size, size + 1)
    for i in range(size):
        row = table[i] / table[i, i]
        table = jnp.where(np.arange(size)[:, None] == i, row, table - table[:, i, None] * row)
    return table[:, -1]


def _solve_linear(linear: Kinetics, target: Array) -> Array:
    """A conserved quantity makes the system singular, and units make it badly scaled."""
    matrix = jax.jacfwd(linear)(jnp.zeros_like(target))
    rows = _or_one(abs(matrix).max(axis=1))
    columns = _or_one(abs(matrix / rows[:, None]).max(axis=0))
    return jnp.linalg.pinv(matrix / rows[:, None] / columns) @ (target / rows) / columns
