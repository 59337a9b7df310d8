"""Solving (I - s J) x = b, for the Jacobian J of a function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import Array, lax

from .system import System

LARGEST_DENSE = 2048


def shifted_inverse(
    system: System, function: Callable[[Array], Array], y: Array, s: Array
) -> Callable[[Array], Array]:
    """Factorise I - s J at `y` once, and return the solve.

    The factors only steer Newton's iteration, so no derivative flows through them.
    """
    width = system.bandwidth
    if width is None:
        if len(y) > LARGEST_DENSE:
            raise ValueError(
                f"TR-BDF2 would have to factorise a dense Jacobian of {len(y)} unknowns; the "
                f"limit is {LARGEST_DENSE}. Use RKC2 or a smaller grid, or give a 1-D model a "
                "`bandwidth`."
            )
        matrix = jnp.eye(len(y), dtype=y.dtype) - s * jax.jacfwd(function)(y)
        dense = jax.scipy.linalg.lu_factor(lax.stop_gradient(matrix))
        return lambda b: jax.scipy.linalg.lu_solve(dense, b)
    band = (np.arange(2 * width + 1) == width).astype(y.dtype) - s * _band(function, y, width)
    factors = system.one_kernel(_factorise, lax.stop_gradient(band))
    return lambda b: system.one_kernel(_substitute, factors, b)


def _band(function: Callable[[Array], Array], y: Array, width: int) -> Array:
    """Row i holds J[i, i - width : i + width + 1].

    Columns a full band apart never meet in a row, so one derivative finds them all.
    """
    colours, row = 2 * width + 1, np.arange(len(y))
    seeds = (row % colours == np.arange(colours)[:, None]).astype(y.dtype)
    packed = jax.vmap(lambda seed: jax.jvp(function, (y,), (seed,))[1])(seeds)
    column = row[:, None] + np.arange(-width, width + 1)
    return packed[column % colours, row[:, None]] * ((column >= 0) & (column < len(y)))


def _factorise(band: Array) -> Array:
    """LU without pivoting, in the band's own layout, with U's diagonal inverted."""
    width = band.shape[1] // 2

    def eliminate(above: Array, row: Array) -> tuple[Array, Array]:
        entries = list(row)
        for k in range(width):
            entries[k] *= above[k, 0]
            for j in range(1, width + 1):
                entries[k + j] -= entries[k] * above[k, j]
        entries[width] = 1 / entries[width]
        row = jnp.stack(entries)
        return jnp.concatenate([above[1:], row[None, width:]]), row

    return lax.scan(eliminate, jnp.zeros((width, width + 1), band.dtype), band)[1]


def _substitute(factors: Array, b: Array) -> Array:
    width = factors.shape[1] // 2
    Window = tuple[Array, ...]

    def forward(known: Window, line: tuple[Array, Array]) -> tuple[Window, Array]:
        row, value = line
        value -= sum(row[k] * x for k, x in enumerate(known))
        return (*known[1:], value), value

    def backward(known: Window, line: tuple[Array, Array]) -> tuple[Window, Array]:
        row, value = line
        value = row[width] * (value - sum(row[width + 1 + k] * x for k, x in enumerate(known)))
        return (value, *known[:-1]), value

    outside = (jnp.zeros((), b.dtype),) * width
    b = lax.scan(forward, outside, (factors, b))[1]
    return lax.scan(backward, outside, (factors, b), reverse=True)[1]
