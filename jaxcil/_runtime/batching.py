"""Where work runs, and how much of it at a time. Nothing else decides that."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from operator import itemgetter
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from .cores import cores
from .hosts import all_devices, gather
from .keys import threefry
from .precision import full_precision

T = TypeVar("T")
Advance = Callable[[int], object]  # is told how many more items are done

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # YNNPACK starts threads for tiny reductions, and crashes on some of them in JAX 0.10.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_GPU_OPTIONS = {
    # Autotuning picks kernels by timing them, so two runs of one program may round differently.
    "xla_gpu_autotune_level": 0,
    "xla_gpu_enable_triton_gemm": False,  # untuned, its products are slower than cuBLAS's
}
_CPU_CHUNK = 8  # items to a call, if they are light or the CPU is split into several devices
_LARGEST_CHUNK = 2048  # on an accelerator, where every call is padded to one size
_LANE_NUMBERS = 2**21  # in the states that it steps at once: a few such arrays fit a card's cache
_WORKSPACE = 64  # arrays the size of an item's state that are alive at once, generously
_BLOCK = 256  # calls handed to the threads at a time

_resident = contextvars.ContextVar("resident", default=False)  # within a chunk of `pipeline`


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def lanes(size: int) -> int:
    """How many states of this many numbers an accelerator should step at once."""
    return max(1, _LANE_NUMBERS // size)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _quiet(count: int) -> None:
    pass


def map_items(
    function: Callable[[Any, Any], Any],
    shared: Any,
    items: Any,
    *,
    item_size: int,
    light: bool = False,
    advance: Advance = _quiet,
) -> Any:
    """Stack `function(shared, item)` over the first axis of `items`, on all the hardware.

    Concrete inputs run in compiled pieces from Python, which bounds memory and allows progress
    and Ctrl-C, and the result is in NumPy arrays. Traced inputs stay in their trace.

    Args:
        function: defined at module level, so that its compilation is reused.
        item_size: how many numbers an item's state holds.
        light: an item takes little longer than a call does, so several should share one.
    """
    count = len(jax.tree.leaves(items)[0])
    arrays, static = eqx.partition(shared, eqx.is_array)
    leaves, structure = jax.tree.flatten(static)
    task = _Task(function, structure, tuple(leaves))
    width = _chunk_size(item_size)
    if is_traced((arrays, items, jnp.zeros(()))):
        if _one_cpu_host():
            # Folded in as constants, the parameters would round otherwise than outside a trace.
            return _on_one_device(task, width, jax.lax.optimization_barrier(arrays), items)
        width = min(width, -(-count // jax.device_count()))
        padded = jax.tree.map(lambda x: _pad(x, -count % (width * jax.device_count())), items)
        return jax.tree.map(lambda x: x[:count], _spread(task, width, arrays, padded))

    # Copies, since JAX remembers the precision of an array that a trace has closed over.
    arrays = jax.tree.map(np.array, arrays)
    if _resident.get():  # an earlier stage may have had more precision
        items = jax.tree.map(lambda x: x.astype(jax.dtypes.canonicalize_dtype(x.dtype)), items)
        return _for_chunk(task, min(width, count // jax.device_count()))(arrays, items)
    if _threaded():
        pieces = _on_threads(task, _CPU_CHUNK if light else 1, arrays, items)
    else:
        pieces = _on_devices(functools.partial(_for_chunk(task, width), arrays), width, items)
    return _stack(pieces, count, advance)


def pipeline(
    stages: Callable[[Any, Advance], Any], items: Any, *, item_size: int, advance: Advance = _quiet
) -> Any:
    """`stages(items, advance)`, where that only hands items from one `map_items` to the next.

    On devices a chunk goes through them all before it returns to the host.
    """
    if _threaded() or is_traced((items, jnp.zeros(()))):
        return stages(items, advance)

    def run(chunk: Any) -> Any:
        context = contextvars.copy_context()
        context.run(_resident.set, True)
        return context.run(stages, chunk, _quiet)

    count = len(jax.tree.leaves(items)[0])
    return _stack(_on_devices(run, _chunk_size(item_size), items), count, advance)


def _stack(pieces: Iterator[Any], count: int, advance: Advance) -> Any:
    stacked, done = None, 0
    for piece in pieces:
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


def side_by_side(function: Callable[[Any, Any], T]) -> Callable[[Any, list], list[T]]:
    """`function(shared, job)` for a few jobs: on a core each, or as one batch on an accelerator."""
    if on_cpu():
        one = compiled(function)
        return lambda shared, jobs: list(map_on_cores(functools.partial(one, shared), jobs))

    def together(shared: Any, jobs: list) -> list[T]:
        stacked = jax.tree.map(lambda *x: jnp.stack(x), *jobs)
        found = jax.vmap(function, (None, 0))(shared, stacked)
        return [jax.tree.map(itemgetter(i), found) for i in range(len(jobs))]

    run = compiled(together)
    return lambda shared, jobs: jax.block_until_ready(run(shared, jobs))


def _threaded() -> bool:
    return on_cpu() and jax.device_count() == 1


def _one_cpu_host() -> bool:
    """A traced program is not split there: XLA aborts if one device lags the rest by a minute."""
    return on_cpu() and jax.process_count() == 1


def compiled(function: Callable[..., Any]) -> Any:
    """`jax.jit`, with the compiler settings that suit this backend. Only for outermost calls."""
    return jax.jit(full_precision()(function), compiler_options=_options())


@functools.cache
def _options() -> dict[str, Any]:
    """Those that this version of XLA still knows."""
    known, cpu = {}, jax.default_backend() == "cpu"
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
    @full_precision()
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


def _on_threads(task: _Task, width: int, arrays: Any, items: Any) -> Iterator[Any]:
    """One pattern at a time on each core: it stays in cache, and a slow one delays no other."""
    items = jax.tree.map(np.asarray, items)
    columns = jax.tree.leaves(items)
    chunks = _chunks(len(columns[0]), width)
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


def _on_devices(run: Callable[[Any], Any], width: int, items: Any) -> Iterator[Any]:
    """Every host gets every result."""
    items, devices = jax.tree.map(np.asarray, items), jax.device_count()
    count = len(jax.tree.leaves(items)[0])
    for start in range(0, count, width * devices):
        # Each device has its share, followed by copies of the last, which a solver passes over.
        size = min(width * devices, count - start)
        share = -(-size // devices)
        rows = share * np.arange(devices)[:, None] + np.minimum(np.arange(width), share - 1)
        chunk = jax.tree.map(itemgetter(start + np.minimum(rows, size - 1).ravel()), items)
        real = np.flatnonzero(np.arange(width * devices) % width < share)[:size]
        yield jax.tree.map(itemgetter(real), gather(run(chunk)))


def _on_one_device(task: _Task, width: int, arrays: Any, items: Any) -> Any:
    each = functools.partial(task, arrays)
    if on_cpu():
        return jax.lax.map(each, items)
    # `lax.map` has a `batch_size`, but fails with it if a result is empty.
    chunks = jax.tree.map(lambda x: x.reshape(len(x) // width, width, *x.shape[1:]), items)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), jax.lax.map(jax.vmap(each), chunks))


def _spread(task: _Task, width: int, arrays: Any, items: Any) -> Any:
    local = functools.partial(_on_one_device, task, width)
    if jax.device_count() == 1:
        return local(arrays, items)
    shared, split = PartitionSpec(), PartitionSpec("items")
    return jax.shard_map(
        local, mesh=all_devices(), in_specs=(shared, split), out_specs=split, check_vma=False
    )(arrays, items)


def _chunk_size(item_size: int) -> int:
    """Items per device and call: a power of two, within half of an accelerator's memory."""
    if on_cpu():
        return _CPU_CHUNK
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 2**32)
    fitting = max(1, memory // (2 * _WORKSPACE * 8 * item_size))
    return min(_LARGEST_CHUNK, 1 << (fitting.bit_length() - 1))


def _pad(x: Any, extra: int) -> Any:
    return jnp.concatenate([x, jnp.repeat(x[-1:], extra, axis=0)]) if extra else x
