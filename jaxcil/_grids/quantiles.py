"""Quantiles from a histogram, which is far quicker than XLA's sort on a CPU."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_BINS = 2048


def band_means(field: Array, levels: Array | np.ndarray, weight: Array | None = None) -> Array:
    """The mean of the values that lie between each two consecutive quantile `levels`.

    Unlike a single quantile, this moves smoothly even if the values are rounded.
    """
    low = field.min()
    span = field.max() - low + jnp.finfo(field.dtype).tiny
    scaled = (field.ravel() - low) / span
    index = (scaled * (_BINS - 1)).astype(jnp.int32) + 1
    each = jnp.ones_like(scaled) if weight is None else (weight / weight.mean()).ravel()
    count, total = jax.lax.platform_dependent(
        index, (each, each * scaled), cpu=_by_scattering, default=_by_sorting
    )
    ranks = (levels * field.size).astype(field.dtype)
    integral = jnp.interp(ranks, count, total)
    return low + span * jnp.diff(integral) / jnp.diff(ranks)


def _by_scattering(index: Array, amounts: tuple[Array, ...]) -> list[Array]:
    """Of each of the `amounts`, the sum over every bin and all those below it."""
    return [jnp.cumsum(jnp.zeros(_BINS + 1, x.dtype).at[index].add(x)) for x in amounts]


def _by_sorting(index: Array, amounts: tuple[Array, ...]) -> list[Array]:
    """The same for a GPU, which adds scattered floats in another order on every run."""
    order, ends = jnp.argsort(index), jnp.cumsum(jnp.bincount(index, length=_BINS + 1))
    return [jnp.cumulative_sum(x[order], include_initial=True)[ends] for x in amounts]
