"""Differential evolution (Storn and Price 1997), for a noisy cost."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._problem.transform import PriorTransform
from .._runtime.keys import Key, draw_keys, generator

_LIFETIME = 4  # generations that a cost is believed for
_CROSSOVER = 0.9
_CLOSE = 30.0


class Optimum(NamedTuple):
    """The outcome of `differential_evolution`.

    Attributes:
        estimate: the median of the better half of the final population.
        population: its members, by parameter.
        costs: their latest costs.
    """

    estimate: dict[str, float]
    population: dict[str, np.ndarray]
    costs: np.ndarray


def differential_evolution(
    cost: Callable[[dict[str, Any], Any], Any],
    prior: Mapping[str, Any],
    *,
    key: Key = 0,
    population: int = 20,
    generations: int = 50,
) -> Optimum:
    """Find the MAP point for a `cost(parameters, key)` that is -2 log likelihood.

    Survivors are evaluated afresh every few generations, so that luck does not last. The search
    stops early once the members differ by no more than the cost's noise.
    """
    if population < 5:
        raise ValueError(f"population must be at least 5; got {population}.")
    transform = PriorTransform(prior)

    def costs(generation: int, x: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return np.array([cost(transform.named(point), key) for point, key in zip(x, keys)], float)

    members, values = evolve(costs, transform, generator(key), population, generations)
    best = {name: float(value) for name, value in transform.named(centre(members, values)).items()}
    return Optimum(best, transform.named(members), values)


def centre(members: np.ndarray, values: np.ndarray) -> np.ndarray:
    better = np.argsort(values)[: max(1, np.isfinite(values).sum() // 2)]
    return np.median(members[better], axis=0)


def evolve(
    costs: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    transform: PriorTransform,
    rng: np.random.Generator,
    size: int,
    generations: int,
    plausible: float = -np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """`costs(generation, points, keys)` evaluates a batch. Returns the members and their costs.

    It stops early once half of them cost less than `plausible`, and little more than the best.
    """

    def evaluate(generation: int, x: np.ndarray) -> np.ndarray:
        values = costs(generation, x, draw_keys(rng, len(x))) - 2 * transform.log_density(x)
        return np.where(np.isnan(values), np.inf, values)

    members = rng.uniform(-1, 1, (size, len(transform)))
    values, age = evaluate(0, members), np.zeros(size, int)
    changes: list[float] = []
    settled = 0
    for generation in range(1, generations + 1):
        age += 1
        stale = np.flatnonzero((age >= _LIFETIME) & np.isfinite(values))
        trials = _trials(members, values, rng)
        tried, again = np.split(
            evaluate(generation, np.concatenate([trials, members[stale]])), [size]
        )
        changes += np.abs(again - values[stale]).tolist()
        values[stale], age[stale] = again, 0
        won = tried <= values
        members[won], values[won], age[won] = trials[won], tried[won], 0

        if np.median(values) < min(plausible, values.min() + _CLOSE):
            break
        if len(changes) >= size and np.isfinite(values).all():
            settled = settled + 1 if np.ptp(values) < 2 * np.median(changes[-size:]) else 0
            if settled == 3:
                break
    if not np.isfinite(values).any():
        raise ValueError(
            "The cost was infinite at every point tried: some simulations were always flat or "
            "failed. Move the prior towards values that form patterns, or raise `max_steps`."
        )
    return members, values


def _trials(members: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Current-to-best mutation, towards any of the best quarter, with binomial crossover."""
    size, dimension = members.shape
    leaders = members[rng.choice(np.argsort(values)[: max(2, size // 4)], size)]
    a, b = members[np.array([rng.choice(size, 2, replace=False) for _ in range(size)]).T]
    mutants = members + rng.uniform(0.5, 1, (size, 1)) * (leaders - members + a - b)
    crossed = rng.random(members.shape) < _CROSSOVER
    crossed[np.arange(size), rng.integers(dimension, size=size)] = True
    trials = np.where(crossed, mutants, members)
    trials = np.where(np.abs(trials) > 1, (members + np.sign(trials)) / 2, trials)
    # Where nothing forms a pattern, or the cost has saturated, there is no slope to follow.
    lost = np.isinf(values) | (
        np.isclose(values[:, None], values, rtol=1e-6).sum(axis=1) > size // 4
    )
    lost &= np.isinf(values) | (values >= np.median(values)) & (np.ptp(members, axis=0).max() > 0.2)
    return np.where(lost[:, None], rng.uniform(-1, 1, members.shape), trials)
