"""The work that the solvers are tuned for: one periodic, spectral solve at each point of a prior.

Ages span a factor of four, and in every other solve one rate varies from place to place.
"""

import dataclasses
import functools
import time

import jax
import numpy as np
import scipy.stats

import jaxcil
from jaxcil._runtime import batching
from jaxcil._solvers.batches import precision, state_size, with_array_parameters
from jaxcil._solvers.solve import solve
from jaxcil._solvers.stepping import Stepping

AGES = 0.65, 2.6  # times the model's t_end
DISORDER = 0.1  # the sd of the rate's logarithm
GRAIN = 0.03  # of the side: the length over which it varies
CELLS = 64  # a side, in which the initial noise is drawn


@functools.cache
def uneven(kind, nodes):
    """A built-in model whose first fitted rate is multiplied by a field, as a user would do it."""
    rate = next(iter(kind.default_prior))

    class Uneven(kind):
        gain: np.ndarray = None

        def kinetics(self, u, v):
            return kind.kinetics(self.replace(**{rate: getattr(self, rate) * self.gain}), u, v)

    grid = jaxcil.Grid((nodes, nodes), periodic=True, spectral=True)
    return with_array_parameters(Uneven(grid=grid, gain=np.ones(grid.shape, np.float32)))


def design(model, count, seed=0):
    """For each solve: the parameters, the rate's field and the initial state."""
    ranges = {name: ends for name, ends in model.default_prior.items() if ends}
    ranges["t_end"] = np.multiply(AGES, model.t_end)
    points = scipy.stats.qmc.Sobol(len(ranges), rng=seed).random_base2((count - 1).bit_length())
    values = {k: a * (b / a) ** x for (k, (a, b)), x in zip(ranges.items(), points[:count].T)}
    rng, nodes = np.random.default_rng(seed), model.grid.shape[0]
    waves = np.hypot(*np.ix_(*[np.fft.fftfreq(nodes, 1 / nodes)] * 2))
    kernel = np.exp(-((np.pi * GRAIN * waves) ** 2))
    kernel *= DISORDER / np.sqrt(np.mean(kernel**2))
    logs = np.fft.irfft2(
        np.fft.rfft2(rng.standard_normal((count, nodes, nodes), np.float32))
        * kernel[:, : nodes // 2 + 1].astype(np.float32)
    )
    gains = np.exp(logs * (np.arange(count) % 2)[:, None, None]).astype(np.float32)
    steady = np.broadcast_arrays(*model.replace(**values).steady_state(), np.zeros(count))[:2]
    noise = rng.random((count, 2, nodes, nodes), np.float32) * (0.01 * nodes / CELLS)
    return values, gains, noise + np.transpose(steady)[..., None, None].astype(np.float32)


def at(model, values, gain):
    return dataclasses.replace(model.replace(**values), gain=gain)


def _solve(shared, item):
    (model, stepping), (values, gain, y0) = shared, item
    return solve(at(model, values, gain), y0, stepping, batching.on_cpu())


def ours(model, items, **options):
    stepping = Stepping.choose(model, **options)
    with precision(stepping):
        return batching.map_items(_solve, (model, stepping), items, item_size=state_size(model))


def first(count, items):
    return jax.tree.map(lambda x: x[:count], items)


def timed(run, *arguments):
    start = time.perf_counter()
    result = jax.block_until_ready(run(*arguments))
    return result, time.perf_counter() - start


def statistics(patterns):
    """Of the first component, as [pattern, 3]: its mean, its sd and its RMS step between nodes."""
    field = np.asarray(patterns, float)[:, 0]
    axes = tuple(range(1, field.ndim))
    steps = sum(np.mean(np.diff(field, axis=axis) ** 2, axes) for axis in axes)
    return np.stack([field.mean(axes), field.std(axes), np.sqrt(steps)], axis=1)
