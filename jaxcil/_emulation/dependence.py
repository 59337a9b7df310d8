"""What several patterns have in common, and so does not average out: a camera, or a neighbour."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._observation.camera import with_camera_of
from .._problem.transform import PriorTransform
from .._runtime.keys import draw_keys
from .._statistics.regression import gains_from_knowing, quadratic_terms
from .runner import BatchRunner, SimulationTable
from .surrogate import Surrogate

_TWINS = 128
# Of one pattern's variance. A tile is simulated in a small domain, whose error all tiles share, and
# the twins measure the camera's part no more finely than this.
_COMMON = 0.08
_LEAST_CORRELATION = 0.1  # of neighbouring tiles, since a few cannot show it


class Dependence(NamedTuple):
    """Among so many `patterns`.

    Attributes:
        places: each tile's picture, row and column, if the data are tiles.
        twins: the features of pairs of simulations with the same parameters and the same camera.
    """

    patterns: int
    places: np.ndarray | None = None
    twins: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(
        cls, runner: BatchRunner, table: SimulationTable, rng: np.random.Generator
    ) -> "Dependence":
        problem = runner.problem
        if not twins_needed(runner):
            return cls(len(problem.data), problem.scene.places)
        first = table.where(np.flatnonzero(table.formed)[: min(_TWINS, table.simulated // 8)])
        keys = with_camera_of(first.key, draw_keys(rng, len(first.x)))
        second = runner.run(first.x, keys, runner.simulator)
        twins = first.features[second.formed], second.features[second.formed]
        return cls(len(problem.data), problem.scene.places, twins)

    @property
    def is_none(self) -> bool:
        return self.places is None and self.twins is None

    def effective_size(self, features: np.ndarray) -> int:
        """How many independent patterns. In some features, the camera is all the scatter."""
        if self.is_none:
            return self.patterns
        return 1 if self.twins is not None else round(1 / (_COMMON + self._averaged(features)))

    def covariance_of_mean(
        self, one: np.ndarray, observed: np.ndarray, surrogate: Surrogate, weights: np.ndarray
    ) -> np.ndarray:
        """Of the `observed` summaries, whose covariance is `one` for a single pattern."""
        own = one
        if self.twins is not None:
            first, second = (surrogate.standardise(features) @ weights for features in self.twins)
            own = (first - second).T @ (first - second) / max(2 * len(first), 1)
        shares, directions = scipy.linalg.eigh(own, one)
        axes, shares = one @ directions, np.clip(shares, 0, 1 - _COMMON)
        scatter = np.var(observed @ directions, axis=0, ddof=min(1, self.patterns - 1))
        variances = 1 - shares + np.maximum(shares, scatter) * self._averaged(observed @ directions)
        return axes * variances @ axes.T

    def _averaged(self, rows: np.ndarray) -> float:
        """The variance of the rows' mean over that of one, if correlation decays with distance."""
        if self.places is None:
            return 1 / self.patterns
        apart = np.abs(self.places[:, None] - self.places)
        steps = np.where(apart[..., 0] == 0, apart[..., 1:].sum(axis=2), np.inf)
        return float(np.mean(neighbour_correlation(rows, steps == 1) ** steps))


def twins_needed(runner: BatchRunner) -> int:
    """The most that will be simulated."""
    problem = runner.problem
    return _TWINS * (len(problem.data) > 1 and bool(problem.simulator.camera.drawn))


def neighbour_correlation(rows: np.ndarray, adjacent: np.ndarray) -> float:
    """Moran's I, averaged over the columns, less what independent rows would give."""
    if not adjacent.any():
        return _LEAST_CORRELATION
    z = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + 1e-300)
    moran = np.sum(z * (adjacent @ z)) / (adjacent.sum() * rows.shape[1])
    return float(np.clip(moran + 1 / (len(rows) - 1), _LEAST_CORRELATION, 0.95))


def camera_emphasis(surrogate: Surrogate, count: int) -> np.ndarray:
    """What to add to the features, for the camera to weigh as it does in a mean of `count`."""
    if count == 1 or not surrogate.draws.size:
        return np.zeros_like(surrogate.features)
    terms = np.hstack([quadratic_terms(numbers) for numbers in surrogate.draws.swapaxes(0, 1)])
    explained = terms @ np.linalg.lstsq(terms, surrogate.residuals, rcond=1e-6)[0]
    return ((_COMMON + (1 - _COMMON) / count) ** -0.5 - 1) * explained


def gains_from_calibrating(
    surrogate: Surrogate, count: int, transform: PriorTransform, drawn: tuple[str, ...]
) -> dict[str, float]:
    """For each unknown of the picture, about the fraction that knowing it cuts from the errors."""
    ours = ~np.array(transform.own)
    known = dict(zip(drawn, surrogate.draws.swapaxes(0, 1)))
    for kind in dict.fromkeys(name.split(".")[1] for name in np.array(transform.names)[ours]):
        known[kind] = surrogate.x[:, [n.split(".")[1:2] == [kind] for n in transform.names]]
    known.pop("disorder_length", None)  # which cannot be stated
    features = surrogate.features + camera_emphasis(surrogate, count)
    return gains_from_knowing(known, features, surrogate.x[:, ~ours])
