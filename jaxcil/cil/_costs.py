"""The paper's five cost functions.

Algorithms 1, 2 and 4 learn the eCDF vector's Gaussian from the data, once. Algorithms 3 and 5
learn it from simulations, at every evaluation. Within each group, only the pairs of subsets differ.
"""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._features.norms import L2_NORMS, NORMS, distances, ecdf
from .._features.vector import as_features
from .._keys import Key, key_data
from .._problem.experiment import Experiment
from .._problem.posing import Problem
from .._simulation import precision
from .._solvers.solve import Status
from ..methods import CIL, MCIL, SCIL
from ._statistics import Gaussian, Pairs, ecdf_vectors, spaced_radii

FEWEST_PATTERNS = 20
_FEWEST_SUBSETS = 8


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

    _experiment: Experiment
    _data: Any
    _smooth: tuple[bool, ...] = eqx.field(static=True)
    method: MCIL | SCIL = eqx.field(static=True)
    norms: tuple[str, ...] = eqx.field(static=True)
    simulations: int = eqx.field(static=True)

    def __call__(self, parameters: Mapping[str, Any], key: Key) -> Array:
        return self.evaluate(parameters, key).cost

    def evaluate(self, parameters: Mapping[str, Any], key: Key) -> Evaluation:
        """`key` may also be an array of one raw key for each of the `simulations`."""
        keys: Any = key
        if np.shape(key) != (self.simulations, 2):
            keys = jax.random.split(key_data(key), self.simulations)
        with precision(self._experiment.stepping, (parameters, keys)):
            patterns, status, *_ = self._experiment.many(parameters, keys)
            cost, *parts = self._compare(patterns, keys)
            usable = jnp.all(status == Status.FINISHED.value) & jnp.isfinite(cost)
            return Evaluation._make((jnp.where(usable, cost, jnp.inf), *parts, status))

    @abc.abstractmethod
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]: ...

    def _distances(self, a: Any, b: Any = None) -> Array:
        return distances(a, b, self.norms, smooth=self._smooth)

    def __hash__(self) -> int:  # by identity, so that `jax.jit(cost)` works
        return id(self)


class _DataCost(Cost):
    _radii: Array
    _vectors: Array
    _law: Gaussian

    @eqx.filter_jit
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        data = self._data
        if not getattr(self.method, "average", False):
            if self.method.bootstrap:
                data = data[_random_subset(keys, len(data), self.simulations)]
            else:
                subsets = len(data) // self.simulations
                start = _random_subset(keys, subsets, 1)[0] * self.simulations
                data = jax.lax.dynamic_slice_in_dim(data, start, self.simulations)
        apart = self._distances(data, patterns)
        vector = ecdf(apart, self._radii, smoothing=self.method.smoothing).ravel()
        cost = self._law.squared_distance(vector)
        return cost, vector, self._vectors, self._radii

    __hash__ = Cost.__hash__


class _SyntheticCost(Cost):
    def _compare(self, patterns: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        return self._judge(self._distances(patterns), self._distances(self._data, patterns), keys)

    @eqx.filter_jit
    def _judge(self, among: Array, across: Array, keys: Array) -> tuple[Array, Array, Array, Array]:
        method, n, total = self.method, len(self._data), self.simulations
        radii = spaced_radii(among, ~np.eye(total, dtype=bool), method.bins, self._spacing)
        if method.bootstrap:
            draws = _spread_keys(keys, method.resamples, stream=1)
            pairs = Pairs(*jax.vmap(lambda key: _resample_apart(key, n, total))(draws))
            partners = _random_subset(keys, total, total - n)
        else:
            subsets = np.arange(total).reshape(-1, _synthetic_subset_size(method, n))
            k, l = np.indices((len(subsets),) * 2).reshape(2, -1)  # noqa: E741
            pairs = Pairs(jnp.asarray(subsets[k, :n]), jnp.asarray(subsets[l, n:]))
            partners = jnp.asarray(subsets[:, n:])[_random_subset(keys, len(subsets), 1)[0]]
        vectors = ecdf_vectors(among, radii, pairs, method.smoothing)
        vector = ecdf(across[:, :, partners], radii, smoothing=method.smoothing).ravel()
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
    norms = _norms(problem, method, features)
    n = len(problem.data)
    with precision(problem.experiment.stepping):
        common = (problem.experiment, jnp.asarray(problem.data), problem.smooth, method, norms)
        if isinstance(method, SCIL):
            size = method.simulations if method.bootstrap else _synthetic_subset_size(method, n)
            if size < 2 * n or (
                not method.bootstrap and method.simulations < _FEWEST_SUBSETS * size
            ):
                raise ValueError(
                    f"SCIL with {method.simulations} simulations has too few to compare with {n} "
                    'patterns. Raise `simulations`, or use method="mcil" or "emulated".'
                )
            return _SyntheticCost(*common, method.simulations // size * size)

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
        subsets = np.arange(n // size * size).reshape(-1, size)
        if method.bootstrap:
            picks = jax.random.randint(key_data(key), (2, method.resamples, size), 0, size)
            pairs = Pairs(picks[0], size + picks[1])
        else:
            pairs = Pairs(*(jnp.asarray(subsets[k]) for k in np.triu_indices(len(subsets), 1)))
        among = distances(problem.data[: subsets.size], norms=norms, smooth=problem.smooth)
        member = subsets.ravel() // size
        spacing = _spacing(method, problem.data)
        radii, vectors, law = _learn(among, member[:, None] < member, pairs, method, spacing)
        if law.varies.sum() < 2:
            raise ValueError(
                "The data's eCDF vectors do not vary, so the patterns are probably copies of one "
                'another. Pass each pattern once, with method="emulated" or "scil".'
            )
        return _DataCost(*common, size, radii, vectors, law)


@eqx.filter_jit
def _learn(
    among: Array, counted: np.ndarray, pairs: Pairs, method: MCIL, spacing: str
) -> tuple[Array, Array, Gaussian]:
    radii = spaced_radii(among, counted, method.bins, spacing)
    vectors = ecdf_vectors(among, radii, pairs, method.smoothing)
    return radii, vectors, Gaussian.of(vectors, method.shrinkage)


def _norms(problem: Problem, method: MCIL | SCIL, features: Any) -> tuple[str, ...]:
    if features is None:
        # Min-max scaling leaves the maximum norms nothing to measure.
        scaled = problem.experiment.camera.normalise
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
