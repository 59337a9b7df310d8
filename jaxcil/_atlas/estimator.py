"""What an atlas keeps of its photographs: networks, examples, and the checks on them."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._statistics.mixture import Mixture
from .._statistics.regression import compress
from . import examples, networks
from .camera import LENS
from .examples import Examples
from .networks import Network, mixtures
from .theory import SIZE as THEORY
from .tiles import is_arrangement

_NETWORKS = ("posterior", "scale", "arrangement", "theory")
# Of which the arrays of these names are whole multiples, so that a file can hold them as integers.
STEPS = examples.STEPS | dict.fromkeys(_NETWORKS, networks.STEP) | {"ranks": 2.0**-8}


class Estimator(NamedTuple):
    """An input is a tile's features, then its context, then its scale; see `Views`.

    Attributes:
        name: a digest of all that made it.
        schedule: the constants of its training.
        centre, unit: by which inputs are standardised.
        posterior: from an input to its targets: the normal scores of the parameters, of the
            specimen's unknowns, and of `LENS`.
        scale: from the rest of an input to its standardised scale.
        widening: of the components of each of those two, as held-out solves asked.
        arrangement: from the shapes in a tile to how they are placed; see `is_arrangement`.
        theory, theory_units: from an input to the targets of `theory`, and then the scores of the
            specimen's unknowns.
        oddities: the mean size of its misses, for views of held-out solves.
        ranks: of the truth in each parameter's posterior before that, as [solve, view, parameter].
        shift: what a more accurate solver does to the estimate, in standard deviations: a constant,
            and a slope along each parameter's score.
        nodes: along a side of the solves, and of their more accurate repeats.
        status: of each solve.
        failed: the points, in the box, of those that failed.
        forming: the share of the prior that forms patterns.
        spent: how the simulations besides those ended.
    """

    name: np.ndarray
    schedule: np.ndarray
    centre: np.ndarray
    unit: np.ndarray
    posterior: Network
    scale: Network
    widening: np.ndarray
    arrangement: Network
    theory: Network
    theory_units: np.ndarray
    oddities: np.ndarray
    ranks: np.ndarray
    shift: np.ndarray
    nodes: np.ndarray
    status: np.ndarray
    failed: np.ndarray
    forming: np.ndarray
    spent: np.ndarray
    examples: Examples

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "Estimator":
        parts: dict = {name: Network.of(arrays, name) for name in _NETWORKS}
        parts["examples"] = Examples(*(arrays[f.name] for f in dataclasses.fields(Examples)))
        return cls._make(parts[name] if name in parts else arrays[name] for name in cls._fields)

    def arrays(self) -> dict[str, np.ndarray]:
        found = self._asdict()
        for name in _NETWORKS:
            found |= found.pop(name).arrays(name)
        return dataclasses.asdict(found.pop("examples")) | found

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return self.ranks.shape[-1]

    @property
    def largest_shift(self) -> float:
        """The root mean square over the prior, for the parameter that a finer grid moves most."""
        scores = self.examples.summaries[: self.size].T
        return float(np.sqrt(np.square(self.shift[0] + scores @ self.shift[1:]).mean(axis=0)).max())

    def standardised(self, raw: np.ndarray) -> np.ndarray:
        return (raw - self.centre) / self.unit

    def scale_of(self, inputs: np.ndarray) -> np.ndarray:
        return self.centre[-1] + self.unit[-1] * inputs[:, -1].astype(float)

    def posteriors(self, inputs: np.ndarray) -> Mixture:
        """One for each of these standardised inputs."""
        size = self.failed.shape[1] + len(LENS)
        return mixtures(self.posterior.outputs(compress(inputs)), size, self.widening[0])

    def scales(self, inputs: np.ndarray) -> Mixture:
        return mixtures(self.scale.outputs(compress(inputs[:, :-1])), 1, self.widening[1])

    def theories(self, inputs: np.ndarray) -> Mixture:
        size = THEORY + self.failed.shape[1] - self.size
        return mixtures(self.theory.outputs(compress(inputs)), size, self.widening[0])

    def misarranged(self, inputs: np.ndarray) -> np.ndarray:
        """By how many standard deviations each arrangement is off, for shapes like these."""
        shapes, placed = shapes_and_arrangement(compress(inputs))
        centres, logs = np.split(self.arrangement.outputs(shapes).mean(axis=1), 2, axis=1)
        return (placed - centres) * np.exp(-logs)


def shapes_and_arrangement(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The context goes with the first, and the scale with neither."""
    placed = np.flatnonzero(is_arrangement())
    return np.delete(inputs[:, :-1], placed, axis=1), inputs[:, placed]


def means_of(each: Mixture) -> np.ndarray:
    """Of a mixture for each row."""
    return np.vecmat(each.shares, each.means)


def sds_of(each: Mixture) -> np.ndarray:
    squares = np.linalg.diagonal(each.covariances) + (each.means - means_of(each)[:, None]) ** 2
    return np.sqrt(np.vecmat(each.shares, squares))
