"""Where work runs, and how much of it at a time. Nothing else decides that."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from .cores import cores
from .hosts import all_devices, gather
from .keys import threefry

T = TypeVar("T")

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # YNNPACK starts threads for tiny reductions, and crashes on some of them in JAX 0.10.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
# Autotuning picks kernels by timing them, so two runs of one program may round differently.
_GPU_OPTIONS = {"xla_gpu_autotune_level": 0}
_CPU_CHUNK = 8  # items to a call, if they are light or the CPU is split into several devices
_LARGEST_CHUNK = 1024
_WORKSPACE = 64  # arrays the size of an item's state that are alive at once, generously
_BLOCK = 256  # calls handed to the threads at a time


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def map_items(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Any,
    *,
    item_size: int,
    light: bool = False,
    advance: Callable[[int], object] = lambda count: None,
) -> Any:
    """Stack `function(shared, item)` over the first axis of `items`, on all the hardware.

    Concrete inputs run in compiled pieces from Python, which bounds memory and allows progress
    and Ctrl-C, and the result is in NumPy arrays. Traced inputs stay in their trace.

    Args:
        function: defined at module level, so that its compilation is reused.
        item_size: how many numbers an item's state holds.
        light: an item takes little longer than a call does, so several should share one.
        advance: told how many more items are done.
    """
    count = len(jax.tree.leaves(items)[0])
    arrays, static = eqx.partition(shared, eqx.is_array)
    leaves, structure = jax.tree.flatten(static)
    task = _Task(function, structure, tuple(leaves))
    width = _chunk_size(item_size, count)
    if is_traced((arrays, items, jnp.zeros(()))):
        if _one_cpu_host():
            # Folded in as constants, the parameters would round otherwise than outside a trace.
            return _on_one_device(task, width, jax.lax.optimization_barrier(arrays), items)
        padded = jax.tree.map(lambda x: _pad(x, -count % jax.device_count()), items)
        return jax.tree.map(lambda x: x[:count], _spread(task, width, arrays, padded))

    arrays, items = jax.tree.map(np.asarray, (arrays, items))
    run = _on_devices
    if on_cpu() and jax.device_count() == 1:
        run, width = _on_threads, _CPU_CHUNK if light else 1
    stacked, done = None, 0
    for piece in run(task, width, arrays, items, count):
        if stacked is None:
            stacked = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), piece)
        size = min(len(jax.tree.leaves(piece)[0]), count - done)
        for whole, part in zip(jax.tree.leaves(stacked), jax.tree.leaves(piece)):
            whole[done : done + size] = part[:size]
        done += size
        advance(size)
    return stacked


def map_on_cores(function: Callable[[Any], T], jobs: Iterable[Any]) -> Iterator[T]:
    """Run independent jobs on one core each, or in turn if each one fills the devices itself."""
    if not _one_cpu_host():
        yield from map(function, jobs)
        return
    float64 = jax.enable_x64.value  # which a new thread would not inherit

    def work(job: Any) -> T:
        with jax.enable_x64(float64):
            return jax.block_until_ready(function(job))

    pool = ThreadPoolExecutor(cores())
    try:
        yield from pool.map(work, jobs)
    finally:
        pool.shutdown(cancel_futures=True)


def _one_cpu_host() -> bool:
    """A traced program is not split there: XLA aborts if one device lags the rest by a minute."""
    return on_cpu() and jax.process_count() == 1


def compiled(function: Callable[..., Any]) -> Any:
    """`jax.jit`, with the compiler settings that suit this backend. Only for outermost calls."""
    return jax.jit(function, compiler_options=_options(on_cpu()))


@functools.cache
def _options(cpu: bool) -> dict[str, Any]:
    """Those that this version of XLA still knows."""
    known = {}
    for name, value in (_CPU_OPTIONS if cpu else _GPU_OPTIONS).items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
            known[name] = value
    return known


class _Task(eqx.Module):
    """A function and the static part of what its items share, as a key for compiled code."""

    function: Callable = eqx.field(static=True)
    structure: Any = eqx.field(static=True)
    leaves: tuple = eqx.field(static=True)

    @threefry()
    def __call__(self, arrays: Any, item: Any) -> Any:
        static = jax.tree.unflatten(self.structure, self.leaves)
        return self.function(eqx.combine(arrays, static), item)


@functools.lru_cache(maxsize=64)
def _for_one(task: _Task, structure: Any, shapes: tuple, float64: bool) -> Callable[..., Any]:
    """For one core."""

    # Flat arguments, because walking a model's tree at every call would hold the GIL.
    def flat(*leaves: Any) -> Any:
        arrays, items = jax.tree.unflatten(structure, leaves)
        return jax.lax.map(functools.partial(task, arrays), items)

    return compiled(flat).lower(*shapes).compile()


def _on_threads(task: _Task, width: int, arrays: Any, items: Any, count: int) -> Iterator[Any]:
    """One pattern at a time on each core: it stays in cache, and a slow one delays no other."""
    chunks, columns = _chunks(count, width), jax.tree.leaves(items)
    leaves, structure = jax.tree.flatten((arrays, jax.tree.map(lambda x: x[chunks[0]], items)))
    shapes = tuple(jax.ShapeDtypeStruct(x.shape, jnp.result_type(x)) for x in leaves)
    function = _for_one(task, structure, shapes, jax.enable_x64.value)
    common = jax.device_put(jax.tree.leaves(arrays))

    def work(chunk: np.ndarray) -> Any:
        return jax.tree.map(np.asarray, function(*common, *(column[chunk] for column in columns)))

    for start in range(0, len(chunks), _BLOCK):
        yield from map_on_cores(work, chunks[start : start + _BLOCK])


def _chunks(count: int, size: int) -> np.ndarray:
    """Rows of indices. The last is filled up, so that one compilation serves them all."""
    return np.minimum(np.arange(count + -count % size), count - 1).reshape(-1, size)


@functools.lru_cache(maxsize=64)
def _for_chunk(task: _Task, width: int) -> Callable[..., Any]:
    """Its result stays split, so that no device waits for another."""
    return compiled(functools.partial(_spread, task, width))


def _on_devices(task: _Task, width: int, arrays: Any, items: Any, count: int) -> Iterator[Any]:
    """Every host gets every result."""
    for chunk in _chunks(count, width * jax.device_count()):
        result = _for_chunk(task, width)(arrays, jax.tree.map(lambda x, i=chunk: x[i], items))
        yield gather(result)


def _on_one_device(task: _Task, width: int, arrays: Any, items: Any) -> Any:
    batch_size = None if on_cpu() else width
    return jax.lax.map(functools.partial(task, arrays), items, batch_size=batch_size)


def _spread(task: _Task, width: int, arrays: Any, items: Any) -> Any:
    local = functools.partial(_on_one_device, task, width)
    if jax.device_count() == 1:
        return local(arrays, items)
    shared, split = PartitionSpec(), PartitionSpec("items")
    return jax.shard_map(
        local, mesh=all_devices(), in_specs=(shared, split), out_specs=split, check_vma=False
    )(arrays, items)


def _chunk_size(item_size: int, count: int) -> int:
    """Items per device and call: a power of two, within half of an accelerator's memory."""
    if on_cpu():
        return _CPU_CHUNK
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    fitting = max(1, memory // (2 * _WORKSPACE * 8 * item_size))
    needed = -(-count // jax.device_count())
    return min(_LARGEST_CHUNK, 1 << (fitting.bit_length() - 1), 1 << (needed - 1).bit_length())


def _pad(x: Any, extra: int) -> Any:
    return jnp.concatenate([x, jnp.repeat(x[-1:], extra, axis=0)]) if extra else x
