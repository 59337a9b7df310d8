"""The photographs that an atlas keeps, coded so that it fits in the package.

Features are rounded along their principal axes, and pictures in their cosine modes. Most of those
numbers are then zero or small, and take a few bits each in a file.
"""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import scipy.fft

from .._statistics.regression import compress, expand
from .camera import VIEWS
from .tiles import PIXELS

MOST, GALLERY = 9400, 768  # examples, and pictures of them
_MOST_EACH = 4  # views of a solve
_MODES = 36  # along a side. A tile holds no shorter waves.

# To which each array is rounded. An input is then off by 0.04 sd, and a picture by 4 levels of 255.
STEPS: dict[str, float] = {
    "axes": 2.0**-8,
    "coordinates": 2.0**-3,
    "parameters": 2.0**-4,
    "summaries": 2.0**-4,
    "settings": 2.0**-6,
    "modes": 2.0**5,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Examples:
    """The last axis of each array runs over the examples, since like numbers pack best together.

    Attributes:
        each: how many in a row are of one solve.
        axes, coordinates: whose product is the compressed inputs.
        parameters: their true normal scores.
        summaries: the posterior's mean.
        settings, turned: see `Views`.
        modes: of the first example of each of the first solves.
    """

    each: np.ndarray
    axes: np.ndarray
    coordinates: np.ndarray
    parameters: np.ndarray
    summaries: np.ndarray
    settings: np.ndarray
    turned: np.ndarray
    modes: np.ndarray

    @classmethod
    def coded(
        cls, inputs: np.ndarray, pictures: np.ndarray, rest: Mapping[str, np.ndarray]
    ) -> "Examples":
        """Of the rows that were `chosen`, and the first picture of every solve."""
        squeezed = compress(inputs).T
        axes = rounded(np.linalg.eigh(squeezed @ squeezed.T)[1], STEPS["axes"])
        modes = scipy.fft.dctn(pictures[:GALLERY].astype(float), axes=(1, 2), norm="ortho")
        found = {name: np.moveaxis(x, 0, -1) for name, x in rest.items()} | {
            "coordinates": np.linalg.solve(axes, squeezed),
            "modes": np.moveaxis(modes[:, :_MODES, :_MODES], 0, -1),
        }
        found = {k: rounded(x, STEPS[k]) if k in STEPS else x for k, x in found.items()}
        return cls(each=np.array(_each(len(pictures))), axes=axes, **found)

    @functools.cached_property
    def inputs(self) -> np.ndarray:
        """Standardised, one to a row."""
        return expand((self.axes.astype(float) @ self.coordinates).T)

    @property
    def solves(self) -> np.ndarray:
        return np.arange(len(self.turned)) // self.each

    @property
    def pictured(self) -> np.ndarray:
        """The examples that have a picture."""
        return self.each * np.arange(self.modes.shape[-1])

    def pictures(self, which: np.ndarray) -> np.ndarray:
        """Between 0 and 1, by their places among the `pictured`."""
        modes = np.moveaxis(self.modes[..., which], -1, 0)
        return (scipy.fft.idctn(modes, s=(PIXELS,) * 2, axes=(1, 2), norm="ortho") / 255).clip(0, 1)


def chosen(solves: int) -> np.ndarray:
    """Rows of `Views`. A solve's first is always seen whole, so it is kept only to be shown."""
    solve, view = np.indices((solves, _each(solves)))
    return (VIEWS * solve + view + (solve >= GALLERY)).ravel()[:MOST]


def rounded(values: np.ndarray, step: float) -> np.ndarray:
    return (step * np.round(np.asarray(values) / step)).astype(np.float32)


def _each(solves: int) -> int:
    return min(_MOST_EACH, -(-MOST // solves))
