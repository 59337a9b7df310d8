"""Quantiles from a histogram, which is far quicker than XLA's sort on a CPU."""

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
    empty = jnp.zeros(_BINS + 1, field.dtype)
    each = 1 if weight is None else (weight / weight.mean()).ravel()
    count, total = (jnp.cumsum(empty.at[index].add(x)) for x in (each, each * scaled))
    ranks = (levels * field.size).astype(field.dtype)
    integral = jnp.interp(ranks, count, total)
    return low + span * jnp.diff(integral) / jnp.diff(ranks)
