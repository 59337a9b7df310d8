"""The paper's cost functions.

CIL and MCIL learn the eCDF vector's Gaussian from the data, once. SCIL learns it from simulations,
at every evaluation. By default the patterns are split afresh for each vector of the sample. The
printed algorithms take pairs of subsets instead: 1, 2 and 4 of the data, 3 and 5 of simulations.
"""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._features.norms import L2_NORMS, NORMS, distances, ecdf
from .._features.vector import as_features, in_units
from .._problem.problem import Problem
from .._problem.simulator import Simulator
from .._runtime.keys import Key, generator, key_data, split, threefry
from .._runtime.precision import full_precision
from .._solvers.batches import precision
from .._solvers.status import Status
from ..methods import CIL, MCIL, SCIL
from ._statistics import (
    Gaussian,
    Pairs,
    ecdf_vectors,
    focused_distance,
    spaced_radii,
    split_vectors,
)

FEWEST_PATTERNS = 20
_FEWEST_SUBSETS = 8
_FEWEST_AGAINST_DATA, _FEWEST_SYNTHETIC = 50, 200  # simulations in an evaluation, by default


class Evaluation(NamedTuple):
    """The parts of one evaluation of a cost.

    Attributes:
        cost: -2 log likelihood; infinite if any simulation was flat or failed.
        vector: the eCDF vector between the data and the simulations, as [norm * bin].
        vectors: the sample of eCDF vectors that it is judged against.
        radii: [norm, bin].
        status: of each simulation.
    """

    cost: Array
    vector: Array
    vectors: Array
    radii: Array
    status: Array


class Cost(eqx.Module):
    """A noisy cost function of (parameters, key), made by `jaxcil.cil.cost`.

    Called directly it uses every core. It also works under `jax.jit`, `vmap` and `grad`.
    """

    _simulator: Simulator
    _data: Any
    _units: Any
    _smooth: tuple[bool, ...] = eqx.field(static=True)
    method: MCIL | SCIL = eqx.field(static=True)
    norms: tuple[str, ...] = eqx.field(static=True)
    simulations: int = eqx.field(static=True)

    def __call__(self, parameters: Mapping[str, Any], key: Key) -> Array:
        return self.evaluate(parameters, key).cost

    @threefry()
    def evaluate(self, parameters: Mapping[str, Any], key: Key) -> Evaluation:
        """`key` may also be an array of one raw key for each of the `simulations`."""
        keys: Any = key
        if np.shape(key) != (self.simulations, 2):
            keys = split(key, self.simulations)
        with precision(self._simulator.stepping, (parameters, keys)):
            patterns, status, *_ = self._simulator.many(parameters, keys)
            cost, *parts = self._compare(jnp.asarray(patterns), keys)
            usable = jnp.all(status == Status.FINISHED.value) & jnp.isfinite(cost)
            return Evaluation._make((jnp.where(usable, cost, jnp.inf), *parts, status))

    @abc.abstractmethod
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]: ...

    def _distances(self, a: Any, b: Any = None) -> Array:
        a, b = (x if x is None else in_units(x, self._units) for x in (a, b))
        return distances(a, b, self.norms, smooth=self._smooth)

    def __hash__(self) -> int:  # by identity, so that `jax.jit(cost)` works
        return id(self)


