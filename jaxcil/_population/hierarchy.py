"""A hierarchical model of specimens, from the posterior of each. Coordinates have a unit prior.

Most of a picture's error comes from its camera and its age, and is shared with the other pictures.
So a population's mean is known little better than one specimen is, and a difference much better.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array

from .._runtime.batching import map_on_cores
from .._runtime.keys import draw_keys, threefry
from .._runtime.precision import full_precision
from .design import Design
from .estimate import Estimate

# Of the prior's variance. Along an axis this wide a posterior may owe its shape to the prior alone,
# unless it is the narrowest.
_WEAK, _HOPELESS = 0.65, 0.8
_EFFECT = 2**0.5  # the prior's sd, as between two of its draws
_REACH = 1.5  # over which the shared error changes by about its own size
_SCATTER = 0.3  # the median of its half-Cauchy prior
_UNEQUAL = 0.3  # the sd of the logarithm of each group's scatter
_OUTLYING = 3.5  # robust standard deviations
_WARM_UP = 400


class Population(NamedTuple):
    """Draws, as [chain, draw, ..., coordinate].

    Attributes:
        mean: where every term is 0.
        effects: of each term.
        scatter: the sd between like specimens, besides the error of measuring them.
        seen: each effect on the combinations that the pictures tell, which the columns of
            `combinations` give. Whatever the shared error does, it is nil if the effect is.
    """

    mean: np.ndarray
    effects: np.ndarray
    scatter: np.ndarray
    seen: np.ndarray
    combinations: np.ndarray


def fit_population(
    estimates: Estimate,
    nuisance: np.ndarray,
    design: Design,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Population:
    """So many chains of so many draws.

    Args:
        estimates: one to a row.
        nuisance: estimates of the rest. Errors cancel less between groups that differ in those.
    """
    unbounded, axes = np.linalg.eigh(estimates.unbounded.mean(axis=0))
    widths = np.diag(axes.T @ (covariance := estimates.covariance.mean(axis=0)) @ axes)
    told = np.maximum(unbounded, widths) < np.r_[_HOPELESS, np.full(len(axes) - 1, _WEAK)]
    # In units of one picture's error, in which the truth is multiplied by `gains`.
    errors, gains = np.sqrt(widths[told] * (1 - widths[told])), np.sqrt(1 / widths[told] - 1)
    centre, combinations = estimates.mean.mean(axis=0), axes[:, told]
    measured = (estimates.mean - centre) @ combinations / errors
    terms, count = design.columns - design.columns.mean(axis=0), len(design.terms)
    found, scatter = _sample(measured, combinations * gains, terms, design, shape, rng)

    def noise(*sizes: int) -> np.ndarray:
        return rng.normal(size=(*shape, *sizes, len(widths)))

    seen, root = found[..., 1 : 1 + count, :] / gains, np.linalg.cholesky(covariance)
    effects = seen @ combinations.T + _EFFECT * (noise(count) * ~told) @ axes.T
    moved = np.square(seen.mean(axis=(0, 1))).sum(axis=1) + _differences(nuisance, terms)
    effects += np.sqrt(moved)[:, None] / _REACH * noise(count) @ root.T
    mean = centre + (found[..., 0, :] * errors) @ combinations.T + noise() @ root.T
    mean -= design.columns.mean(axis=0) @ effects
    return Population(mean, effects, scatter, seen, combinations)


def _differences(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The square of what each term does to the values, less what chance adds to that."""
    values, weights = values - values.mean(axis=0), np.linalg.pinv(terms)
    spare = max(1, len(terms) - terms.shape[1] - 1)
    chance = np.square(values - terms @ (slopes := weights @ values)).sum() / spare
    return np.maximum(np.square(slopes).sum(axis=1) - chance * np.square(weights).sum(axis=1), 0)


def outliers(estimates: Estimate, design: Design) -> np.ndarray:
    """Which specimens lie far from their like, both for the others' scatter and their error."""
    columns = np.c_[np.ones(len(design.columns)), design.columns]
    misses = estimates.mean - columns @ np.linalg.lstsq(columns, estimates.mean)[0]
    for group in np.unique(design.groups):
        misses[design.groups == group] -= np.median(misses[design.groups == group], axis=0)
    spread = np.median(np.abs(misses), axis=0) / scipy.special.ndtri(0.75)
    errors = np.sqrt(np.linalg.diagonal(estimates.covariance))
    return (np.abs(misses) > _OUTLYING * np.maximum(spread, errors / 2)).any(axis=1)


