"""Sampling the emulated posterior, by Metropolis-Hastings with independent proposals.

The posterior is small, smooth and cheap, and a rough sample of it is at hand. So all the proposals
are drawn and evaluated at once, in NumPy, in less time than a gradient sampler takes to compile.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

from .mixture import log_sum_exp
from .region import Region, covariance_root

_WALL = 200.0  # steepness of the penalty for leaving the simulated region
_COMPONENTS = 12
_TAILS = 6  # degrees of freedom
_DEFENCE = 0.1  # the weight of a component that covers all the others
_ADAPTATIONS, _TRIALS = 3, 4000
_WARM_UP = 50  # kept draws' worth
_MOST_THINNING = 50
_BLOCK = 8192  # points evaluated at a time

LogDensity = Callable[[np.ndarray], np.ndarray]


class Chains(NamedTuple):
    draws: np.ndarray  # [chain, draw, parameter]
    best: np.ndarray  # the most probable point that was seen
    acceptance: float


def sample(
    log_density: LogDensity,
    region: Region,
    particles: np.ndarray,
    chains: int,
    steps: int,
    rng: np.random.Generator,
) -> Chains:
    """From a density on the box, given `particles` that roughly follow it."""

    def propose(proposal: _Proposal, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, whose tanh lies in the box; their log density there; their log weights."""
        free = proposal.sample(rng, count)
        rows = [weigh(proposal, part) for part in np.array_split(free, 1 + count // _BLOCK)]
        density, weight = np.concatenate(rows, axis=1)
        return free, density, weight

    def weigh(proposal: _Proposal, free: np.ndarray) -> np.ndarray:
        x = np.tanh(free)
        density = log_density(x) - _WALL * np.maximum(region.depth(x) - 1, 0) ** 2
        log_jacobian = -2 * np.logaddexp(free, -free).sum(axis=1)
        return np.stack([density, density + log_jacobian - proposal.log_density(free)])

    proposal = _Proposal.fit(np.arctanh(particles), rng)
    for _ in range(_ADAPTATIONS):  # population Monte Carlo
        free, _, weights = propose(proposal, _TRIALS)
        shares = scipy.special.softmax(weights)
        capped = np.minimum(shares, _TRIALS**-0.5)  # or one lucky point could take over
        proposal = proposal.refit(free, capped / capped.sum())
    thinning = int(np.clip(2 * _TRIALS * (shares @ shares), 4, _MOST_THINNING))

    free, density, weights = propose(proposal, chains * (_WARM_UP + steps) * thinning)
    weights = weights.reshape(chains, -1)
    states = np.array([_metropolis(row, rng) for row in weights])
    kept = states[:, _WARM_UP * thinning :: thinning] + weights.shape[1] * np.c_[:chains]
    acceptance = float(np.mean(np.diff(states) != 0))
    return Chains(np.tanh(free[kept]), np.tanh(free[density.argmax()]), acceptance)


def _metropolis(log_weights: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Which of a row of proposals a chain stands at, after each one."""
    hurdles = log_weights + rng.exponential(size=len(log_weights))
    states, state, current = [], 0, -np.inf
    for i, (weight, hurdle) in enumerate(zip(log_weights.tolist(), hurdles.tolist())):
        if hurdle > current:
            state, current = i, weight
        states.append(state)
    return states


class _Proposal(NamedTuple):
    """A mixture of Student's t, which can follow a curved ridge or several modes."""

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def fit(cls, points: np.ndarray, rng: np.random.Generator) -> "_Proposal":
        centres = points[rng.choice(len(points), _COMPONENTS + 1, replace=False)]
        roots = np.stack([0.5 * covariance_root(points)] * len(centres))
        start = cls(np.full(len(centres), 1 / len(centres)), centres, roots)
        return start.refit(points, np.full(len(points), 1 / len(points)))

    def refit(self, points: np.ndarray, weights: np.ndarray) -> "_Proposal":
        """A few steps of expectation-maximisation. The last component stays as wide as all."""
        fit, centre, size = self, weights @ points, points.shape[1]
        overall = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-16 * np.eye(size)
        prior = size * (weights @ weights)  # a point's worth for each axis, against collapse
        for _ in range(4):
            owned = weights * scipy.special.softmax(fit._log_parts(points)[:-1], axis=0)
            mass = owned.sum(axis=1) + prior
            centres = (owned @ points + prior * centre) / mass[:, None]
            offsets = points - centres[:, None]
            squares = (offsets.mT * owned[:, None]) @ offsets + 0.2 * prior * overall
            covariances = np.concatenate([squares / mass[:, None, None], [1.5 * overall]])
            shares = np.append((1 - _DEFENCE) * mass / mass.sum(), _DEFENCE)
            fit = _Proposal(shares, np.vstack([centres, centre]), np.linalg.cholesky(covariances))
        return fit

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        k = rng.choice(len(self.shares), count, p=self.shares)
        z = rng.normal(size=(count, self.centres.shape[1]))
        z /= np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        for i, (centre, root) in enumerate(zip(self.centres, self.roots)):
            z[k == i] = centre + z[k == i] @ root.T
        return z

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return log_sum_exp(self._log_parts(points))

    def _log_parts(self, points: np.ndarray) -> np.ndarray:
        white = np.linalg.inv(self.roots) @ (points.T - self.centres[..., None])
        heights = np.log(self.shares) - np.log(np.linalg.diagonal(self.roots)).sum(axis=1)
        power = (_TAILS + points.shape[1]) / 2
        return heights[:, None] - power * np.log1p((white**2).sum(axis=1) / _TAILS)