class _DataCost(Cost):
    _radii: Array
    _vectors: Array
    _law: Gaussian
    _directions: Any = None

    @eqx.filter_jit
    @full_precision()
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        data = self._data
        if not getattr(self.method, "average", False):
            if self.method.bootstrap:
                data = data[_random_subset(keys, len(data), len(data) // 2)]
            else:
                subsets = len(data) // self.simulations
                start = _random_subset(keys, subsets, 1)[0] * self.simulations
                data = jax.lax.dynamic_slice_in_dim(data, start, self.simulations)
        apart = self._distances(data, patterns)
        vector = ecdf(apart, self._radii, smoothing=self.method.smoothing).ravel()
        cost = self._law.squared_distance(vector)
        if self._directions is not None:
            cost = focused_distance(self._law.whiten(vector), self._directions)
        return cost, vector, self._vectors, self._radii

    __hash__ = Cost.__hash__


class _SyntheticCost(Cost):
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        return self._judge(self._distances(patterns), self._distances(self._data, patterns), keys)

    @eqx.filter_jit
    @full_precision()
    def _judge(self, among: Array, across: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        method, n, total = self.method, len(self._data), self.simulations
        radii = spaced_radii(among, ~np.eye(total, dtype=bool), method.bins, self._spacing)
        if method.printed:
            pairs, partners = _printed_synthetic_pairs(method, n, keys)
            vectors = ecdf_vectors(among, radii, pairs, method.smoothing)
            across = across[:, :, partners]
        else:
            # Simulations are exchangeable, so the same splits serve every evaluation.
            picks = _splits(np.random.default_rng(0), total, n, method.resamples)
            vectors = split_vectors(among, radii, picks, (n, total), method.smoothing)
        vector = ecdf(across, radii, smoothing=method.smoothing).ravel()
        law = Gaussian.of(vectors, method.shrinkage)
        cost = law.squared_distance(vector)
        if getattr(method, "log_determinant", False):
            cost += law.log_determinant()
        # With nearly every bin saturated, anything would look like a good fit.
        informative = law.varies.sum() >= 2 * len(radii)
        return jnp.where(informative, cost, jnp.inf), vector, vectors, radii

    @property
    def _spacing(self) -> str:
        return _spacing(self.method, self._data)

    __hash__ = Cost.__hash__


def build(problem: Problem, method: MCIL | SCIL, features: Any, key: Key) -> Cost:
    method = method._settled()
    norms, n = _norms(problem, method, features), len(problem.data)
    with precision(problem.simulator.stepping):
        common = (
            problem.simulator,
            jnp.asarray(problem.data),
            problem.units,
            problem.smooth,
            method,
            norms,
        )
        if isinstance(method, SCIL):
            return _SyntheticCost(*common, _synthetic_simulations(method, n))

        size = n // 2 if method.bootstrap else method.subset_size or min(50, max(2, n // 20))
        needed = (
            FEWEST_PATTERNS if method.bootstrap else max(FEWEST_PATTERNS, _FEWEST_SUBSETS * size)
        )
        if n < needed:
            raise ValueError(
                f"{type(method).__name__} learns its statistics from the data and needs at least "
                f'{needed} patterns; got {n}. Use method="emulated" or "scil", which work '
                "down to one."
            )
        used = problem.data[: n // size * size] if method.printed else problem.data
        among = distances(in_units(used, problem.units), norms=norms, smooth=problem.smooth)
        spacing = _spacing(method, problem.data)
        if method.printed:
            simulations, member = size, np.arange(len(used)) // size
            pairs = _printed_data_pairs(method, len(used), size, key)
            estimator = _learn_from_pairs(among, member[:, None] < member, pairs, method, spacing)
        else:
            simulations = method.simulations or max(n, _FEWEST_AGAINST_DATA)
            halves = _splits(generator(key), n, size, method.resamples)
            estimator = _learn_from_splits(among, halves, simulations, method, spacing)
        if estimator[-1].varies.sum() < 2:
            raise ValueError(
                "The data's eCDF vectors do not vary, so the patterns are probably copies of one "
                'another. Pass each pattern once, with method="emulated" or "scil".'
            )
        return _DataCost(*common, simulations, *estimator)


def focus(cost: Cost, directions: np.ndarray) -> Cost:
    """MCIL's cost, mostly of these `directions` of its whitened vector. The rest add only noise."""
    assert isinstance(cost, _DataCost)
    return dataclasses.replace(cost, _directions=jnp.asarray(directions))


@eqx.filter_jit
@full_precision()
def _learn_from_splits(
    among: Array, halves: Array, simulations: int, method: MCIL, spacing: str
) -> tuple[Array, Array, Gaussian]:
    n = among.shape[1]
    radii = spaced_radii(among, ~np.eye(n, dtype=bool), method.bins, spacing)
    sizes = simulations, n if method.average else n // 2
    vectors = split_vectors(among, radii, halves, sizes, method.smoothing)
    return radii, vectors, Gaussian.of(vectors, method.shrinkage)


@eqx.filter_jit
@full_precision()
def _learn_from_pairs(
    among: Array, counted: np.ndarray, pairs: Pairs, method: MCIL, spacing: str
) -> tuple[Array, Array, Gaussian]:
    radii = spaced_radii(among, counted, method.bins, spacing)
    vectors = ecdf_vectors(among, radii, pairs, method.smoothing)
    return radii, vectors, Gaussian.of(vectors, method.shrinkage)


def _splits(rng: np.random.Generator, total: int, size: int, count: int) -> Array:
    """Rows that each pick `size` different patterns. Single ones are each picked once."""
    if size == 1:
        return jnp.arange(total)[:, None]
    return jnp.asarray(rng.random((count, total)).argsort(axis=1)[:, :size])


@threefry()
def _printed_data_pairs(method: MCIL, n: int, size: int, key: Key) -> Pairs:
    if method.bootstrap:
        picks = jax.random.randint(key_data(key), (2, method.resamples, size), 0, size)
        return Pairs(picks[0], size + picks[1])
    subsets = np.arange(n).reshape(-1, size)
    return Pairs(*(jnp.asarray(subsets[k]) for k in np.triu_indices(len(subsets), 1)))


def _printed_synthetic_pairs(method: MCIL | SCIL, n: int, keys: Array) -> tuple[Pairs, Array]:
    """Also gives the simulations that the data are compared with."""
    total = len(keys)
    if method.bootstrap:
        draws = _spread_keys(keys, method.resamples, stream=1)
        pairs = Pairs(*jax.vmap(lambda key: _resample_apart(key, n, total))(draws))
        return pairs, _random_subset(keys, total, total - n)
    subsets = np.arange(total).reshape(-1, _synthetic_subset_size(method, n))
    k, l = np.indices((len(subsets),) * 2).reshape(2, -1)  # noqa: E741
    pairs = Pairs(jnp.asarray(subsets[k, :n]), jnp.asarray(subsets[l, n:]))
    return pairs, jnp.asarray(subsets[:, n:])[_random_subset(keys, len(subsets), 1)[0]]


def _synthetic_simulations(method: SCIL, n: int) -> int:
    total = method.simulations or max(4 * n, _FEWEST_SYNTHETIC)
    size = total if method.bootstrap else _synthetic_subset_size(method, n)
    if size < 2 * n or (not method.bootstrap and total < _FEWEST_SUBSETS * size):
        raise ValueError(
            f"SCIL with {total} simulations has too few to compare with {n} patterns. Raise "
            '`simulations`, or use method="mcil" or "emulated".'
        )
    return total // size * size


def _norms(problem: Problem, method: MCIL | SCIL, features: Any) -> tuple[str, ...]:
    if features is None:
        # Min-max scaling leaves the maximum norms nothing to measure.
        scaled = problem.simulator.camera.normalise
        return ("L2",) if isinstance(method, CIL) else L2_NORMS if scaled else tuple(NORMS)
    chosen: Sequence[Any] = as_features(features)
    if not set(chosen) <= set(NORMS):
        raise ValueError(
            f"The paper's methods take norms as features: {', '.join(NORMS)}. Shape features and "
            'your own need method="emulated".'
        )
    if isinstance(method, CIL) and len(chosen) > 1:
        raise ValueError('CIL takes one norm. For several, use method="mcil".')
    return tuple(chosen)


def _spacing(method: MCIL | SCIL, data: Any) -> str:
    return method.radii or ("power" if data.ndim == 4 else "linear")


def _synthetic_subset_size(method: Any, n: int) -> int:
    return method.subset_size or max(2 * n, method.simulations // 40, 2)


def _spread_keys(keys: Array, count: int, stream: int) -> Array:
    """Keys that each descend from one simulation's, so renewing a few changes only a few."""
    index = np.arange(count)
    return jax.vmap(jax.random.fold_in)(keys[index % len(keys)], 2 * index + stream + 2)


def _random_subset(keys: Array, count: int, size: int) -> Array:
    priority = jax.vmap(jax.random.bits)(_spread_keys(keys, count, stream=0))
    return jnp.argsort(priority)[:size]


def _resample_apart(key: Array, n: int, total: int) -> tuple[Array, Array]:
    """Draw `n` indices with replacement, then `total - n` from those that were not drawn."""
    one, other = jax.random.split(key)
    first = jax.random.randint(one, (n,), 0, total)
    free = jnp.ones(total, bool).at[first].set(False)
    return first, jnp.flatnonzero(free, size=total)[
        jax.random.randint(other, (total - n,), 0, free.sum())
    ]
