"""The part of the prior's box that is being simulated, and particles that explore it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.special

_MISSED = 3e-4  # of a Gaussian's mass, outside the region drawn round it
_PARTICLES = 1500
_VOLUME_TRIALS = 50_000
_WORTH = 0.4  # the share of the particles that a rise in temperature must leave effective
_JUMPS = (1.0, 0.5, 0.2, 0.7, 0.3)  # the sizes of the moves that follow each rise


class Region(NamedTuple):
    """The points `centre + axes @ z` with |z| <= 1 that lie in the box."""

    centre: np.ndarray
    axes: np.ndarray
    inverse: np.ndarray

    @classmethod
    def of(cls, centre: np.ndarray, axes: np.ndarray) -> "Region":
        return cls(centre, axes, np.linalg.inv(axes))

    @classmethod
    def everything(cls, dimension: int) -> "Region":
        return cls.of(np.zeros(dimension), 1.2 * np.sqrt(dimension) * np.eye(dimension))

    @classmethod
    def around(cls, points: np.ndarray, scale: float = 1.0) -> "Region":
        """Wide enough for a Gaussian like the `points`, and for their own tails if heavier."""
        centre, root = points.mean(axis=0), covariance_root(points)
        own = np.quantile(np.linalg.norm(np.linalg.solve(root, (points - centre).T), axis=0), 0.99)
        radius = max(scipy.special.chdtri(len(centre), _MISSED) ** 0.5, 1.2 * own)
        return cls.of(centre, scale * radius * root)

    def depth(self, x: np.ndarray) -> np.ndarray:
        """|z|^2, which is 1 on the ellipsoid's surface."""
        return (((x - self.centre) @ self.inverse.T) ** 2).sum(axis=-1)

    def contains(self, x: np.ndarray) -> np.ndarray:
        return (self.depth(x) <= 1) & (np.abs(x) < 1).all(axis=-1)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Uniformly, by rejection."""
        found = np.empty((0, len(self.centre)))
        while len(found) < count:
            x, _ = self._propose(rng, 4 * count)
            found = np.concatenate([found, x[self.contains(x)]])
        return found[:count]

    def log_volume(self, rng: np.random.Generator) -> float:
        x, volume = self._propose(rng, _VOLUME_TRIALS)
        return float(np.log(volume * max(self.contains(x).sum(), 1) / len(x)))

    def _propose(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, float]:
        """Points in the ellipsoid or its bounding box, whichever is smaller, and that volume."""
        size, reach = len(self.centre), np.linalg.norm(self.axes, axis=1)
        low, high = np.maximum(self.centre - reach, -1), np.minimum(self.centre + reach, 1)
        ball = np.pi ** (size / 2) / scipy.special.gamma(size / 2 + 1)
        box, ellipsoid = np.prod(high - low), ball * abs(np.linalg.det(self.axes))
        if box < ellipsoid:
            return rng.uniform(low, high, (count, size)), float(box)
        z = rng.normal(size=(count, size + 2))
        inside = (z / np.linalg.norm(z, axis=1)[:, None])[:, :size]
        return self.centre + inside @ self.axes.T, float(ellipsoid)

    def towards(self, target: "Region", least: float, most: float, bold: bool = False) -> "Region":
        """`target`, with each axis kept between `least` and `most` times this region's.

        Args:
            bold: an axis may shrink by more, half of the way on a logarithmic scale.
        """
        directions, ratios, _ = np.linalg.svd(self.inverse @ target.axes)
        floor = np.minimum(least, np.sqrt(ratios)) if bold else least
        return Region.of(target.centre, self.axes @ directions * np.clip(ratios, floor, most))

    def narrowing(self, other: "Region", rng: np.random.Generator) -> float:
        """How many times narrower `other` is, in the direction where that is greatest."""
        roots = (covariance_root(region.sample(rng, 500)) for region in (other, self))
        return float(np.linalg.norm(np.linalg.solve(*roots), 2))

    def particles(
        self, log_density: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """Draws from a density on this region, best first."""
        return self.anneal(log_density, rng)[0]

    def anneal(
        self, log_density: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """Those, and the log of the density's mean here, by tempered sequential Monte Carlo.

        In NumPy, because the emulator's shapes change every round and each would be compiled.
        """
        x = self.sample(rng, _PARTICLES)
        value, heat, log_mean = log_density(x), 0.0, 0.0
        while heat < 1:
            rise = _temperature_step(value - value.max(), 1 - heat)
            heat = 1.0 if rise == 1 - heat else heat + rise
            log_mean += scipy.special.logsumexp(rise * value, b=1 / len(x))
            kept = rng.choice(len(x), len(x), p=scipy.special.softmax(rise * value))
            x, value = x[kept], value[kept]
            for scale in _JUMPS:
                difference = x[rng.permutation(len(x))] - x[rng.permutation(len(x))]
                moved = x + scale * difference * (2 / x.shape[1]) ** 0.5
                moved = np.where(self.contains(moved)[:, None], moved, x)
                new = log_density(moved)
                taken = np.log(rng.random(len(x))) < heat * (new - value)
                x[taken], value[taken] = moved[taken], new[taken]
        return x[np.argsort(-value)], float(log_mean)


def covariance_root(points: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(np.atleast_2d(np.cov(points.T)) + 1e-16 * np.eye(points.shape[1]))


def _temperature_step(value: np.ndarray, most: float) -> float:
    """The largest rise that leaves the weights worth enough particles."""
    rises = most * 0.7 ** np.arange(8)
    while True:
        weights = np.exp(rises[:, None] * value)
        enough = weights.mean(axis=1) ** 2 >= _WORTH * (weights**2).mean(axis=1)
        if enough.any() or rises[-1] < 1e-35:
            return float(rises[np.argmax(enough)])
        rises *= 0.7**8
