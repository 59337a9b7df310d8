"""Random keys, held as plain integer arrays so that NumPy, threads and files can carry them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Key = int | Array | np.ndarray


def key_data(key: Key) -> Array:
    """The two words of a key that was given as an integer, a typed key or a raw key."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    elif np.ndim(key) == 0 and np.issubdtype(getattr(key, "dtype", type(key)), np.integer):
        return jax.random.PRNGKey(key)
    if np.shape(key) != (2,) or getattr(key, "dtype", None) != np.uint32:
        raise TypeError(f"key must be an integer or one JAX key; got {key!r}.")
    return jnp.asarray(key)


def generator(key: Key, *stream: int) -> np.random.Generator:
    """A NumPy generator for the work done on the host, independent for each `stream`."""
    return np.random.default_rng([*np.asarray(key_data(key)).tolist(), *stream])


def draw_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)
