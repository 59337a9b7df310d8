"""The processes of a job that spans several hosts."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_PATIENCE = 7 * 24 * 3600 * 1000  # ms. A host that has died is noticed by its heartbeat instead.
_meetings = itertools.count()


def is_leader() -> bool:
    """Whether this is the one process that prints and writes files."""
    return jax.process_index() == 0


def all_devices() -> Mesh:
    return Mesh(np.array(jax.devices()), ("items",))


def gather(pieces: Any) -> Any:
    """Arrays that are split over `all_devices`, whole and in NumPy, on every host."""
    if jax.process_count() > 1:
        jax.block_until_ready(pieces)
        _wait_for_the_others()
        pieces = _replicator()(pieces)
    return jax.tree.map(np.asarray, pieces)


def from_each_host(number: int) -> list[int]:
    if jax.process_count() == 1:
        return [number]
    _wait_for_the_others()
    return np.ravel(multihost_utils.process_allgather(np.int32(number))).tolist()


def _wait_for_the_others() -> None:
    """XLA ends the process if a collective waits for as little as 30 s, so none is left to wait."""
    from jax._src import distributed  # JAX's public barrier is itself a collective

    client: Any = distributed.global_state.client
    client.wait_at_barrier(f"jaxcil-{next(_meetings)}", _PATIENCE)


@functools.cache
def _replicator() -> Callable[[Any], Any]:
    return jax.jit(lambda x: x, out_shardings=NamedSharding(all_devices(), PartitionSpec()))
