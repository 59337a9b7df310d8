"""The result of `train`."""

import os
from typing import Any

import numpy as np

from .._atlas.calibration import checks
from .._atlas.table import SKIPPED
from .._problem.description import Absent
from .._solvers.status import describe, tally
from ..models import Model
from . import storage
from .fields import AtlasFields
from .summary import aligned, paragraph


class Atlas(AtlasFields):
    """Simulations from all over a model's prior, and what was learnt from them.

    It is made by `train` and `load`, and goes in place of its model.

    Attributes:
        prior: of each fitted parameter. If that of `L` is None, each picture gives it.
        observation: what was stated of the pictures.
        settings: the model's description, the options, the key and the library versions.
    """

    @property
    def model(self) -> Model | None:
        """None if it was loaded where its class is not defined, or has been edited."""
        return None if isinstance(self._model, Absent) else self._model

    @property
    def simulations(self) -> int:
        """How many were run."""
        return int(np.sum(self._statuses() != SKIPPED))

    @property
    def calibration(self) -> dict[str, Any]:
        """How the networks did on solves that they had not seen. Empty if there are none.

        The "coverage" of each parameter's 90% interval and the "ranks" of its true values are
        those before the "widening", which every answer then gets.
        """
        if self._estimator is None:
            return {}
        names, ranks = [name for name in self.prior if name != "L"], self._estimator.ranks
        return {
            "solves": len(ranks),
            "coverage": {name: check.coverage for name, check in zip(names, checks(ranks))},
            "ranks": dict(zip(names, np.moveaxis(ranks, 2, 0))),
            "widening": float(self._estimator.widening[0]),
        }

    def summary(self) -> str:
        """What it holds, and how well it is calibrated, as text."""
        lines = [
            f"An atlas of {self.settings['model']['class']}, for fitting {', '.join(self.prior)}",
            f"{self.simulations:,} simulations: {describe(tally(self._statuses()))}.",
        ]
        if self._estimator is None:
            return "\n".join(
                lines
                + paragraph(
                    "This model's pattern depends on its line, its edges, a seed or a place, "
                    "so no network can serve all its data. Every fit simulates further rounds, and "
                    "starts from these simulations if its data were made on the model's grid."
                )
            )
        found = self.calibration
        rows = [("Held by the interval of", "50%", "90%")] + [
            (name, *(f"{np.mean(np.abs(2 * ranks - 1) <= level):.0%}" for level in (0.5, 0.9)))
            for name, ranks in found["ranks"].items()
        ]
        checked = paragraph(
            f"That is on photographs of {found['solves']} patterns that the networks had not seen.",
            f"To make up the difference, widths are multiplied by {found['widening']:.2f}.",
            "Repeats on {1} nodes a side, in place of {0}, moved the estimates".format(
                *self._estimator.nodes
            ),
            f"by {self._estimator.largest_shift:.1f} sd, which is allowed for.",
        )
        return "\n".join([*lines, "", *aligned(rows, left=(0,)), *checked])

    def __repr__(self) -> str:
        return self.summary()

    def save(self, path: str | os.PathLike) -> None:
        """Write a netCDF-4 file that `jaxcil.load` opens."""
        storage.write_atlas(path, self)

    def _statuses(self) -> np.ndarray:
        if self._estimator is None:
            return np.concatenate([shard["status"] for shard in self._solves.values()])
        return np.r_[self._estimator.status, self._estimator.spent]
