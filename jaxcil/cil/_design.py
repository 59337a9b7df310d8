"""Learning the cost's surrogate in waves, each drawn from the last one's posterior."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._problem.transform import PriorTransform, log_prior
from .._runtime.checkpoint import Arrays
from .._runtime.keys import draw_keys
from .._runtime.precision import full_precision
from ._evaluations import Evaluations
from ._mean_function import MeanFunction
from ._samplers import Cheap, walk
from ._statistics import focused_distance
from ._surrogate import Surrogate

_POINTS_PER_UNKNOWN = 12  # in a wave
_POWER = 0.5  # of the posterior that waves are drawn from, so that they reach into its tails
_GATHERING = 4.0  # walks then gather round the mode, but not on the ripples of a flat ridge
_WALK = 300  # steps to each point of a wave
_THINNING = 20
MOST_WAVES = 12
TRUSTED = 1.4  # held-out errors, over their expected size


class SequentialDesign(NamedTuple):
    """What the waves found.

    Attributes:
        starts: points spread over the surrogate's posterior.
        best: its mode.
        error: the root mean square of the last wave's errors, over the size that was expected
            when that wave was still held out.
    """

    surrogate: Surrogate
    starts: np.ndarray
    best: np.ndarray
    error: float

    @property
    def covariance(self) -> np.ndarray:
        return self.surrogate.mean_function.root @ self.surrogate.mean_function.root.T

    def guide(self, transform: PriorTransform) -> Cheap:
        return lambda x: log_prior(transform.stiffness, x) + self.surrogate.guide(x)


def wave_size(transform: PriorTransform) -> int:
    return _POINTS_PER_UNKNOWN * (len(transform) + 1)


def design(
    evaluations: Evaluations,
    transform: PriorTransform,
    waves: tuple[int, int],
    rng: np.random.Generator,
    *,
    focused: bool,
) -> SequentialDesign:
    """Add the fewest of `waves`, and up to the most, until the surrogate foretells one.

    Args:
        focused: learn the cost as `_costs.focus` makes it, for the mean function's directions.
    """
    size, (fewest, most) = wave_size(transform), waves

    def costs(batch: Arrays | Evaluations, mean_function: MeanFunction) -> np.ndarray:
        if not focused:
            return batch["cost"]
        distance = focused_distance(batch["whitened"], mean_function.directions)
        return np.where(np.isfinite(batch["cost"]), distance, np.inf)

    def learn() -> Surrogate:
        formed = np.isfinite(evaluations["cost"])
        mean_function = MeanFunction.of(
            *(evaluations[name][formed] for name in ("x", "cost", "whitened"))
        )
        return Surrogate.of(evaluations["x"], costs(evaluations, mean_function), mean_function)

    def spread(surrogate: Surrogate, power: float) -> np.ndarray:
        """The ends of walks from the best points so far, which may lie in several modes."""
        best = np.argsort(evaluations["cost"])[: np.isfinite(evaluations["cost"]).sum()]
        starts, keys = evaluations["x"][np.resize(best, size)], draw_keys(rng, size)[:, None]
        return np.asarray(_chains(surrogate, transform.stiffness, power, starts, keys, _WALK))[:, 0]

    surrogate = learn()
    for wave in range(1, most + 1):
        x = spread(surrogate, _POWER)
        batch = evaluations.add(f"wave-{len(evaluations)}", x, draw_keys(rng, size), anywhere=True)
        errors = surrogate.errors(batch["x"], costs(batch, surrogate.mean_function))
        error = float(np.mean(errors**2) ** 0.5) if len(errors) else np.inf
        surrogate = learn()
        if wave >= fewest and error < TRUSTED:
            break
    return SequentialDesign(
        surrogate, spread(surrogate, 1.0), _medoid(spread(surrogate, _GATHERING)), error
    )


def draw(
    found: SequentialDesign,
    transform: PriorTransform,
    chains: int,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """From the surrogate's own posterior, as [chain, draw, parameter]."""
    starts = rng.choice(found.starts, chains)
    keys = draw_keys(rng, chains * steps).reshape(chains, steps, 2)
    return np.asarray(_chains(found.surrogate, transform.stiffness, 1.0, starts, keys, _THINNING))


@jax.jit
@full_precision()
def _chains(
    surrogate: Surrogate, stiffness: Array, power: float, starts: Array, keys: Array, thinning: int
) -> Array:
    def log_density(x: Array) -> Array:
        return power * (log_prior(stiffness, x) + surrogate.log_likelihood(x))

    def step(x: Array, key: Array) -> tuple[Array, Array]:
        x = walk(log_density, jnp.asarray(surrogate.mean_function.root), key, x, thinning)
        return x, x

    return jax.vmap(lambda start, keys: jax.lax.scan(step, start, keys)[1])(starts, keys)


def _medoid(points: np.ndarray) -> np.ndarray:
    """Unlike a mean, it cannot fall between two modes or beside a bent ridge."""
    return points[np.linalg.norm(points[:, None] - points, axis=2).sum(axis=1).argmin()]