def _sample(
    measured: np.ndarray,
    gains: np.ndarray,
    terms: np.ndarray,
    design: Design,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of a constant, the terms and the cameras; and the scatter."""
    cameras = np.eye(design.cameras.max() + 1)[design.cameras]
    columns = np.c_[np.ones(len(terms)), terms, cameras - cameras.mean(axis=0)]
    (size, told), lengths = gains.shape, np.linalg.norm(gains, axis=0)
    priors = np.r_[[lengths], np.tile(_EFFECT * lengths, (terms.shape[1], 1))]
    priors = np.r_[priors, np.ones((cameras.shape[1], told))]
    # The sampler moves in the coordinates that would be independent if the scatter were known.
    misses = measured - columns @ np.linalg.lstsq(columns, measured)[0]
    spare = len(columns) - np.linalg.matrix_rank(columns)
    variances = (np.square(misses).sum(axis=0) + 0.25) / (spare + 1)
    precisions = columns.T @ columns / variances[:, None, None]
    covariances = np.linalg.inv(precisions + np.eye(len(priors)) / priors.T[:, None] ** 2)
    start = np.matvec(covariances, measured.T @ columns / variances[:, None])
    data = _Data(
        measured, columns, design.groups, gains, priors, start, np.linalg.cholesky(covariances)
    )
    sizes = {"steps": start.shape, "scatter": (size,), "links": (size, size), "own": (told,)}
    sizes["unequal"] = (design.groups.max() + 1,)
    firsts = [
        {k: rng.normal(-0.5, 0.5, n).astype("f4") for k, n in sizes.items()}
        for _ in range(shape[0])
    ]
    data = jax.tree.map(lambda x: x.astype("f4" if x.dtype.kind == "f" else "i4"), data)

    def run(start: tuple[dict[str, np.ndarray], np.ndarray]) -> tuple[Array, Array]:
        with threefry(), jax.enable_x64(False):
            return _chain(data, *start, shape[1])

    starts = list(zip(firsts, draw_keys(rng, shape[0])))
    chains = [run(starts[0]), *map_on_cores(run, starts[1:])]  # the first compiles for all
    coefficients, scatter = (np.array(each, float) for each in zip(*chains))
    return coefficients, scatter


class _Data(NamedTuple):
    measured: Any
    columns: Any
    groups: Any
    gains: Any
    priors: Any
    start: Any
    roots: Any

    def coefficients(self, state: dict[str, Array]) -> Array:
        return (self.start + jnp.matvec(self.roots, state["steps"])).T

    def log_density(self, state: dict[str, Array]) -> Array:
        coefficients, own = self.coefficients(state), jax.nn.sigmoid(state["own"])
        links = jnp.tril(state["links"], -1) / 2 + jnp.eye(len(self.gains))
        links /= jnp.linalg.norm(links, axis=1, keepdims=True)
        between = self.gains.T @ (_SCATTER * jnp.exp(state["scatter"])[:, None] * links)
        covariance = between @ between.T + jnp.diag(own**2)
        root = jnp.linalg.cholesky(covariance * (1 + 1e-5 * jnp.eye(len(own))))
        logs = _UNEQUAL * state["unequal"][self.groups]
        logs -= logs.mean()  # so the volume is that of the typical specimen
        misses = (self.measured - self.columns @ coefficients) * jnp.exp(-logs)[:, None]
        white = jax.scipy.linalg.solve_triangular(root, misses.T, lower=True)
        normal = white, coefficients / self.priors, state["links"], state["unequal"]
        volume = len(logs) * jnp.log(jnp.diag(root)).sum()
        # A picture's own error is any share of its whole error, with equal probability.
        priors = jnp.log(own * (1 - own)).sum()
        priors -= jnp.logaddexp(state["scatter"], -state["scatter"]).sum()
        return priors - volume - sum(jnp.square(x).sum() for x in normal) / 2


@jax.jit(static_argnums=3)
@full_precision()
def _chain(data: _Data, first: dict[str, Array], key: Array, steps: int) -> tuple[Array, Array]:
    """By the No-U-Turn sampler."""
    import blackjax

    before, after = jax.random.split(key)
    options: dict[str, Any] = {"max_num_doublings": 8}
    warm_up = blackjax.window_adaptation(
        blackjax.nuts,
        data.log_density,
        initial_step_size=0.3,
        target_acceptance_rate=0.9,
        **options,
    )
    (state, tuned), _ = warm_up.run(before, first, _WARM_UP)
    kernel = blackjax.nuts(data.log_density, **tuned)

    def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        at = (state := kernel.step(key, state)[0]).position
        return state, (data.coefficients(at), _SCATTER * jnp.exp(at["scatter"]))

    return jax.lax.scan(step, state, jax.random.split(after, steps))[1]
