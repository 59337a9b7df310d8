"""Random keys, held as plain integer arrays so that NumPy, threads and files can carry them."""

import contextlib
import enum
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Key = int | Array | np.ndarray


class Stream(enum.IntEnum):
    """Which work a `generator` is for. The ready atlases depend on these numbers."""

    SEARCH, COST_NOISE, CHAINS, BATCHES, ROUNDS, PREDICTIVE = range(1, 7)
    CALIBRATION, GRID_CHECK, EVIDENCE, SOBOL, SOLVES, SIDES, TRAINING = range(7, 14)
    ANSWER, STUDY, MAP, PILOT, SCREENING, THEORY, WAVES = range(14, 21)


def key_data(key: Key) -> Array:
    """The two words of a key that was given as an integer, a typed key or a raw key."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    elif np.ndim(key) == 0 and np.issubdtype(getattr(key, "dtype", type(key)), np.integer):
        return _halves(key)
    if np.shape(key) not in ((2,), (4,)) or getattr(key, "dtype", None) != np.uint32:
        raise TypeError(f"key must be an integer or one JAX key; got {key!r}.")
    if np.shape(key) == (4,):  # of the kind "rbg"
        return jax.random.bits(jax.random.wrap_key_data(key, impl="rbg"), (2,), jnp.uint32)  # type: ignore[arg-type]
    return jnp.asarray(key)


def _halves(number: Any) -> Array:
    """As `jax.random.PRNGKey`, which without float64 drops the upper one."""
    if isinstance(number, jax.core.Tracer):
        return jnp.stack([number >> 16 >> 16, number]).astype(jnp.uint32)
    if not -(2**63) <= (number := int(number)) < 2**63:
        raise ValueError(f"key must lie between -2**63 and 2**63 - 1; got {number}.")
    return jnp.asarray(np.array(divmod(number % 2**64, 2**32), np.uint32))


@contextlib.contextmanager
def threefry() -> Iterator[None]:
    """Within this, two plain words are a key, whatever generator the user has made the default."""
    with jax.default_prng_impl("threefry2x32"):
        yield


@threefry()
def split(key: Key, count: int) -> Array:
    return jax.random.split(key_data(key), count)


def generator(key: Key, *stream: int) -> np.random.Generator:
    """A NumPy generator for the work done on the host, independent for each `stream`."""
    return np.random.default_rng([*np.asarray(key_data(key)).tolist(), *stream])


def draw_keys(rng: np.random.Generator, count: int) -> np.ndarray:
    return rng.integers(2**32, size=(count, 2), dtype=np.uint32)
