"""Finding a root of the kinetics, whose components may each be of any size.

Newton's method works here on their logarithms, with each rate divided by the size of its terms. It
then takes the same steps in any units, and for any clock.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optimistix as optx
from jax import Array, lax

from ._scale import is_ordinary

Kinetics = Callable[[Array], Array]

_STARTS = 256
_DECADES = (12, 22)  # either side of 1: for components with units of their own, and for shared ones
_ITERATIONS, _POLISH = 60, 3
_LONGEST_STEP = 2.0  # e-folds
_BALANCED = 1e-4  # a rate, over the size of its terms
_DAMPING = 1e-6
_ISOLATED = 1e-3  # the determinant of the scaled Jacobian


def find_root(kinetics: Kinetics, count: int) -> Array:
    """NaN if there seems to be none."""

    def search(kinetics: Kinetics, ones: Array) -> Array:
        near = root_from(kinetics, ones)
        near = _newton(kinetics, jnp.where(jnp.abs(near) < _BALANCED, 0, near), False, _POLISH)[0]
        is_root, determinant = _judge(kinetics, near)
        plausible = (is_ordinary(jnp.abs(near)) | (near == 0)).all() & near.any()
        good = (
            is_root
            & plausible
            & jnp.where(near.all(), abs(determinant) > _ISOLATED, determinant >= 0)
        )
        return lax.cond(good, lambda: near, lambda: _search_widely(kinetics, near))

    return lax.custom_root(kinetics, jnp.ones(count), search, _solve_linear)


def root_from(kinetics: Kinetics, guess: Array) -> Array:
    """Where a search that trusts the units ends, which may be no root."""
    solver: optx.LevenbergMarquardt = optx.LevenbergMarquardt(rtol=1e-6, atol=1e-6)
    return optx.root_find(lambda u, _: kinetics(u), solver, guess, throw=False).value


def _search_widely(kinetics: Kinetics, near: Array) -> Array:
    """Of the roots that are found, prefer one that is not negative, not a saddle, and large."""
    starts = _starts(len(near)).astype(near.dtype)
    per_head = np.arange(_STARTS) % 2 == 0
    ends, steps = jax.vmap(lambda u, p: _newton(kinetics, u, p, _ITERATIONS))(starts, per_head)
    ends = jnp.where(steps < -0.1, 0, ends)  # it was still on its way there
    roots = jnp.concatenate([near[None], jnp.zeros_like(near)[None], ends])
    is_root, determinant = jax.vmap(lambda u: _judge(kinetics, u))(roots)
    # Round a multiple root at zero, the rates nearly balance at any small values. They truly do on
    # a whole line if the kinetics conserve something, and then the root that is `near` will do.
    conserving = ~jnp.any(jnp.abs(jax.vmap(lambda u: _judge(kinetics, u)[1])(starts)) > _ISOLATED)
    trusted = (np.arange(len(roots)) == 0) & (conserving | ~is_root[1])
    kept = is_root & ((jnp.abs(determinant) > _ISOLATED) | ~roots.all(axis=1) | trusted)
    kept = jnp.where(conserving & is_root[0], trusted, kept)
    logs = jnp.log(jnp.where(roots == 0, 1, jnp.abs(roots))).sum(axis=1)
    for merit in ((roots >= 0).all(axis=1), determinant >= 0, (roots != 0).sum(axis=1), logs):
        kept &= merit == jnp.where(kept, merit, -jnp.inf).max()
    return jnp.where(
        kept.any(), _newton(kinetics, roots[kept.argmax()], False, _POLISH)[0], jnp.nan
    )


def _starts(count: int) -> np.ndarray:
    rng, number = np.random.default_rng(0), np.arange(_STARTS)[:, None]
    own, shared = _DECADES
    apart = rng.uniform(-own, own, (_STARTS, count))
    together = rng.uniform(-shared, shared, (_STARTS, 1)) + apart / own
    signs = np.where(number % 8 >= 6, rng.choice([-1, 1], apart.shape), 1)
    return signs * 10 ** np.where(number % 3 == 0, together, apart)


def _scaled(kinetics: Kinetics, u: Array) -> tuple[Array, Array]:
    """The rates and their slopes in log u, over the size of each rate's terms."""
    rates, slopes = kinetics(u), jax.vmap(lambda v: jax.jvp(kinetics, (u,), (v,))[1])(jnp.diag(u)).T
    terms = jnp.abs(slopes).sum(axis=1) + jnp.abs(rates)
    terms = jnp.where(terms == 0, 1, terms)
    return rates / terms, slopes / terms[:, None]


def _judge(kinetics: Kinetics, u: Array) -> tuple[Array, Array]:
    """Whether `u` is a root, and a determinant that is negative at a saddle."""
    rates, _ = _scaled(kinetics, u)
    slopes = jax.jacfwd(kinetics)(u) * jnp.where(u == 0, 1, jnp.abs(u))
    rows = jnp.abs(slopes).sum(axis=1, keepdims=True)
    # Rates that have underflowed balance too, and then nothing depends on the components.
    felt = (jnp.abs(slopes * u) > 0).any(axis=0) | (u == 0) | (u == 1)
    balanced = (jnp.abs(rates) < _BALANCED).all() & jnp.isfinite(u).all() & felt.all()
    return balanced, jnp.linalg.det(-slopes / jnp.where(rows == 0, 1, rows))


def _newton(
    kinetics: Kinetics, u: Array, per_head: Array | bool, count: int
) -> tuple[Array, Array]:
    """Also gives the last step. Rates `per_head`, which are divided by u, have no root at zero."""

    def improve(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rates, slopes = _scaled(kinetics, carry[0])
        step = _least_squares(slopes - per_head * jnp.diag(rates), -rates)
        step /= jnp.maximum(1, jnp.abs(step).max() / _LONGEST_STEP)
        return carry[0] * jnp.exp(step), step

    return lax.fori_loop(0, count, improve, (u, jnp.zeros_like(u)))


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
    rows = jnp.abs(matrix).max(axis=1)
    matrix /= (rows := jnp.where(rows > 0, rows, 1))[:, None]
    columns = jnp.abs(matrix).max(axis=0)
    matrix /= (columns := jnp.where(columns > 0, columns, 1))
    return jnp.linalg.pinv(matrix) @ (target / rows) / columns
