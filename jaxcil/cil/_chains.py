"""Pseudo-marginal chains on the cost itself, one to a core."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._problem.transform import PriorTransform, log_prior
from .._runtime import batching
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.keys import draw_keys, generator
from .._runtime.progress import Progress
from .._solvers.status import Status
from .._statistics.convergence import rhat_and_ess
from ._costs import Cost

_SIMULATIONS_PER_SAVE = 250  # in each chain
_BURN_IN = 0.2
_MIXED_ESS, _MIXED_RHAT = 220, 1.04
_FIRST_LOOK, _LOOK_EVERY, _USUAL_STEPS = 100, 25, 500  # of each chain


class Chains:
    """A step's key depends on its number, so they go on alike however they are interrupted."""

    def __init__(
        self,
        cost: Cost,
        transform: PriorTransform,
        sampler: Callable[..., Any],
        starts: np.ndarray,
        seeds: np.ndarray,
        checkpoint: Checkpoint,
        progress: Progress,
    ):
        """`sampler` makes a BlackJAX algorithm of a log density."""
        self._algorithm = sampler(functools.partial(_log_density, cost, transform), has_aux=True)
        self._seeds, self._checkpoint, self._progress = seeds, checkpoint, progress
        self._block = max(1, _SIMULATIONS_PER_SAVE // cost.simulations)
        # Starting at zero density accepts the first usable proposal, and saves compiling `init`.
        begin = sampler(lambda x, keys: -jnp.inf).init
        leaves, structure = jax.tree.flatten([begin(*start) for start in zip(starts, seeds)])
        self._record = {
            "position": np.zeros((len(seeds), 0, len(transform))),
            "accepted": np.zeros((len(seeds), 0), bool),
            "counts": np.zeros((len(seeds), 0, len(Status)), np.int32),
            "tried": np.zeros((len(seeds), 0, 2, len(transform))),
            "each": np.zeros((len(seeds), 0, 2, len(Status)), np.int32),
        }
        if (saved := checkpoint.load("chains")) is not None:
            self._record = {name: saved[name] for name in self._record}
            leaves = [saved[f"state_{i}"] for i in range(len(leaves))]
        self._states = jax.tree.unflatten(
            structure, [np.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]
        )

    def __len__(self) -> int:
        return self._record["accepted"].shape[1]

    def until_mixed(self, most: int) -> Arrays:
        """The `first` steps after which they have mixed, or else the `most`."""
        expected = _USUAL_STEPS
        for steps in [*range(_FIRST_LOOK, most, _LOOK_EVERY), most]:
            record = self.first(steps, min(expected, most))
            if (times := shortfall(record["position"])) <= 1:
                break
            expected = round(steps * min(times, most))
        return record

    def first(self, steps: int, expected: int = 0) -> Arrays:
        """The "position", "accepted" and "counts" of so many steps, run if need be.

        Also the points that were "tried", up to two to a step, and the counts for "each".

        Args:
            expected: the steps that they will probably take in the end, for the time left.
        """
        if steps > len(self):
            left = len(self._seeds) * (max(steps, expected) - len(self))
            self._progress.begin("Sampling the posterior", left)
        for start in range(len(self), steps, self._block):
            numbers = range(start, min(start + self._block, steps))
            advance = functools.partial(self._advance, self._step, numbers)
            states, rows = zip(*batching.map_on_cores(advance, range(len(self._seeds))))
            self._states = list(states)
            for i, (name, old) in enumerate(self._record.items()):
                new = np.array([[row[i] for row in chain] for chain in rows])
                self._record[name] = np.concatenate([old, new], axis=1)
            flat = {f"state_{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}
            self._checkpoint.save("chains", self._record | flat)
            self._progress.advance(len(self._seeds) * len(numbers))
        return {name: values[:, :steps] for name, values in self._record.items()}

    @functools.cached_property
    def _step(self) -> Callable[..., Any]:
        step = batching.compiled(self._algorithm.step)
        return step.lower(self._seeds[0], self._states[0]).compile()

    def _advance(self, step: Callable[..., Any], numbers: range, chain: int) -> tuple[Any, list]:
        state, rows = self._states[chain], []
        for number in numbers:
            (key,) = draw_keys(generator(self._seeds[chain], number), 1)
            state, info = jax.device_get(step(key, state))
            each, tried = info.aux
            rows.append((state.position, info.is_accepted, each.sum(axis=0), tried, each))
        return state, rows


def after_burn_in(positions: np.ndarray) -> np.ndarray:
    return positions[:, int(_BURN_IN * positions.shape[1]) :]


def shortfall(positions: np.ndarray) -> float:
    """About how many times longer the chains must be to have mixed."""
    rhat, ess = rhat_and_ess(after_burn_in(positions).astype(float))
    ratios = np.r_[_MIXED_ESS / ess, (rhat - 1) / (_MIXED_RHAT - 1)]
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())


def _log_density(cost: Cost, transform: PriorTransform, x: Array, keys: Array) -> tuple[Array, Any]:
    """Also the simulations' counts and the point, with room for a retry."""
    prior = log_prior(transform.stiffness, x)

    def inside() -> tuple[Array, Array]:
        result = cost.evaluate(transform.named(x), keys)
        counts = jnp.bincount(result.status, length=len(Status)).astype(jnp.int32)
        return (prior - result.cost / 2).astype(x.dtype), counts

    outside = jnp.array(-jnp.inf, x.dtype), jnp.zeros(len(Status), jnp.int32)
    value, counts = jax.lax.cond(prior > -jnp.inf, inside, lambda: outside)
    return value, tuple(jnp.stack([part, 0 * part]) for part in (counts, x))
